/* Mirrors between a C caller's environments, over sockets, pipes and callbacks. */
#define _XOPEN_SOURCE 700
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "errors.h"
#include "support/scratch.h"

enum { Timeout_ms = 120000, Pull = MDB_MIRROR_DESTINATION | MDB_MIRROR_OVERWRITE };

typedef enum Transport { Socket, Pipes, Callbacks } Transport;

typedef struct End {
	MDB_mirror	*mirror;
	int		in, out;
} End;

/** Our end starts. The far one accepts on a thread, and takes part in runs until one fails. */
typedef struct Link {
	End		near, far;
	MDB_env		*far_env;
	pthread_t	thread;
	unsigned	asked;
	int		far_rc;
} Link;

static MDB_env *source, *copy;

/** Numbers, from the greatest down. Like many comparators, it trusts the size. */
static int
descending(const MDB_val *a, const MDB_val *b)
{
	unsigned x, y;

	CHECK(a->mv_size == sizeof(x) && b->mv_size == sizeof(y));
	memcpy(&x, a->mv_data, sizeof(x));
	memcpy(&y, b->mv_data, sizeof(y));
	return (x < y) - (x > y);
}

/** Put \b text under the numbers from \b n to before \b end, or delete them if it is NULL. */
static void
change(MDB_env *env, const char *name, unsigned n, unsigned end, char *text)
{
	MDB_val key = {sizeof(n), &n}, value = {text ? strlen(text) : 0, text};
	MDB_txn *txn = scratch_begin(env, 0);
	MDB_dbi dbi;

	CHECK_OK(mdb_dbi_open(txn, name, MDB_CREATE, &dbi));
	CHECK_OK(mdb_set_compare(txn, dbi, descending));
	for (; n < end; n++)
		CHECK_OK(text ? mdb_put(txn, dbi, &key, &value, 0) : mdb_del(txn, dbi, &key, NULL));
	CHECK_OK(mdb_txn_commit(txn));
}

/** A search finds each of the source's records in the copy, which has no others. */
static void
check_copy(const char *name)
{
	MDB_txn *from = scratch_begin(source, MDB_RDONLY), *to = scratch_begin(copy, MDB_RDONLY);
	MDB_val key, value, found;
	MDB_dbi original, copied;
	MDB_cursor *cursor;
	MDB_stat stat;

	CHECK_OK(mdb_dbi_open(from, name, 0, &original));
	CHECK_OK(mdb_dbi_open(to, name, 0, &copied));
	CHECK_OK(mdb_set_compare(to, copied, descending));
	CHECK_OK(mdb_stat(to, copied, &stat));
	CHECK_OK(mdb_cursor_open(from, original, &cursor));
	for (; !mdb_cursor_get(cursor, &key, &value, MDB_NEXT); stat.ms_entries--) {
		CHECK_OK(mdb_get(to, copied, &key, &found));
		CHECK(found.mv_size == value.mv_size && !memcmp(found.mv_data, value.mv_data, value.mv_size));
	}
	CHECK_EQ(stat.ms_entries, 0);
	mdb_cursor_close(cursor);
	mdb_txn_abort(from);
	mdb_txn_abort(to);
}

static void
start_afresh(void)
{
	Path dirs[2] = {scratch_dir(), scratch_dir()};

	mdb_env_close(source);
	mdb_env_close(copy);
	source = scratch_open(&dirs[0], MDB_NOSYNC);
	copy = scratch_open(&dirs[1], MDB_NOSYNC);
	change(source, "data", 0, 5000, "the first value");
}

static int
read_a_little(void *ctx, void *buffer, size_t size, size_t *done)
{
	ssize_t count = read(((End *)ctx)->in, buffer, size < 100 ? size : 100);

	*done = (size_t)count;
	return count < 0 ? MDB_SYNC_CLOSED : 0;
}

static int
write_all(void *ctx, const void *bytes, size_t size)
{
	return send(((End *)ctx)->out, bytes, size, MSG_NOSIGNAL) == (ssize_t)size ? 0 : MDB_SYNC_CLOSED;
}

static void
close_end(End *end)
{
	mdb_mirror_close(end->mirror);
	close(end->in);
	if (end->out != end->in)
		close(end->out);
}

