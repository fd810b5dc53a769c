/* Negentropy on a C caller's transactions: exact differences, and a code and a text for all else. */
#include <pthread.h>
#include <stdlib.h>

#include "errors.h"
#include "support/random.h"
#include "support/scratch.h"

enum { Records = 3000, Key = MDB_NEG_KEY_SIZE, Id = MDB_NEG_ID_SIZE };

typedef struct Set {
	MDB_env	*env;
	MDB_dbi	dbi;
	/** It lacks each record whose number is a multiple of this. */
	unsigned	gap;
} Set;

static Set ours = {.gap = 7}, theirs = {.gap = 11};

/** Record \b n has the timestamp n / 3, and an id that ends in n. */
static void
key_of(unsigned n, unsigned char key[Key])
{
	Random random = {n};

	random_fill(&random, key, Key);
	memcpy(key + Key - sizeof(n), &n, sizeof(n));
	CHECK_OK(mdb_neg_key(n / 3, key + MDB_NEG_ID_OFFSET, key));
}

static void
fill(Set *set, const char *name)
{
	Path dir = scratch_dir();
	unsigned char bytes[Key];
	MDB_val key = {Key, bytes}, value = {5, "value"};
	MDB_txn *txn = scratch_begin(set->env = scratch_open(&dir, MDB_NOSYNC), 0);
	unsigned n;

	CHECK_OK(mdb_neg_dbi_open(txn, name, MDB_CREATE, &set->dbi));
	for (n = 0; n < Records; n++) {
		key_of(n, bytes);
		if (n % set->gap)
			CHECK_OK(mdb_put(txn, set->dbi, &key, &value, 0));
	}
	CHECK_OK(mdb_txn_commit(txn));
}

/** The list has, once each, the last \b size bytes of those keys of a time that only \b holder has. */
static void
check_list(MDB_val list, size_t size, const Set *holder, const Set *other, unsigned since, unsigned until)
{
	unsigned char seen[Records] = {0}, key[Key], *item = list.mv_data;
	unsigned n;

	CHECK_EQ(list.mv_size % size, 0);
	for (; list.mv_size; list.mv_size -= size, item += size) {
		memcpy(&n, item + size - sizeof(n), sizeof(n));
		key_of(n, key);
		CHECK(n < Records && !memcmp(item, key + Key - size, size));
		seen[n]++;
	}
	for (n = 0; n < Records; n++)
		CHECK_EQ(seen[n], n % holder->gap && !(n % other->gap) && since <= n / 3 && n / 3 <= until);
}

/** Returns the bytes of all messages. */
static size_t
reconcile(unsigned flags, size_t limit, unsigned since, unsigned until)
{
	MDB_txn *here = scratch_begin(ours.env, MDB_RDONLY), *there = scratch_begin(theirs.env, 0);
	MDB_neg *sides[2];
	MDB_val message, list;
	size_t i, bytes = 0;

	for (i = 0; i < 2; i++) {
		CHECK_OK(mdb_neg_create(flags, &sides[i]));
		CHECK_OK(mdb_neg_set_frame_limit(sides[i], limit));
		CHECK_OK(mdb_neg_set_window(sides[i], since, until));
	}
	CHECK_OK(mdb_neg_initiate(sides[0], here, ours.dbi, &message));
	while (message.mv_size) {
		bytes += message.mv_size;
		CHECK_OK(mdb_neg_respond(sides[1], there, theirs.dbi, &message, &message));
		CHECK(!limit || message.mv_size <= limit);
		bytes += message.mv_size;
		CHECK_OK(mdb_neg_reconcile(sides[0], here, ours.dbi, &message, &message));
	}
	CHECK(!message.mv_data);

	CHECK_OK(mdb_neg_have(sides[0], &list));
	check_list(list, Key, &ours, &theirs, since, until);
	CHECK_OK(mdb_neg_need(sides[0], &list));
	check_list(list, Id, &theirs, &ours, since, until);
	CHECK_OK(mdb_neg_request(sides[0], &message));
	CHECK_OK(mdb_neg_find(sides[1], there, theirs.dbi, &message, &list));
	check_list(list, Key, &theirs, &ours, since, until);

	mdb_neg_close(sides[0]);
	mdb_neg_close(sides[1]);
	mdb_txn_abort(here);
	mdb_txn_abort(there);
	return bytes;
}

