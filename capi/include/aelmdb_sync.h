/** @file aelmdb_sync.h
 *	Set reconciliation (Doug Hoyte's Negentropy) and mirroring, on your own environments and
 *	transactions. Build with `pkg-config --cflags --libs aelmdb-sync`. For C99 and C++.
 *
 *	A function that returns an int gives 0, a code of this header or of lmdb.h, or an errno
 *	value. A NULL pointer is EINVAL unless the function allows it. mdb_sync_errmsg() names
 *	the cause. A failed call leaves its outputs as they were.
 *
 *	One thread at a time may use a handle, and not from within its own callbacks. Any number
 *	of handles can share an environment. During a call the library has the environment's
 *	mdb_env_set_binding(), so that must be NULL, or the call is EBUSY.
 *
 *	Running out of memory ends the process. No callback may throw or longjmp().
 */
#ifndef AELMDB_SYNC_H
#define AELMDB_SYNC_H

#include <stddef.h>
#include <stdint.h>

#include "lmdb.h"

#if MDB_HASH_SIZE != 32
#error "aelmdb-sync needs an engine with a hash size of 32"
#endif

#ifdef __cplusplus
extern "C" {
#endif

/** @name Errors
 *	@{
 */

/** The peer's bytes break the protocol, or are of another version of it. */
#define MDB_SYNC_BAD_MESSAGE	(-30450)
/** A reconciliation has not finished within mdb_neg_set_max_rounds(). */
#define MDB_SYNC_TOO_MANY_ROUNDS	(-30451)
/** The peer has closed the connection, or the mirror has failed before. */
#define MDB_SYNC_CLOSED	(-30452)
/** The peer has given up, and mdb_sync_errmsg() has its reason. */
#define MDB_SYNC_PEER_FAILED	(-30453)
/** A guard has stopped the run, or the request can't be carried out. Nothing was written. */
#define MDB_SYNC_REFUSED	(-30454)

/** As mdb_strerror(), which does not know the codes above. */
const char *mdb_sync_strerror(int err);

/** Say why this thread's last failed call of this header failed, in one line of UTF-8. A peer's
 *	control characters are escaped. The text stays until the thread's next failure.
 */
const char *mdb_sync_errmsg(void);
/** @} */

/** @name Records
 *	A record is a timestamp, in any unit, and an id. Its key in a database is the big-endian
 *	timestamp and then the id. The value is yours, and so are mdb_put() and mdb_del().
 *	Ids must look random, as hashes do, and an id must have one timestamp on both sides.
 *	@{
 */

#define MDB_NEG_ID_SIZE	32
#define MDB_NEG_KEY_SIZE	40
/** Where the id starts in a key. */
#define MDB_NEG_ID_OFFSET	8
/** To adopt a database with such keys: mdb_agg_convert(txn, dbi, MDB_NEG_SCHEMA, MDB_NEG_ID_OFFSET). */
#define MDB_NEG_SCHEMA	(MDB_AGG_ENTRIES | MDB_AGG_HASHSUM | MDB_AGG_HASHSOURCE_FROM_KEY)

/** Open a database of records, under the rules of mdb_dbi_open(). Give it no comparator.
 *	@param name NULL for the unnamed database.
 *	@param flags 0, or MDB_CREATE, which creates it or gives an empty plain one the schema.
 *	@return MDB_INCOMPATIBLE if it is another kind of database.
 */
int mdb_neg_dbi_open(MDB_txn *txn, const char *name, unsigned int flags, MDB_dbi *dbi);

/** Write the #MDB_NEG_KEY_SIZE bytes of a record's key.
 *	@return EINVAL for the timestamp UINT64_MAX, which stands for infinity.
 */
int mdb_neg_key(uint64_t timestamp, const void *id, void *key);
/** @} */

/** @name Reconciliation
 *	The initiator and the responder pass messages to and fro, which you carry, until the
 *	initiator knows what each side lacks.
 *
 *	A handle keeps no transaction, so each call may have another, for reading or writing. With
 *	one snapshot throughout, the result is exactly the difference of the two snapshots.
 *	Otherwise a record that changes meanwhile may or may not be reported.
 *
 *	A message or list that a call gives belongs to the handle. It stays until the next call of
 *	mdb_neg_initiate(), _reconcile(), _respond(), _request(), _find() or _close().
 *
 *	The calls that read a database give MDB_INCOMPATIBLE if it is not one of records, and
 *	MDB_BAD_VALSIZE if they meet a key of another size. After #MDB_SYNC_BAD_MESSAGE the handle
 *	can take another message. Limit the length of incoming messages in your transport.
 *	@{
 */

/** One side of one reconciliation. Its first message decides which side it is. */
typedef struct MDB_neg MDB_neg;

/** Send lean messages, which any peer understands and which take a fraction of the bytes.
 *	All ids must be hashes. Without it, the bytes are those of the reference implementation.
 */
#define MDB_NEG_LEAN	0x1

/** @param flags 0 or #MDB_NEG_LEAN. The two sides need not agree. */
int mdb_neg_create(unsigned int flags, MDB_neg **neg);

/** Free a handle, or do nothing for NULL. */
void mdb_neg_close(MDB_neg *neg);

/** Limit the queries or replies that this side sends: at least 4096 bytes, or 0 for no limit. The default
 *	is 1 MiB. Like the next two, it is EINVAL once the handle has made or taken a message.
 */
int mdb_neg_set_frame_limit(MDB_neg *neg, size_t bytes);

/** Limit how many messages this side takes; 0 is no limit. The default is 100,000. */
int mdb_neg_set_max_rounds(MDB_neg *neg, uint64_t rounds);

/** Look only at timestamps from \b since to \b until, both included. Both sides should agree. */
int mdb_neg_set_window(MDB_neg *neg, uint64_t since, uint64_t until);

/** Become the initiator, and make the first query. */
int mdb_neg_initiate(MDB_neg *neg, MDB_txn *txn, MDB_dbi dbi, MDB_val *query);

/** At the initiator: take a reply, and make the next query. That is {0, NULL} once all
 *	differences are known.
 */
int mdb_neg_reconcile(MDB_neg *neg, MDB_txn *txn, MDB_dbi dbi, const MDB_val *reply, MDB_val *query);

/** Become or be the responder, and answer a query. */
int mdb_neg_respond(MDB_neg *neg, MDB_txn *txn, MDB_dbi dbi, const MDB_val *query, MDB_val *reply);

/** At the initiator: get the keys that the responder lacks, #MDB_NEG_KEY_SIZE bytes each, end to
 *	end. Each is there once, and later rounds add theirs at the end.
 */
int mdb_neg_have(const MDB_neg *neg, MDB_val *keys);

/** At the initiator: likewise get the ids that it lacks itself, #MDB_NEG_ID_SIZE bytes each. */
int mdb_neg_need(const MDB_neg *neg, MDB_val *ids);

/** At the initiator: ask for the records of all those ids, in a message for mdb_neg_find().
 *	The protocol does not tell their timestamps, so this says in which ranges they lie. It is
 *	our own message and not Negentropy's. Its first byte is 1, which no query's is. The frame
 *	limit does not cover it: it has 32 bytes for each id, and about 25 for each range.
 */
int mdb_neg_request(MDB_neg *neg, MDB_val *request);

/** At the responder: get the keys that a request asks for, end to end, with no index by id.
 *	Records that are gone are left out. It reads at most 512 records for each id.
 *	@return #MDB_SYNC_BAD_MESSAGE also if a range holds too many others for that.
 */
int mdb_neg_find(MDB_neg *neg, MDB_txn *txn, MDB_dbi dbi, const MDB_val *request, MDB_val *keys);
/** @} */

/** @name Mirroring
 *	A mirror makes a destination environment hold exactly what a source holds, in all its
 *	databases. The bytes sent follow the difference, and after mdb_agg_track() so does the time.
 *	One end starts and says what it wants, and the other accepts. The peer may also be the
 *	command `aelmdb serve`, or an `aelmdb mirror` whose `--rsh` leads to an end that accepts.
 *
 *	Then come any number of runs: each mdb_mirror_send() meets one mdb_mirror_receive() or
 *	mdb_mirror_compare(). After a run has failed, close the handle. Only after #MDB_OVERTAKEN
 *	may both ends try again.
 *
 *	The streams must be private, as those of ssh or TLS are. Nothing is encrypted or authenticated.
 *
 *	A run begins transactions of its own, so:
 *	- The calling thread must have none in that environment. Other threads can read and write.
 *	- It opens every database. As LMDB demands, no other transaction may meanwhile open one that
 *	  is not open yet, and nothing may close a handle: drop with mdb_drop_keeping_handle().
 *	  Runs take turns at opening among themselves.
 *	- The handles stay open. Leave room for the databases of both ends with mdb_env_set_maxdbs().
 *	  One that was dropped counts until you close its handle, or the environment.
 *	- It never moves the map. After mdb_env_set_reserve() that grows as needed. Otherwise a run
 *	  can fail with MDB_MAP_FULL or MDB_MAP_RESIZED, as your own transactions can.
 *	- It neither calls nor changes your comparators, and the copy keeps the source's order. A
 *	  source is refused if a comparator has changed the order in which it lists named databases.
 *	  Your handle of a named database that a run has dropped, or given other flags, is MDB_BAD_DBI.
 *	  Open it again, and set its comparators again.
 *	- Like any transaction it trusts the pages, so a damaged file can crash the process, unless
 *	  the environment has #MDB_UNTRUSTED or the mirror #MDB_MIRROR_VERIFY.
 *	- A destination takes keys of over 511 bytes only after mdb_env_allow_long_keys().
 *	@{
 */

/** One end of a connection. */
typedef struct MDB_mirror MDB_mirror;

/** This end's environment is only read. */
#define MDB_MIRROR_SOURCE	0x1
/** This end's environment is written, or compared. */
#define MDB_MIRROR_DESTINATION	0x2
/** Replace what the destination holds. Unless one of the ends has this flag, the destination
 *	must be empty in a connection's first run, so that swapped ends destroy nothing.
 */
#define MDB_MIRROR_OVERWRITE	0x4
/** There will be a run after each commit of the source, and not just one. */
#define MDB_MIRROR_FOLLOW	0x8
/** mdb_mirror_receive() only counts the differences. */
#define MDB_MIRROR_DRY_RUN	0x10
/** Check both files whole and trust no stored digest. What has rotted in the destination is mended. */
#define MDB_MIRROR_VERIFY	0x20
/** Give the destination no aggregates, so that stock LMDB reads it. */
#define MDB_MIRROR_PLAIN	0x40
/** Refuse a destination that something else has written since the last run. */
#define MDB_MIRROR_IF_UNCHANGED	0x80

/** What a run found and cost. */
typedef struct MDB_mirror_summary {
	uint64_t	su_added;	/**< records that only the source had */
	uint64_t	su_removed;	/**< records that only the destination had */
	uint64_t	su_changed;	/**< keys that had another value */
	uint64_t	su_databases;	/**< databases that only one end had, or that had other flags */
	uint64_t	su_bytes_sent;
	uint64_t	su_bytes_received;
} MDB_mirror_summary;

/** Wait for at least one byte, store at most \b size, and set \b done to their number, or to 0 at
 *	the end of the stream. A result other than 0, here and below, ends the call with that code.
 */
typedef int (MDB_mirror_read)(void *ctx, void *buffer, size_t size, size_t *done);

/** Send all the bytes, and hold none back. During a run, another thread calls it for heartbeats.
 *	That is never at once with another write, but may be with a read.
 */
typedef int (MDB_mirror_write)(void *ctx, const void *bytes, size_t size);

/** Take one change that leads from the destination to the source. Its bytes last until you
 *	return, and its ch_flags are 0.
 */
typedef int (MDB_mirror_report)(void *ctx, const MDB_change *change);

/** @param flags #MDB_MIRROR_SOURCE or #MDB_MIRROR_DESTINATION, and any of the others. */
int mdb_mirror_create(unsigned int flags, MDB_mirror **mirror);

/** Free a handle, or do nothing for NULL. The streams stay open; close them next. */
void mdb_mirror_close(MDB_mirror *mirror);

/** Talk over two file descriptors, which may be one socket. Writing raises no SIGPIPE. Like the
 *	next three, the call is EINVAL once the mirror has started or accepted.
 *	@param timeout_ms A call is ETIMEDOUT if no byte moves for this long; 0 waits for ever. Within a
 *	run and in mdb_mirror_await_commit(), a peer sends a heartbeat at least every two seconds.
 */
int mdb_mirror_set_fds(MDB_mirror *mirror, int input, int output, unsigned int timeout_ms);

/** Talk through callbacks, which see to time-outs. \b ctx may be NULL. */
int mdb_mirror_set_callbacks(MDB_mirror *mirror, MDB_mirror_read *input, MDB_mirror_write *output, void *ctx);

/** Look only at the databases that are added, and not at all. NULL is the unnamed one. */
int mdb_mirror_add_database(MDB_mirror *mirror, const char *name);

/** Refuse a run that would remove more records than this. */
int mdb_mirror_set_max_delete(MDB_mirror *mirror, uint64_t records);

/** Greet a peer that accepts, and tell it what is wanted. */
int mdb_mirror_start(MDB_mirror *mirror);

/** Answer a peer that starts.
 *	@param[out] flags This end's role, and those of the peer's options that concern it. It may be NULL.
 *	@return #MDB_SYNC_REFUSED if the peer wants this end's role for itself. EINVAL if this end
 *	has any option but #MDB_MIRROR_OVERWRITE at a destination, since those are the peer's to choose.
 */
int mdb_mirror_accept(MDB_mirror *mirror, unsigned int *flags);

/** At the source: offer the last commit, until the destination has finished with it. A writer
 *	with MDB_NOLOCK must pause meanwhile. Here and below, \b summary may be NULL.
 */
int mdb_mirror_send(MDB_mirror *mirror, MDB_env *env, MDB_mirror_summary *summary);

/** At the source: wait for a commit that has not been sent, and hold no snapshot meanwhile.
 *	@return MDB_NOTFOUND if there is none in that time; #MDB_SYNC_CLOSED if the peer has gone.
 */
int mdb_mirror_await_commit(MDB_mirror *mirror, MDB_env *env, unsigned int timeout_ms);

/** At the destination: wait for the source's next snapshot, and make the environment hold exactly
 *	that. It commits once, after the totals of both ends have matched, so readers see one whole
 *	snapshot or another. After an error nothing has changed, unless only the last word to the
 *	source was lost.
 *	@return #MDB_SYNC_REFUSED from a guard; MDB_CORRUPTED if it finds damage that it can't mend.
 */
int mdb_mirror_receive(MDB_mirror *mirror, MDB_env *env, MDB_mirror_summary *summary);

/** At the destination: wait for the source's next snapshot, and report how the environment
 *	differs from it. Nothing is written. \b ctx may be NULL.
 */
int mdb_mirror_compare(MDB_mirror *mirror, MDB_env *env, MDB_mirror_report *report, void *ctx,
	MDB_mirror_summary *summary);
/** @} */

#ifdef __cplusplus
}
#endif

#endif