static void *
answer(void *argument)
{
	Link *link = argument;
	MDB_mirror *mirror = link->far.mirror;
	int rc = mdb_mirror_accept(mirror, &link->asked);

	while (!rc || rc == MDB_NOTFOUND) {
		if (link->asked & MDB_MIRROR_DESTINATION)
			rc = mdb_mirror_receive(mirror, link->far_env, NULL);
		else if (!(rc = mdb_mirror_await_commit(mirror, link->far_env, 10)))
			rc = mdb_mirror_send(mirror, link->far_env, NULL);
		if (!rc && !(link->asked & MDB_MIRROR_FOLLOW))
			break;
	}
	link->far_rc = rc;
	close_end(&link->far);
	return NULL;
}

/** Returns our end, which has yet to start. */
static MDB_mirror *
open_link(Link *link, Transport transport, unsigned near_flags, unsigned far_flags)
{
	End *ends[2] = {&link->near, &link->far};
	int a[2], b[2], i;

	if (transport == Pipes) {
		CHECK(!pipe(a) && !pipe(b));
		*link = (Link){.near = {NULL, a[0], b[1]}, .far = {NULL, b[0], a[1]}};
	} else {
		CHECK(!socketpair(AF_UNIX, SOCK_STREAM, 0, a));
		*link = (Link){.near = {NULL, a[0], a[0]}, .far = {NULL, a[1], a[1]}};
	}
	for (i = 0; i < 2; i++) {
		CHECK_OK(mdb_mirror_create(i ? far_flags : near_flags, &ends[i]->mirror));
		CHECK_OK(transport == Callbacks ? mdb_mirror_set_callbacks(ends[i]->mirror, read_a_little, write_all, ends[i]) :
			mdb_mirror_set_fds(ends[i]->mirror, ends[i]->in, ends[i]->out, Timeout_ms));
	}
	link->far_env = far_flags & MDB_MIRROR_SOURCE ? source : copy;
	CHECK_OK(pthread_create(&link->thread, NULL, answer, link));
	return link->near.mirror;
}

/** Returns how the far end fared. */
static int
close_link(Link *link)
{
	close_end(&link->near);
	CHECK_OK(pthread_join(link->thread, NULL));
	return link->far_rc;
}

static int
pull(unsigned flags, MDB_mirror_summary *summary)
{
	Link link;
	MDB_mirror *mirror = open_link(&link, Socket, flags, MDB_MIRROR_SOURCE);
	int rc, far_rc;

	CHECK_OK(mdb_mirror_start(mirror));
	rc = mdb_mirror_receive(mirror, copy, summary);
	far_rc = close_link(&link);
	CHECK(!rc == !far_rc);
	flags &= ~(unsigned)(MDB_MIRROR_DESTINATION | MDB_MIRROR_PLAIN | MDB_MIRROR_IF_UNCHANGED);
	CHECK_EQ(link.asked, flags | MDB_MIRROR_SOURCE);
	return rc;
}

static void
a_follower_gets_each_commit_over_any_transport(void)
{
	Transport transport;

	for (transport = Socket; transport <= Callbacks; transport++) {
		MDB_mirror_summary run;
		MDB_mirror *mirror;
		Link link;

		start_afresh();
		mirror = open_link(&link, transport, MDB_MIRROR_DESTINATION | MDB_MIRROR_FOLLOW, MDB_MIRROR_SOURCE);
		CHECK_OK(mdb_mirror_start(mirror));
		CHECK_OK(mdb_mirror_receive(mirror, copy, &run));
		CHECK(run.su_added == 5000 && run.su_databases == 1 && run.su_bytes_received > 5000 * 10);
		check_copy("data");

		change(source, "data", 700, 703, "another");
		CHECK_OK(mdb_mirror_receive(mirror, copy, &run));
		CHECK(run.su_changed == 3 && !run.su_added && run.su_bytes_sent + run.su_bytes_received < 5000);
		change(source, "data", 100, 900, NULL);
		CHECK_OK(mdb_mirror_receive(mirror, copy, &run));
		CHECK_EQ(run.su_removed, 800);
		check_copy("data");
		CHECK_RC(close_link(&link), MDB_SYNC_CLOSED);
	}
}