static void
differences_are_exact_under_each_option(void)
{
	CHECK(reconcile(MDB_NEG_LEAN, 0, 0, Records) < reconcile(0, 0, 0, Records));
	reconcile(0, 4096, 0, Records);
	reconcile(MDB_NEG_LEAN, 4096, 0, Records);
	/* Both of these times have a difference. */
	reconcile(0, 0, 7, 700);
	reconcile(0, 0, Records, Records);
}

static void *
reconcile_often(void *unused)
{
	int i;

	CHECK(!*mdb_sync_errmsg());
	for (i = 0; i < 10; i++)
		reconcile(0, 0, 100, 200);
	return unused;
}

static void
threads_share_an_environment_and_no_error(void)
{
	pthread_t threads[3];
	int i;

	CHECK_NULL(mdb_neg_create(0, NULL), "neg");
	for (i = 0; i < 3; i++)
		CHECK_OK(pthread_create(&threads[i], NULL, reconcile_often, NULL));
	for (i = 0; i < 3; i++)
		CHECK_OK(pthread_join(threads[i], NULL));
	CHECK(!mdb_env_get_binding(ours.env));
}

static void
other_databases_are_refused(void)
{
	MDB_txn *txn = scratch_begin(ours.env, 0);
	char bytes[Key + 1] = {0};
	MDB_val key = {Key, bytes}, message;
	MDB_dbi dbi, opened = 99;
	MDB_neg *neg;

	CHECK_OK(mdb_neg_create(0, &neg));
	CHECK_FAILS(mdb_neg_dbi_open(txn, "missing", 0, &opened), MDB_NOTFOUND, "MDB_NOTFOUND");
	CHECK_FAILS(mdb_neg_dbi_open(txn, "new", MDB_CREATE | MDB_DUPSORT, &opened), EINVAL, "flags 0x4");
	CHECK_FAILS(mdb_neg_initiate(neg, txn, 20, &message), EINVAL, "no such database");
	CHECK(mdb_neg_initiate(neg, txn, 0, &message) && mdb_neg_initiate(neg, txn, (MDB_dbi)-1, &message));

	/* Without the offset, it would reconcile, at many times the bytes. */
	CHECK_OK(mdb_dbi_open(txn, "no offset", MDB_CREATE | MDB_NEG_SCHEMA, &dbi));
	CHECK_FAILS(mdb_neg_dbi_open(txn, "no offset", MDB_CREATE, &opened), MDB_INCOMPATIBLE, "offset 8");
	CHECK_FAILS(mdb_neg_initiate(neg, txn, dbi, &message), MDB_INCOMPATIBLE, "offset 8");
	CHECK_OK(mdb_dbi_open(txn, "reversed", MDB_CREATE | MDB_REVERSEKEY, &dbi));
	CHECK_FAILS(mdb_neg_dbi_open(txn, "reversed", MDB_CREATE, &opened), MDB_INCOMPATIBLE, "byte order");

	CHECK_OK(mdb_dbi_open(txn, "plain", MDB_CREATE, &dbi));
	CHECK_OK(mdb_put(txn, dbi, &key, &key, 0));
	CHECK_FAILS(mdb_neg_dbi_open(txn, "plain", MDB_CREATE, &opened), MDB_INCOMPATIBLE, "offset 8");
	CHECK_EQ(opened, 99);
	CHECK_OK(mdb_agg_convert(txn, dbi, MDB_NEG_SCHEMA, MDB_NEG_ID_OFFSET));
	CHECK_OK(mdb_neg_dbi_open(txn, "plain", 0, &opened));
	key.mv_size++;
	CHECK_OK(mdb_put(txn, opened, &key, &key, 0));
	CHECK_FAILS(mdb_neg_initiate(neg, txn, opened, &message), MDB_BAD_VALSIZE, "41 bytes");

	mdb_neg_close(neg);
	mdb_txn_abort(txn);
}

