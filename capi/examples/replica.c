/* A read replica that follows its source over a Unix socket.
 *
 *	cc replica.c $(pkg-config --cflags --libs aelmdb-sync) -pthread -o replica
 *	./replica serve SOURCE_DIR SOCKET
 *	./replica follow REPLICA_DIR SOCKET
 *
 * Other processes go on writing the source and reading the replica. REPLICA_DIR must exist, and
 * what it holds is replaced. Whoever may open the socket can read all the records.
 */
#define _XOPEN_SOURCE 700
#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <aelmdb_sync.h>

enum { Timeout_ms = 30000 };

static MDB_env *env;

static void
check(int rc)
{
	if (rc) {
		fprintf(stderr, "%s\n", mdb_strerror(rc));
		exit(EXIT_FAILURE);
	}
}

static int
check_system(int result)
{
	check(result < 0 ? errno : 0);
	return result;
}

static void *
serve(void *connection)
{
	int fd = (int)(intptr_t)connection, rc;
	MDB_mirror *mirror = NULL;
	unsigned asked = 0;

	if (!(rc = mdb_mirror_create(MDB_MIRROR_SOURCE, &mirror)) &&
		!(rc = mdb_mirror_set_fds(mirror, fd, fd, Timeout_ms)) && !(rc = mdb_mirror_accept(mirror, &asked)))
		rc = mdb_mirror_send(mirror, env, NULL);
	while ((asked & MDB_MIRROR_FOLLOW) && (!rc || rc == MDB_NOTFOUND))
		if (!(rc = mdb_mirror_await_commit(mirror, env, 1000)))
			rc = mdb_mirror_send(mirror, env, NULL);
	if (rc && rc != MDB_SYNC_CLOSED)
		fprintf(stderr, "%s\n", mdb_sync_errmsg());
	mdb_mirror_close(mirror);
	close(fd);
	return NULL;
}

/* It returns only after a failure. */
static void
follow(int fd)
{
	MDB_mirror *mirror = NULL;
	MDB_mirror_summary run;

	if (!mdb_mirror_create(MDB_MIRROR_DESTINATION | MDB_MIRROR_FOLLOW | MDB_MIRROR_OVERWRITE, &mirror) &&
		!mdb_mirror_set_fds(mirror, fd, fd, Timeout_ms) && !mdb_mirror_start(mirror)) {
		while (!mdb_mirror_receive(mirror, env, &run)) {
			printf("%" PRIu64 " added, %" PRIu64 " removed, %" PRIu64 " changed\n",
				run.su_added, run.su_removed, run.su_changed);
			fflush(stdout);
		}
	}
	fprintf(stderr, "%s\n", mdb_sync_errmsg());
	mdb_mirror_close(mirror);
}

int
main(int argc, char **argv)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	int is_source = argc == 4 && !strcmp(argv[1], "serve"), fd;

	if (argc != 4 || (!is_source && strcmp(argv[1], "follow")) || strlen(argv[3]) >= sizeof(address.sun_path)) {
		fputs("usage: replica serve|follow DIRECTORY SOCKET\n", stderr);
		return EXIT_FAILURE;
	}
	strcpy(address.sun_path, argv[3]);
	fd = check_system(socket(AF_UNIX, SOCK_STREAM, 0));

	/* Room for every database, and address space into which the map can grow. */
	check(mdb_env_create(&env));
	check(mdb_env_set_maxdbs(env, 256));
	check(mdb_env_set_reserve(env, (mdb_size_t)1 << (sizeof(size_t) > 4 ? 40 : 30)));
	check(mdb_env_allow_long_keys(env));
	/* With the first flag, a damaged page is an error and not a crash. */
	check(mdb_env_open(env, argv[2], MDB_UNTRUSTED | (is_source ? MDB_RDONLY : 0), 0600));

	if (!is_source) {
		check_system(connect(fd, (struct sockaddr *)&address, sizeof(address)));
		follow(fd);
		mdb_env_close(env);
		return EXIT_FAILURE;
	}
	check_system(bind(fd, (struct sockaddr *)&address, sizeof(address)));
	check_system(listen(fd, 16));
	for (;;) {
		intptr_t connection = check_system(accept(fd, NULL, NULL));
		pthread_t thread;

		check(pthread_create(&thread, NULL, serve, (void *)connection));
		check(pthread_detach(thread));
	}
}
