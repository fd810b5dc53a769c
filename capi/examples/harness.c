/* Lets Negentropy's conformance suite drive the library, through lines on standard input and output.
 *
 *	cc harness.c $(pkg-config --cflags --libs aelmdb-sync) -o harness
 *
 *	item,<timestamp>,<hex id>
 *	seal
 *	initiate	prints msg,<hex>
 *	msg,<hex>	a responder prints msg,<hex>; an initiator prints have,<hex id> and
 *			need,<hex id> lines, then msg,<hex> or done
 *
 * A line that is refused prints error,<reason>. FRAMESIZELIMIT sets the frame limit (unset,
 * empty or 0: none), and LEAN=1 sends lean messages. The set is kept under TMPDIR.
 */
#define _XOPEN_SOURCE 700
#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <aelmdb_sync.h>

static MDB_env *env;
static MDB_dbi dbi;
/* Open until the set is sealed. */
static MDB_txn *writer;
static MDB_neg *neg;
static int is_initiator;
/* How many bytes of have and need have been printed. */
static size_t have_shown, need_shown;

static void
die(const char *reason)
{
	fprintf(stderr, "%s\n", reason);
	exit(EXIT_FAILURE);
}

static void
check(int rc)
{
	if (rc)
		die(mdb_sync_strerror(rc));
}

/* Returns where the digits end, or NULL if there are none or too many. */
static char *
parse_number(const char *text, unsigned long long *number)
{
	char *end;

	errno = 0;
	*number = strtoull(text, &end, 10);
	return isdigit((unsigned char)*text) && !errno ? end : NULL;
}

/* Decodes in place. Returns 0 unless all of it is pairs of digits. */
static int
parse_hex(char *text, MDB_val *bytes)
{
	/* One more than each digit's value. */
	static const unsigned char values[256] = {['0'] = 1, 2, 3, 4, 5, 6, 7, 8, 9, 10,
		['A'] = 11, 12, 13, 14, 15, 16, ['a'] = 11, 12, 13, 14, 15, 16};
	const unsigned char *in = (unsigned char *)text;
	unsigned char *out = (unsigned char *)text;

	for (; values[in[0]] && values[in[1]]; in += 2)
		*out++ = (unsigned char)((values[in[0]] - 1) << 4 | (values[in[1]] - 1));
	*bytes = (MDB_val){(size_t)(out - (unsigned char *)text), text};
	return !*in;
}

static void
print_hex(const char *label, const unsigned char *bytes, size_t size)
{
	fputs(label, stdout);
	for (; size; size--, bytes++) {
		putchar_unlocked("0123456789abcdef"[*bytes >> 4]);
		putchar_unlocked("0123456789abcdef"[*bytes & 15]);
	}
	putchar('\n');
}

static void
print_new_differences(void)
{
	MDB_val have, need;

	check(mdb_neg_have(neg, &have));
	check(mdb_neg_need(neg, &need));
	for (; have_shown < have.mv_size; have_shown += MDB_NEG_KEY_SIZE)
		print_hex("have,", (unsigned char *)have.mv_data + have_shown + MDB_NEG_ID_OFFSET, MDB_NEG_ID_SIZE);
	for (; need_shown < need.mv_size; need_shown += MDB_NEG_ID_SIZE)
		print_hex("need,", (unsigned char *)need.mv_data + need_shown, MDB_NEG_ID_SIZE);
}

/* This and the next two return why a line is refused, or NULL. */
static const char *
add_item(char *fields)
{
	unsigned char bytes[MDB_NEG_KEY_SIZE];
	MDB_val id, key = {sizeof(bytes), bytes}, value = {0, NULL};
	unsigned long long timestamp;
	char *rest = parse_number(fields, &timestamp);

	if (!rest || *rest != ',' || !parse_hex(rest + 1, &id) || id.mv_size != MDB_NEG_ID_SIZE)
		return "an item is a timestamp and an id of 64 hexadecimal digits";
	if (mdb_neg_key(timestamp, id.mv_data, bytes))
		return mdb_sync_errmsg();
	check(mdb_put(writer, dbi, &key, &value, 0));
	return NULL;
}