static void
a_push_takes_the_named_databases_and_needs_leave_to_overwrite(void)
{
	unsigned far_flags[3] = {MDB_MIRROR_DESTINATION, MDB_MIRROR_DESTINATION, Pull}, i;
	MDB_stat unnamed;

	start_afresh();
	change(source, "other", 0, 1, "stays behind");
	for (i = 0; i < 3; i++) {
		Link link;
		MDB_mirror *mirror = open_link(&link, Pipes, MDB_MIRROR_SOURCE, far_flags[i]);

		CHECK_OK(mdb_mirror_add_database(mirror, "data"));
		CHECK_OK(mdb_mirror_start(mirror));
		if (i == 1)
			CHECK_FAILS(mdb_mirror_send(mirror, source, NULL), MDB_SYNC_PEER_FAILED, "holds data");
		else
			CHECK_OK(mdb_mirror_send(mirror, source, NULL));
		CHECK_RC(close_link(&link), i == 1 ? MDB_SYNC_REFUSED : 0);
	}
	check_copy("data");
	CHECK_OK(mdb_env_stat(copy, &unnamed));
	CHECK_EQ(unnamed.ms_entries, 1);
}

static unsigned
schema_of_copy(void)
{
	MDB_txn *txn = scratch_begin(copy, MDB_RDONLY);
	unsigned schema;
	MDB_dbi dbi;

	CHECK_OK(mdb_dbi_open(txn, "data", 0, &dbi));
	CHECK_OK(mdb_agg_info(txn, dbi, &schema));
	mdb_txn_abort(txn);
	return schema;
}

static void
each_option_has_its_effect(void)
{
	MDB_mirror_summary run;
	MDB_mirror *mirror;
	MDB_txn *txn;
	MDB_dbi dbi;
	Link link;

	start_afresh();
	CHECK_OK(mdb_dbi_open(txn = scratch_begin(source, 0), "data", 0, &dbi));
	CHECK_OK(mdb_agg_track(txn, dbi));
	CHECK_OK(mdb_txn_commit(txn));
	CHECK_OK(pull(Pull | MDB_MIRROR_DRY_RUN, NULL));
	CHECK_OK(pull(MDB_MIRROR_DESTINATION | MDB_MIRROR_PLAIN, &run));
	CHECK(run.su_added == 5000 && !schema_of_copy());
	CHECK_FAILS(pull(MDB_MIRROR_DESTINATION, NULL), MDB_SYNC_REFUSED, "MDB_MIRROR_OVERWRITE");
	CHECK_OK(pull(Pull | MDB_MIRROR_IF_UNCHANGED, NULL));
	CHECK(schema_of_copy());

	change(copy, "data", 6000, 6002, "written by another");
	CHECK_FAILS(pull(Pull | MDB_MIRROR_IF_UNCHANGED, NULL), MDB_SYNC_REFUSED, "something else has written");
	mirror = open_link(&link, Socket, Pull, MDB_MIRROR_SOURCE);
	CHECK_OK(mdb_mirror_set_max_delete(mirror, 1));
	CHECK_OK(mdb_mirror_start(mirror));
	CHECK_FAILS(mdb_mirror_receive(mirror, copy, NULL), MDB_SYNC_REFUSED, "remove 2 records");
	CHECK_RC(mdb_mirror_receive(mirror, copy, NULL), MDB_SYNC_CLOSED);
	close_link(&link);
	CHECK_OK(pull(Pull | MDB_MIRROR_VERIFY, &run));
	CHECK_EQ(run.su_removed, 2);
	check_copy("data");
}

static int
count_change(void *ctx, const MDB_change *found)
{
	if (!ctx)
		return EINTR;
	((unsigned *)ctx)[found->ch_kind]++;
	CHECK(found->ch_database.mv_size == 4);
	CHECK_EQ(found->ch_key.mv_size, found->ch_kind < MDB_DB_ADDED ? sizeof(unsigned) : 0);
	CHECK_EQ(found->ch_old.mv_size, found->ch_kind == MDB_REMOVED || found->ch_kind == MDB_CHANGED ? 15 : 0);
	CHECK_EQ(found->ch_new.mv_size, found->ch_kind == MDB_ADDED || found->ch_kind == MDB_CHANGED ? 3 : 0);
	return 0;
}

