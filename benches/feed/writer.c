/* The application, on the system's LMDB: writer DIRECTORY RECORDS CHANGES.
 * It gives CHANGES different records new values in one commit, or with 0 puts all records.
 */
#include <lmdb.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static void
check(int rc)
{
	if (rc) {
		fprintf(stderr, "writer: %s\n", mdb_strerror(rc));
		exit(1);
	}
}

/** SplitMix64 */
static uint64_t
next_random(uint64_t *state)
{
	uint64_t z = *state += 0x9e3779b97f4a7c15u;

	z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
	z = (z ^ z >> 27) * 0x94d049bb133111ebu;
	return z ^ z >> 31;
}

int
main(int argc, char **argv)
{
	uint64_t records, changes, first, state, key[2], value[13];
	MDB_env *env;
	MDB_txn *txn;
	MDB_dbi dbi;

	if (argc != 4)
		return 2;
	records = strtoull(argv[2], NULL, 10);
	changes = strtoull(argv[3], NULL, 10);
	check(mdb_env_create(&env));
	check(mdb_env_set_mapsize(env, records * 256 + (256 << 20)));
	/* The map keeps the one large transaction from spilling. */
	check(mdb_env_open(env, argv[1], changes ? 0 : MDB_WRITEMAP, 0600));
	check(mdb_txn_begin(env, NULL, 0, &txn));
	check(mdb_dbi_open(txn, NULL, 0, &dbi));
	state = mdb_txn_id(txn);
	/* Records with neighbouring numbers lie anywhere in the tree. */
	first = next_random(&state) % records;
	for (uint64_t i = 0; i < (changes ? changes : records); i++) {
		uint64_t number = (first + i) % records;
		key[0] = next_random(&number);
		key[1] = next_random(&number);
		for (unsigned word = 0; word < 13; word++)
			value[word] = next_random(&state);
		check(mdb_put(txn, dbi, &(MDB_val){sizeof(key), key}, &(MDB_val){100, value}, 0));
	}
	check(mdb_txn_commit(txn));
	mdb_env_close(env);
	return 0;
}