/* Answers a message, or initiates if there is none. No snapshot stays open between messages. */
static const char *
take_turn(const MDB_val *message)
{
	MDB_val next;
	MDB_txn *txn;
	int rc;

	check(mdb_txn_begin(env, NULL, MDB_RDONLY, &txn));
	if (!message)
		rc = mdb_neg_initiate(neg, txn, dbi, &next);
	else if (is_initiator)
		rc = mdb_neg_reconcile(neg, txn, dbi, message, &next);
	else
		rc = mdb_neg_respond(neg, txn, dbi, message, &next);
	mdb_txn_abort(txn);
	if (rc)
		return mdb_sync_errmsg();

	is_initiator |= !message;
	if (is_initiator)
		print_new_differences();
	if (next.mv_size)
		print_hex("msg,", next.mv_data, next.mv_size);
	else
		puts("done");
	return NULL;
}

static const char *
obey(char *line)
{
	int is_item = !strncmp(line, "item,", 5), is_message = !strncmp(line, "msg,", 4);
	MDB_val message;

	if (is_item || !strcmp(line, "seal")) {
		if (!writer)
			return "already sealed";
		if (is_item)
			return add_item(line + 5);
		check(mdb_txn_commit(writer));
		writer = NULL;
		return NULL;
	}
	if (!is_message && strcmp(line, "initiate"))
		return *line ? "unknown command" : NULL;
	if (writer)
		return "not sealed yet";
	if (!is_message)
		return take_turn(NULL);
	return parse_hex(line + 4, &message) ? take_turn(&message) : "a message is pairs of hexadecimal digits";
}

static const char *
setting(const char *name, const char *otherwise)
{
	const char *value = getenv(name);

	return value && *value ? value : otherwise;
}

static void
configure(void)
{
	const char *lean = setting("LEAN", "0"), *end;
	unsigned long long limit;

	if (strcmp(setting("STORAGE", "aelmdb"), "aelmdb"))
		die("STORAGE must be aelmdb");
	if (strcmp(lean, "0") && strcmp(lean, "1"))
		die("LEAN must be 0 or 1");
	if (!(end = parse_number(setting("FRAMESIZELIMIT", "0"), &limit)) || *end || limit > SIZE_MAX)
		die("FRAMESIZELIMIT must be a number");
	if (mdb_neg_create(*lean == '1' ? MDB_NEG_LEAN : 0, &neg) || mdb_neg_set_frame_limit(neg, (size_t)limit))
		die(mdb_sync_errmsg());
}

/* The file loses its name at once, so nothing is left however the program ends. */
static void
open_set(void)
{
	char path[4096];
	int fd;

	snprintf(path, sizeof(path), "%s/harness-XXXXXX", setting("TMPDIR", "/tmp"));
	if ((fd = mkstemp(path)) < 0)
		check(errno);
	close(fd);
	check(mdb_env_create(&env));
	check(mdb_env_set_reserve(env, (mdb_size_t)1 << (sizeof(size_t) > 4 ? 34 : 30)));
	check(mdb_env_open(env, path, MDB_NOSUBDIR | MDB_NOLOCK | MDB_NOSYNC, 0600));
	unlink(path);
	check(mdb_txn_begin(env, NULL, MDB_GROW, &writer));
	if (mdb_neg_dbi_open(writer, NULL, MDB_CREATE, &dbi))
		die(mdb_sync_errmsg());
}

int
main(void)
{
	char *line = NULL;
	size_t room = 0;
	ssize_t length;

	configure();
	open_set();
	while ((length = getline(&line, &room, stdin)) > 0) {
		const char *refusal;

		while (length && isspace((unsigned char)line[length - 1]))
			line[--length] = '\0';
		if ((refusal = obey(line)))
			printf("error,%s\n", refusal);
		if (fflush(stdout))
			check(errno);
	}
	free(line);
	mdb_neg_close(neg);
	mdb_txn_abort(writer);
	mdb_env_close(env);
	return EXIT_SUCCESS;
}