static void
a_comparison_reports_each_change_until_it_is_told_to_stop(void)
{
	unsigned counts[6] = {0}, expected[6] = {0, 4, 2, 3, 1, 0}, i;

	start_afresh();
	CHECK_OK(pull(Pull, NULL));
	change(source, "more", 0, 4, "new");
	change(source, "data", 10, 12, NULL);
	change(source, "data", 20, 23, "new");
	for (i = 0; i < 2; i++) {
		Link link;
		MDB_mirror *mirror = open_link(&link, Socket, MDB_MIRROR_DESTINATION, MDB_MIRROR_SOURCE);

		CHECK_OK(mdb_mirror_start(mirror));
		CHECK_RC(mdb_mirror_compare(mirror, copy, count_change, i ? counts : NULL, NULL), i ? 0 : EINTR);
		close_link(&link);
	}
	CHECK(!memcmp(counts, expected, sizeof(counts)));
}

static void
reopen_copy_small(MDB_dbi databases, mdb_size_t reserve)
{
	Path dir = scratch_dir();

	mdb_env_close(copy);
	CHECK_OK(mdb_env_create(&copy));
	CHECK_OK(mdb_env_set_mapsize(copy, 1 << 16));
	CHECK_OK(mdb_env_set_maxdbs(copy, databases));
	CHECK_OK(mdb_env_set_reserve(copy, reserve));
	CHECK_OK(mdb_env_open(copy, dir.text, MDB_NOSYNC, 0600));
}

static void
the_callers_limits_hold_and_are_named(void)
{
	MDB_txn *txn;

	start_afresh();
	reopen_copy_small(0, 0);
	CHECK_FAILS(pull(Pull, NULL), MDB_DBS_FULL, "mdb_env_set_maxdbs");
	reopen_copy_small(1, 0);
	CHECK_FAILS(pull(Pull, NULL), MDB_MAP_FULL, "mdb_env_set_reserve");
	reopen_copy_small(1, 1 << 26);
	txn = scratch_begin(copy, MDB_RDONLY);
	CHECK_FAILS(pull(Pull, NULL), MDB_BAD_RSLOT, "this thread's transaction");
	mdb_txn_abort(txn);
	CHECK_OK(pull(Pull, NULL));
	check_copy("data");
}

static void
two_sources_refuse_each_other(void)
{
	Link link;
	MDB_mirror *mirror = open_link(&link, Socket, MDB_MIRROR_SOURCE, MDB_MIRROR_SOURCE);

	CHECK_OK(mdb_mirror_start(mirror));
	CHECK_FAILS(mdb_mirror_receive(mirror, source, NULL), EINVAL, "other end");
	CHECK_FAILS(mdb_mirror_set_max_delete(mirror, 0), EINVAL, "already");
	CHECK_OK(pthread_join(link.thread, NULL));
	CHECK_RC(link.far_rc, MDB_SYNC_REFUSED);
	CHECK_FAILS(mdb_mirror_send(mirror, source, NULL), MDB_SYNC_PEER_FAILED, "both ends want to be the source");
	close_end(&link.near);
}

/** Start on pipes to a peer that has said this, and then stays or goes. */
static int
start_after(const char *said, int stays)
{
	MDB_mirror *mirror;
	int in[2], out[2], rc;

	CHECK(!pipe(in) && !pipe(out) && write(in[1], said, strlen(said)) >= 0);
	if (!stays)
		close(in[1]), close(out[0]);
	CHECK_OK(mdb_mirror_create(Pull, &mirror));
	CHECK_OK(mdb_mirror_set_fds(mirror, in[0], out[1], *said ? Timeout_ms : 100));
	rc = mdb_mirror_start(mirror);
	if (!rc)
		rc = mdb_mirror_receive(mirror, copy, NULL);
	mdb_mirror_close(mirror);
	close(in[0]), close(out[1]);
	if (stays)
		close(in[1]), close(out[0]);
	return rc;
}

