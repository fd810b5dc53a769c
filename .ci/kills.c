/* The application of .ci/kills, on the system's LMDB.
 *
 *   kills DIR STATES SEED   commit until killed, and list each state's digest in the file STATES
 *   kills DIR               print the digest of the state there, having searched for every record
 */
#include <fcntl.h>
#include <inttypes.h>
#include <lmdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "../vendor/aelmdb-c/tests/support/random.h"

#define MUST(call)	must(#call, call)

/** A line of STATES: the digest, and the number of the file's last page. */
#define LINE_FORMAT	"%016" PRIx64 " %010zu\n"
enum { LineSize = 28, Keys = 3000, Duplicates = 700, Ballast = 6 << 20 };

static const struct {
	const char	*name;
	unsigned	flags;
	int			has_own_order;
} kinds[] = {
	{"bytes", 0, 0}, {"reversed", MDB_REVERSEKEY, 0}, {"integers", MDB_INTEGERKEY, 0},
	{"sorted", MDB_DUPSORT, 0}, {"fixed", MDB_DUPSORT|MDB_DUPFIXED|MDB_INTEGERDUP, 0},
	{"own", 0, 1}, {"own duplicates", MDB_DUPSORT, 1},
};
enum { Kinds = sizeof(kinds) / sizeof(*kinds) };

static void
must(const char *what, int rc)
{
	if (rc) {
		fprintf(stderr, "application: %s: %s\n", what, mdb_strerror(rc));
		exit(1);
	}
}

/** Longer first, and then by falling bytes. A shortened key sorts far from the whole one. */
static int
compare_own(const MDB_val *a, const MDB_val *b)
{
	return a->mv_size != b->mv_size ? (a->mv_size < b->mv_size ? 1 : -1) : memcmp(b->mv_data, a->mv_data, a->mv_size);
}

static int
open_kind(MDB_txn *txn, unsigned kind, unsigned create, MDB_dbi *dbi)
{
	int rc = mdb_dbi_open(txn, kinds[kind].name, kinds[kind].flags | create, dbi);

	if (!rc && kinds[kind].has_own_order) {
		MUST(mdb_set_compare(txn, *dbi, compare_own));
		MUST(mdb_set_dupsort(txn, *dbi, compare_own));
	}
	return rc;
}

static void
absorb(uint64_t *digest, MDB_val item)
{
	*digest += item.mv_size;
	for (size_t at = 0; at < item.mv_size; at += 8) {
		uint64_t word = 0;
		memcpy(&word, (char *)item.mv_data + at, item.mv_size - at < 8 ? item.mv_size - at : 8);
		*digest = random_next(&(Random){*digest ^ word});
	}
}

static void
search(MDB_cursor *seeker, unsigned flags, MDB_val key, MDB_val value)
{
	size_t aligned[2];

	if (flags & MDB_INTEGERKEY)
		key.mv_data = memcpy(&aligned[0], key.mv_data, sizeof(size_t));
	if (flags & MDB_INTEGERDUP)
		value.mv_data = memcpy(&aligned[1], value.mv_data, sizeof(size_t));
	MUST(mdb_cursor_get(seeker, &key, &value, flags & MDB_DUPSORT ? MDB_GET_BOTH : MDB_SET));
}

/** Of all databases, and their records in order. */
static uint64_t
digest_of(MDB_txn *txn, int searches)
{
	uint64_t digest = 0;

	for (unsigned kind = 0; kind < Kinds; kind++) {
		MDB_cursor *scan, *seeker;
		MDB_val key, value;
		MDB_dbi dbi;
		int rc = open_kind(txn, kind, 0, &dbi);

		if (rc == MDB_NOTFOUND)
			continue;
		MUST(rc);
		absorb(&digest, (MDB_val){sizeof(kind), &kind});
		MUST(mdb_cursor_open(txn, dbi, &scan));
		MUST(mdb_cursor_open(txn, dbi, &seeker));
		while (!(rc = mdb_cursor_get(scan, &key, &value, MDB_NEXT))) {
			absorb(&digest, key);
			absorb(&digest, value);
			if (searches)
				search(seeker, kinds[kind].flags, key, value);
		}
		must("a scan", rc == MDB_NOTFOUND ? 0 : rc);
		mdb_cursor_close(scan);
		mdb_cursor_close(seeker);
	}
	return digest;
}

static uint64_t
committed_digest(MDB_env *env)
{
	MDB_txn *txn;
	uint64_t digest;
	int rc;

	while ((rc = mdb_txn_begin(env, NULL, MDB_RDONLY, &txn)) == MDB_MAP_RESIZED)
		MUST(mdb_env_set_mapsize(env, 0));
	MUST(rc);
	digest = digest_of(txn, 1);
	mdb_txn_abort(txn);
	return digest;
}

/** The same number always gives the same bytes. */
static MDB_val
item(uint64_t *buffer, size_t size, uint64_t number)
{
	Random random = {number};

	for (size_t word = 0; word * 8 < size; word++)
		buffer[word] = random_next(&random);
	return (MDB_val){size, buffer};
}

