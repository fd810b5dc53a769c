/* The application, on the system's LMDB: application DIRECTORY MAP_SIZE FLAGS.
 * For each commit it reads a count of 8 bytes and that many records, and then writes one byte.
 */
#include <errno.h>
#include <lmdb.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static void
check(int rc)
{
	if (rc) {
		fprintf(stderr, "application: %s\n", mdb_strerror(rc));
		exit(1);
	}
}

int
main(int argc, char **argv)
{
	char record[16 + 100];
	uint64_t count;
	MDB_env *env;
	MDB_txn *txn;
	MDB_dbi dbi;

	if (argc != 4)
		return 2;
	check(mdb_env_create(&env));
	check(mdb_env_set_mapsize(env, strtoull(argv[2], NULL, 10)));
	check(mdb_env_open(env, argv[1], (unsigned)strtoul(argv[3], NULL, 10), 0644));
	while (fread(&count, sizeof(count), 1, stdin)) {
		check(mdb_txn_begin(env, NULL, 0, &txn));
		check(mdb_dbi_open(txn, NULL, 0, &dbi));
		while (count--) {
			check(fread(record, sizeof(record), 1, stdin) ? 0 : EPIPE);
			check(mdb_put(txn, dbi, &(MDB_val){16, record}, &(MDB_val){100, record + 16}, 0));
		}
		check(mdb_txn_commit(txn));
		check(putchar(0) || fflush(stdout) ? EPIPE : 0);
	}
	mdb_env_close(env);
	return 0;
}
