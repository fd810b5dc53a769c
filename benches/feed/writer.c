/* The application, on the system's LMDB: writer DIRECTORY RECORDS CHANGES.
 * It gives CHANGES different records new values in one commit, or with 0 puts all records.
 */
#include <lmdb.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "../../vendor/aelmdb-c/tests/support/random.h"

static void
check(int rc)
{
	if (rc) {
		fprintf(stderr, "writer: %s\n", mdb_strerror(rc));
		exit(1);
	}
}

int
main(int argc, char **argv)
{
	uint64_t records, changes, first, key[2], value[13];
	Random random;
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
	random.state = mdb_txn_id(txn);
	/* Records with neighbouring numbers lie anywhere in the tree. */
	first = random_next(&random) % records;
	for (uint64_t i = 0; i < (changes ? changes : records); i++) {
		Random number = {(first + i) % records};
		key[0] = random_next(&number);
		key[1] = random_next(&number);
		for (unsigned word = 0; word < 13; word++)
			value[word] = random_next(&random);
		check(mdb_put(txn, dbi, &(MDB_val){sizeof(key), key}, &(MDB_val){100, value}, 0));
	}
	check(mdb_txn_commit(txn));
	mdb_env_close(env);
	return 0;
}