static void
bad_messages_name_their_fault(void)
{
	static const struct { MDB_val message; const char *fault; } bad[] = {
		{{0, NULL}, "empty"},
		{{1, "x"}, "not a Negentropy version"},
		{{2, "\x61\x00"}, "middle of a range"},
		{{9, "\x61\x00\x00\x02\xc0\x80\x80\x80\x00"}, "longer than the rest"},
	};
	MDB_txn *txn = scratch_begin(ours.env, MDB_RDONLY);
	MDB_val query, out = {1, "\x62"};
	MDB_neg *initiator, *responder;
	size_t i, count = sizeof(bad) / sizeof(*bad);

	CHECK_OK(mdb_neg_create(0, &initiator));
	CHECK_OK(mdb_neg_create(0, &responder));
	CHECK_OK(mdb_neg_set_max_rounds(responder, count + 1));
	CHECK_OK(mdb_neg_initiate(initiator, txn, ours.dbi, &query));
	for (i = 0; i < count; i++) {
		const MDB_val *message = &bad[i].message;

		CHECK_FAILS(mdb_neg_respond(responder, txn, ours.dbi, message, &out), MDB_SYNC_BAD_MESSAGE, bad[i].fault);
		CHECK_FAILS(mdb_neg_reconcile(initiator, txn, ours.dbi, message, &out), MDB_SYNC_BAD_MESSAGE, bad[i].fault);
		CHECK_FAILS(mdb_neg_find(responder, txn, ours.dbi, message, &out), MDB_SYNC_BAD_MESSAGE, "not a request");
	}
	CHECK_FAILS(mdb_neg_reconcile(initiator, txn, ours.dbi, &out, &out), MDB_SYNC_BAD_MESSAGE, "version 2");
	CHECK_OK(mdb_neg_respond(responder, txn, ours.dbi, &query, &out));
	CHECK_FAILS(mdb_neg_respond(responder, txn, ours.dbi, &query, &out), MDB_SYNC_TOO_MANY_ROUNDS, "5 rounds");
	CHECK_OK(mdb_neg_reconcile(initiator, txn, ours.dbi, &out, &out));
	CHECK_EQ(out.mv_size, 0);

	mdb_neg_close(initiator);
	mdb_neg_close(responder);
	mdb_txn_abort(txn);
}

static void
null_pointers_are_named(void)
{
	MDB_txn *txn = scratch_begin(ours.env, MDB_RDONLY);
	MDB_val val = {1, "\x61"}, no_data = {1, NULL};
	MDB_dbi dbi = ours.dbi;
	char key[Key] = {0};
	MDB_neg *neg;

	mdb_neg_close(NULL);
	CHECK_NULL(mdb_neg_dbi_open(NULL, "records", 0, &dbi), "txn");
	CHECK_NULL(mdb_neg_dbi_open(txn, "records", 0, NULL), "dbi");
	CHECK_NULL(mdb_neg_key(0, NULL, key), "id");
	CHECK_NULL(mdb_neg_key(0, key, NULL), "key");
	CHECK_NULL(mdb_neg_set_frame_limit(NULL, 0), "neg");
	CHECK_NULL(mdb_neg_set_max_rounds(NULL, 0), "neg");
	CHECK_NULL(mdb_neg_set_window(NULL, 0, 0), "neg");
	CHECK_NULL(mdb_neg_initiate(NULL, txn, dbi, &val), "neg");
	CHECK_NULL(mdb_neg_reconcile(NULL, txn, dbi, &val, &val), "neg");
	CHECK_NULL(mdb_neg_respond(NULL, txn, dbi, &val, &val), "neg");
	CHECK_NULL(mdb_neg_find(NULL, txn, dbi, &val, &val), "neg");
	CHECK_NULL(mdb_neg_have(NULL, &val), "neg");
	CHECK_NULL(mdb_neg_need(NULL, &val), "neg");
	CHECK_NULL(mdb_neg_request(NULL, &val), "neg");

	CHECK_OK(mdb_neg_create(0, &neg));
	CHECK_NULL(mdb_neg_initiate(neg, NULL, dbi, &val), "txn");
	CHECK_NULL(mdb_neg_initiate(neg, txn, dbi, NULL), "query");
	CHECK_NULL(mdb_neg_respond(neg, txn, dbi, NULL, &val), "query");
	CHECK_NULL(mdb_neg_respond(neg, txn, dbi, &val, NULL), "reply");
	CHECK_FAILS(mdb_neg_respond(neg, txn, dbi, &no_data, &val), EINVAL, "no data");
	CHECK_NULL(mdb_neg_find(neg, txn, dbi, NULL, &val), "request");
	CHECK_NULL(mdb_neg_find(neg, txn, dbi, &val, NULL), "keys");
	CHECK_OK(mdb_neg_initiate(neg, txn, dbi, &val));
	CHECK_NULL(mdb_neg_reconcile(neg, txn, dbi, NULL, &val), "reply");
	CHECK_NULL(mdb_neg_reconcile(neg, txn, dbi, &val, NULL), "query");
	CHECK_NULL(mdb_neg_have(neg, NULL), "keys");
	CHECK_NULL(mdb_neg_need(neg, NULL), "ids");
	CHECK_NULL(mdb_neg_request(neg, NULL), "request");
	mdb_neg_close(neg);
	mdb_txn_abort(txn);
}

