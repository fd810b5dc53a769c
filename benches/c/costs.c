/* Times LMDB's basic operations. `run` links this against stock LMDB and against
 * AELMDB, and compares what the two print: a name and a figure on each line.
 *
 * usage: costs plain|aggregate|tracked ids|values FILE RECORDS
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <lmdb.h>

#define TRY(call) do { \
	int rc_ = (call); \
	if (rc_) { \
		fprintf(stderr, "%s: %s\n", #call, mdb_strerror(rc_)); \
		exit(EXIT_FAILURE); \
	} \
} while (0)

/* A big-endian timestamp, then random bytes. Negentropy's ids fill it and have empty
 * values; the workload "values" takes its first 16 bytes, with 100-byte values.
 */
typedef struct Key {
	unsigned char bytes[40];
} Key;

static MDB_env *env;
static MDB_dbi dbi;
static const char *path;
static const char *kind;
static size_t key_size = sizeof(Key), value_size;
static char value_bytes[1 << 20];

static uint64_t random64(void)
{
	static uint64_t state = 88172645463325252ULL;
	state ^= state << 13;
	state ^= state >> 7;
	return state ^= state << 17;
}

static Key *ordered_keys(size_t count)
{
	Key *keys = malloc(count * sizeof(Key));
	if (!keys)
		abort();
	for (size_t i = 0; i < count; i++) {
		for (int at = 0; at < 8; at++)
			keys[i].bytes[at] = (unsigned char)((uint64_t)(1700000000 + i) >> (56 - 8 * at));
		for (int at = 8; at < 40; at += 8) {
			uint64_t word = random64();
			memcpy(keys[i].bytes + at, &word, 8);
		}
	}
	return keys;
}

static void shuffle(Key *keys, size_t count)
{
	for (size_t i = count; i > 1; i--) {
		size_t j = random64() % i;
		Key last = keys[i - 1];
		keys[i - 1] = keys[j];
		keys[j] = last;
	}
}

static MDB_txn *begin(unsigned flags)
{
	MDB_txn *txn;
	TRY(mdb_txn_begin(env, NULL, flags, &txn));
	return txn;
}

static void start_afresh(void)
{
	mdb_env_close(env);
	unlink(path);
	TRY(mdb_env_create(&env));
	TRY(mdb_env_set_maxdbs(env, 1));
	TRY(mdb_env_set_mapsize(env, (size_t)1 << 30));
	TRY(mdb_env_open(env, path, MDB_NOSUBDIR | MDB_NOSYNC, 0644));

	MDB_txn *txn = begin(0);
	if (!strcmp(kind, "plain")) {
		TRY(mdb_dbi_open(txn, "records", MDB_CREATE, &dbi));
	} else {
#ifdef MDB_AELMDB_VERSION
		int tracked = !strcmp(kind, "tracked");
		TRY(mdb_dbi_open(txn, "records", MDB_CREATE | MDB_AGG_ENTRIES | MDB_AGG_HASHSUM |
			(tracked ? MDB_AGG_HASHSOURCE_RECORD : MDB_AGG_HASHSOURCE_FROM_KEY), &dbi));
		if (!tracked)
			TRY(mdb_set_hash_offset(txn, dbi, 8));
#else
		TRY(MDB_INCOMPATIBLE);
#endif
	}
	TRY(mdb_txn_commit(txn));
}

static void put_all(Key *keys, size_t count)
{
	MDB_txn *txn = begin(0);
	for (size_t i = 0; i < count; i++) {
		MDB_val key = {key_size, &keys[i]}, value = {value_size, value_bytes};
		TRY(mdb_put(txn, dbi, &key, &value, 0));
	}
	TRY(mdb_txn_commit(txn));
}

static void commit_each(Key *keys, size_t count)
{
	for (size_t i = 0; i < count; i++)
		put_all(&keys[i], 1);
}

static void get_all(Key *keys, size_t count)
{
	MDB_txn *txn = begin(MDB_RDONLY);
	for (size_t i = 0; i < count; i++) {
		MDB_val key = {key_size, &keys[i]}, value;
		TRY(mdb_get(txn, dbi, &key, &value));
	}
	mdb_txn_abort(txn);
}

static void delete_all(Key *keys, size_t count)
{
	MDB_txn *txn = begin(0);
	for (size_t i = 0; i < count; i++) {
		MDB_val key = {key_size, &keys[i]};
		TRY(mdb_del(txn, dbi, &key, NULL));
	}
	TRY(mdb_txn_commit(txn));
}

/* Not static, and never inlined: callgrind counts the instructions of each call. */
__attribute__((noinline))
void measure(const char *name, void (*work)(Key *, size_t), Key *keys, size_t count)
{
	clock_t start = clock();
	work(keys, count);
	printf("%s %.3f\n", name, 1e3 * (double)(clock() - start) / CLOCKS_PER_SEC);
}

static void print_size(const char *name)
{
	MDB_envinfo info;
	MDB_stat stat;
	TRY(mdb_env_info(env, &info));
	TRY(mdb_env_stat(env, &stat));
	printf("%s %zu\n", name, (info.me_last_pgno + 1) * stat.ms_psize / 1024);
}

/* Puts of a small value into a leaf whose other records are large. */
static void commit_among(const char *name, size_t large, Key *keys, size_t commits)
{
	enum { Neighbours = 60 };
	size_t small = value_size;
	Key *same = malloc(commits * sizeof(Key));
	if (!same)
		abort();
	for (size_t i = 0; i < commits; i++)
		same[i] = keys[Neighbours];

	start_afresh();
	value_size = large;
	put_all(keys, Neighbours);
	value_size = small;
	measure(name, commit_each, same, commits);
	free(same);
}

int main(int argc, char **argv)
{
	if (argc != 5) {
		fprintf(stderr, "usage: %s plain|aggregate|tracked ids|values FILE RECORDS\n", argv[0]);
		return EXIT_FAILURE;
	}
	kind = argv[1];
	if (!strcmp(argv[2], "values")) {
		key_size = 16;
		value_size = 100;
	}
	path = argv[3];
	size_t count = strtoul(argv[4], NULL, 10);
	Key *keys = ordered_keys(count);

	start_afresh();
	measure("ordered_puts_ms", put_all, keys, count);
	print_size("ordered_file_kb");

	start_afresh();
	shuffle(keys, count);
	measure("random_puts_ms", put_all, keys, count);
	print_size("random_file_kb");
	shuffle(keys, count);
	measure("gets_ms", get_all, keys, count);
	shuffle(keys, count);
	measure("deletes_ms", delete_all, keys, count / 2);
	measure("one_put_commits_ms", commit_each, keys, count * 6 / 100);
	if (value_size) {
		commit_among("commits_among_4kB_values_ms", 4000, keys, count / 100);
		commit_among("commits_among_1MB_values_ms", sizeof(value_bytes), keys, count / 100);
	}

	mdb_env_close(env);
	free(keys);
	return EXIT_SUCCESS;
}