static int
change_record(MDB_txn *txn, MDB_dbi dbi, unsigned flags, Random *random)
{
	static uint64_t key_bytes[16], value_bytes[2048];
	int has_duplicates = flags & MDB_DUPSORT, rc;
	/* A few keys have a tree of duplicates, and the others a few. */
	uint64_t k = random_next(random) % (has_duplicates && random_next(random) % 2 ? 4 : Keys);
	uint64_t v = random_next(random) % (!has_duplicates ? UINT64_MAX : k < 4 ? Duplicates : 3);
	MDB_val key = item(key_bytes, flags & MDB_INTEGERKEY ? sizeof(size_t) : 8 + k % 90, k);
	MDB_val value = item(value_bytes, flags & MDB_INTEGERDUP ? sizeof(size_t) :
		has_duplicates ? 4 + v % 60 : v % 200 ? v % 150 : v % sizeof(value_bytes), v);

	if (random_next(random) % 3)
		return mdb_put(txn, dbi, &key, &value, 0);
	rc = mdb_del(txn, dbi, &key, has_duplicates ? &value : NULL);
	return rc == MDB_NOTFOUND ? 0 : rc;
}

/** One record changes each time, so that no state comes twice. Now and then it needs a larger map. */
static int
change_stamp(MDB_txn *txn, Random *random)
{
	static uint64_t bytes[Ballast / 8];
	MDB_val value = item(bytes, random_next(random) % 400 ? 8 : 8 + random_next(random) % (Ballast - 8), random->state);
	MDB_dbi dbi;
	int rc = open_kind(txn, 0, MDB_CREATE, &dbi);

	return rc ? rc : mdb_put(txn, dbi, &(MDB_val){5, "stamp"}, &value, 0);
}

static int
change_database(MDB_txn *txn, Random *random)
{
	unsigned kind = random_next(random) % Kinds;
	uint64_t count = 1 + random_next(random) % (random_next(random) % 20 ? 5 : 1500);
	MDB_dbi dbi;
	int rc = open_kind(txn, kind, MDB_CREATE, &dbi);

	if (!rc && random_next(random) % 500 == 0)
		return mdb_drop(txn, dbi, (int)(random_next(random) % 2));
	while (!rc && count--)
		rc = change_record(txn, dbi, kinds[kind].flags, random);
	return rc;
}

static void
list_state(MDB_env *env, int states, uint64_t digest)
{
	MDB_envinfo info;

	MUST(mdb_env_info(env, &info));
	if (dprintf(states, LINE_FORMAT, digest, info.me_last_pgno) != LineSize)
		must("listing a state", MDB_PANIC);
}

/** A state is listed before it is committed, since a replica may have it at once. */
static int
commit(MDB_env *env, int states, Random *random)
{
	MDB_txn *txn;
	int rc = 0;

	MUST(mdb_txn_begin(env, NULL, 0, &txn));
	for (uint64_t n = random_next(random) % 3; !rc && n; n--)
		rc = change_database(txn, random);
	if (rc || (rc = change_stamp(txn, random))) {
		mdb_txn_abort(txn);
		return rc;
	}
	list_state(env, states, digest_of(txn, 0));
	return mdb_txn_commit(txn);
}

/** The last run was killed before or after the commit that it had listed. */
static void
resume(MDB_env *env, int states)
{
	char last[2 * LineSize + 1] = "", text[LineSize];
	off_t size = lseek(states, 0, SEEK_END);
	uint64_t digest = committed_digest(env);

	snprintf(text, sizeof(text), "%016" PRIx64, digest);
	if (size && (pread(states, last, 2 * LineSize, size > LineSize ? size - 2 * LineSize : 0) < 0 || !strstr(last, text)))
		must("the file has lost commits", MDB_CORRUPTED);
	list_state(env, states, digest);
}

static void
keep_committing(MDB_env *env, int states, Random random)
{
	MDB_envinfo info;
	int rc;

	for (resume(env, states);; usleep(random_next(&random) % (random_next(&random) % 100 ? 8000 : 200000))) {
		if ((rc = commit(env, states, &random)) != MDB_MAP_FULL) {
			MUST(rc);
			continue;
		}
		MUST(mdb_env_info(env, &info));
		MUST(mdb_env_set_mapsize(env, 2 * info.me_mapsize));
		list_state(env, states, committed_digest(env));
		puts("grown"), fflush(stdout);
	}
}

int
main(int argc, char **argv)
{
	MDB_env *env;
	int states;

	if (argc != 2 && argc != 4)
		return 2;
	MUST(mdb_env_create(&env));
	MUST(mdb_env_set_maxdbs(env, Kinds));
	/* LMDB raises it to the size of the data, so a writer soon has to grow it. */
	MUST(mdb_env_set_mapsize(env, 1 << 16));
	MUST(mdb_env_open(env, argv[1], argc == 2 ? MDB_RDONLY : MDB_NOSYNC, 0644));
	if (argc == 2)
		printf("%016" PRIx64 "\n", committed_digest(env));
	else if ((states = open(argv[2], O_RDWR|O_APPEND|O_CREAT, 0644)) >= 0)
		keep_committing(env, states, (Random){strtoull(argv[3], NULL, 0)});
	else
		must(argv[2], MDB_PANIC);
	mdb_env_close(env);
	return 0;
}