static void
misuse_is_named(void)
{
	MDB_txn *txn = scratch_begin(ours.env, MDB_RDONLY);
	char key[Key] = {0};
	MDB_neg *neg;
	MDB_val val;

	CHECK_FAILS(mdb_neg_key(UINT64_MAX, key, key), EINVAL, "infinity");
	CHECK_FAILS(mdb_neg_create(2, &neg), EINVAL, "flags 0x2");
	CHECK_OK(mdb_neg_create(0, &neg));
	CHECK_FAILS(mdb_neg_set_frame_limit(neg, 4095), EINVAL, "at least 4096");
	CHECK_FAILS(mdb_neg_set_window(neg, 2, 1), EINVAL, "ends before");
	CHECK_FAILS(mdb_neg_have(neg, &val), EINVAL, "mdb_neg_initiate first");

	mdb_env_set_binding(ours.env, key);
	CHECK_FAILS(mdb_neg_initiate(neg, txn, ours.dbi, &val), EBUSY, "mdb_env_set_binding");
	mdb_env_set_binding(ours.env, NULL);
	CHECK_OK(mdb_neg_initiate(neg, txn, ours.dbi, &val));
	CHECK_FAILS(mdb_neg_initiate(neg, txn, ours.dbi, &val), EINVAL, "has begun");
	CHECK_FAILS(mdb_neg_set_max_rounds(neg, 1), EINVAL, "has begun");
	CHECK_FAILS(mdb_neg_respond(neg, txn, ours.dbi, &val, &val), EINVAL, "does not respond");
	mdb_txn_reset(txn);
	CHECK(mdb_neg_reconcile(neg, txn, ours.dbi, &val, &val));

	CHECK(strstr(mdb_sync_strerror(MDB_SYNC_BAD_MESSAGE), "MDB_SYNC_BAD_MESSAGE"));
	CHECK(strstr(mdb_sync_strerror(MDB_SYNC_TOO_MANY_ROUNDS), "MDB_SYNC_TOO_MANY_ROUNDS"));
	CHECK(strstr(mdb_sync_strerror(MDB_SYNC_CLOSED), "MDB_SYNC_CLOSED"));
	CHECK(strstr(mdb_sync_strerror(MDB_SYNC_PEER_FAILED), "MDB_SYNC_PEER_FAILED"));
	CHECK(strstr(mdb_sync_strerror(MDB_SYNC_REFUSED), "MDB_SYNC_REFUSED"));
	CHECK(mdb_sync_strerror(MDB_BAD_TXN) == mdb_strerror(MDB_BAD_TXN));
	mdb_neg_close(neg);
	mdb_txn_abort(txn);
}

int
main(void)
{
	fill(&ours, "records");
	fill(&theirs, NULL);
	RUN(differences_are_exact_under_each_option);
	RUN(threads_share_an_environment_and_no_error);
	RUN(other_databases_are_refused);
	RUN(bad_messages_name_their_fault);
	RUN(null_pointers_are_named);
	RUN(misuse_is_named);
	mdb_env_close(ours.env);
	mdb_env_close(theirs.env);
	return EXIT_SUCCESS;
}