static void
bad_peers_get_a_code_and_raise_no_signal(void)
{
	sigset_t set;

	CHECK_FAILS(start_after("\033[2J", 1), MDB_SYNC_BAD_MESSAGE, "\\u{1b}");
	CHECK_FAILS(start_after("aelmdb serve 1\n", 1), MDB_SYNC_BAD_MESSAGE, "too old");
	CHECK_FAILS(start_after("aelmdb mirroring 2\nthese bytes are not a frame", 1), MDB_SYNC_BAD_MESSAGE, "bad peer");
	CHECK_FAILS(start_after("", 1), ETIMEDOUT, "silent");
	CHECK_FAILS(start_after("aelmdb", 0), MDB_SYNC_CLOSED, "closed");
	CHECK(!pthread_sigmask(SIG_BLOCK, NULL, &set) && !sigismember(&set, SIGPIPE));
}

static void
null_pointers_and_misuse_are_named(void)
{
	MDB_mirror *mirror;
	MDB_env *unopened;
	Link link;

	mdb_mirror_close(NULL);
	CHECK_NULL(mdb_mirror_create(Pull, NULL), "mirror");
	CHECK_NULL(mdb_mirror_set_fds(NULL, 0, 1, 0), "mirror");
	CHECK_NULL(mdb_mirror_set_callbacks(NULL, read_a_little, write_all, NULL), "mirror");
	CHECK_NULL(mdb_mirror_add_database(NULL, NULL), "mirror");
	CHECK_NULL(mdb_mirror_set_max_delete(NULL, 0), "mirror");
	CHECK_NULL(mdb_mirror_start(NULL), "mirror");
	CHECK_NULL(mdb_mirror_accept(NULL, NULL), "mirror");
	CHECK_NULL(mdb_mirror_send(NULL, source, NULL), "mirror");
	CHECK_NULL(mdb_mirror_await_commit(NULL, source, 0), "mirror");
	CHECK_NULL(mdb_mirror_receive(NULL, copy, NULL), "mirror");
	CHECK_NULL(mdb_mirror_compare(NULL, copy, count_change, NULL, NULL), "mirror");

	CHECK_FAILS(mdb_mirror_create(0, &mirror), EINVAL, "MDB_MIRROR_SOURCE");
	CHECK_FAILS(mdb_mirror_create(Pull | 0x100, &mirror), EINVAL, "flags 0x100");
	CHECK_OK(mdb_mirror_create(Pull | MDB_MIRROR_IF_UNCHANGED, &mirror));
	CHECK_NULL(mdb_mirror_set_callbacks(mirror, NULL, write_all, NULL), "input");
	CHECK_NULL(mdb_mirror_set_callbacks(mirror, read_a_little, NULL, NULL), "output");
	CHECK_FAILS(mdb_mirror_set_fds(mirror, -1, 1, 0), EBADF, "negative");
	CHECK_FAILS(mdb_mirror_start(mirror), EINVAL, "mdb_mirror_set_fds");
	CHECK_FAILS(mdb_mirror_receive(mirror, copy, NULL), EINVAL, "mdb_mirror_start");
	CHECK_FAILS(mdb_mirror_accept(mirror, NULL), EINVAL, "end that starts");
	mdb_mirror_close(mirror);

	mirror = open_link(&link, Socket, Pull, MDB_MIRROR_SOURCE);
	CHECK_OK(mdb_mirror_start(mirror));
	CHECK_NULL(mdb_mirror_receive(mirror, NULL, NULL), "env");
	CHECK_NULL(mdb_mirror_compare(mirror, copy, NULL, NULL, NULL), "report");
	CHECK_OK(mdb_env_create(&unopened));
	CHECK_FAILS(mdb_mirror_receive(mirror, unopened, NULL), EINVAL, "not open");
	mdb_env_close(unopened);
	CHECK_OK(mdb_mirror_receive(mirror, copy, NULL));
	CHECK_OK(close_link(&link));
}

int
main(void)
{
	/* A runner may have left it ignored. */
	signal(SIGPIPE, SIG_DFL);
	RUN(a_follower_gets_each_commit_over_any_transport);
	RUN(a_push_takes_the_named_databases_and_needs_leave_to_overwrite);
	RUN(each_option_has_its_effect);
	RUN(a_comparison_reports_each_change_until_it_is_told_to_stop);
	RUN(the_callers_limits_hold_and_are_named);
	RUN(two_sources_refuse_each_other);
	RUN(bad_peers_get_a_code_and_raise_no_signal);
	RUN(null_pointers_and_misuse_are_named);
	mdb_env_close(source);
	mdb_env_close(copy);
	return EXIT_SUCCESS;
}
