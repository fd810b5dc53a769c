//! A comparison or a sync with a relay, from the connection to the summary.

use std::fmt;

use aelmdb_events::{Collector, Differences, Direction, Store, Traffic};
use aelmdb_negentropy::{Id, Record};

use super::incomplete;
use super::options::{ClientOptions, SyncOptions};
use super::pull::pull;
use super::push::{prepare, push};
use super::reconcile::reconcile;
use super::relay::{Connection, Relay};
use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::report::{self, Report};
use crate::signed::preferring_signed;
use crate::summary::Summary;

/// A connection to a relay, for one comparison or one sync.
///
/// It slows down at a rate limit, connects again when the relay hangs up, and cuts the time range
/// when the relay caps a reconciliation. It holds no snapshot while it waits for the relay.
pub struct Client {
    url: String,
    options: ClientOptions,
    connection: Connection,
}

impl Client {
    /// Connects to a `ws://` or `wss://` URL.
    ///
    /// TLS trusts the system's roots, or else those in `SSL_CERT_FILE` or `SSL_CERT_DIR`.
    pub fn connect(url: &str, options: &ClientOptions) -> Result<Self> {
        match Connection::open(url, options) {
            Ok(connection) => Ok(Self {
                url: url.into(),
                options: options.clone(),
                connection,
            }),
            Err(_) if options.stop.is_requested() => Err(Error::Stopped),
            Err(cause) => Err(Error::Unreachable(format!(
                "cannot connect to {url}: {cause}"
            ))),
        }
    }

    /// Among the events that match, the ids that only the store has and those that only the relay
    /// has.
    pub fn compare(
        self,
        store: &Store,
        filter: &Filter,
        report: impl FnMut(Report<'_>) + Send,
    ) -> Result<(Differences, Traffic)> {
        let report = report::shared(report);
        let mut relay = Relay::new(self.url, self.options, self.connection, &report);
        let mut collector = Collector::new(&store.scratch_dir());
        reconcile(
            &mut relay,
            store,
            filter,
            |found| Ok(collector.note(found)?),
        )?;
        Ok((collector.finish()?, relay.close()))
    }

    /// Copies to each side the events that it lacks. Nothing is ever deleted.
    ///
    /// An event is stored only if we asked for it, the filter matches, and its id and signature are
    /// right. `Ok` means that the sync reached its end: [`Summary::check`] judges the events that
    /// were not copied. After an error, the next sync goes on from what was committed.
    pub fn sync(
        self,
        store: &Store,
        options: &SyncOptions,
        report: impl FnMut(Report<'_>) + Send,
    ) -> Result<Summary> {
        let (store, report) = (preferring_signed(store), report::shared(report));
        let mut summary = Summary::new(&self.url);
        let mut relay = Relay::new(self.url, self.options, self.connection, &report);
        let (have, need) = plan(&mut relay, &store, options)?;
        let filter = &options.filter;
        let copied = match options.dry_run {
            true => count(&store, &have, &need, &mut summary),
            false => copy(&mut relay, &store, filter, &have, need, &mut summary),
        };
        summary.ignored = relay.ignored;
        summary.traffic = relay.close();
        copied.inspect_err(|_| report(Report::CutShort(&summary)))?;
        Ok(summary)
    }
}

/// The records to push, and the ids to pull.
fn plan(relay: &mut Relay, store: &Store, options: &SyncOptions) -> Result<(Vec<Record>, Vec<Id>)> {
    let filter = &options.filter;
    let (mut have, mut need) = (Vec::new(), Vec::new());
    reconcile(relay, store, filter, |found| {
        have.extend_from_slice(found.have());
        need.extend_from_slice(found.need_ids());
        Ok(())
    })?;
    have.sort_unstable();
    if options.direction == Direction::Push {
        need.clear();
    } else if filter.is_time_alone() {
        let mut records = store.read(|now| incomplete::find(now, &filter.times()))?;
        // The relay can complete only those that it has too.
        records.retain(|record| have.binary_search(record).is_err());
        need.extend(records.iter().map(Record::id));
    }
    if options.direction == Direction::Pull {
        have.clear();
    }
    Ok((have, need))
}

/// Pulling comes first, so that a relay that objects to our events is archived all the same.
fn copy(
    relay: &mut Relay,
    store: &Store,
    filter: &Filter,
    have: &[Record],
    need: Vec<Id>,
    summary: &mut Summary,
) -> Result<()> {
    let (report, total) = (relay.report, (have.len() + need.len()) as u64);
    let mut done = 0;
    report(Report::Copying { done, total });
    let mut advance = |events| {
        done += events;
        report(Report::Copying { done, total });
    };
    if !need.is_empty() {
        pull(relay, store, need, filter, summary, &mut advance)?;
    }
    push(relay, store, have, summary, advance)
}

/// Counts what a sync would try to copy.
fn count(store: &Store, mut have: &[Record], need: &[Id], summary: &mut Summary) -> Result<()> {
    summary.pulled = need.len() as u64;
    while !have.is_empty() {
        summary.pushed += prepare(store, &mut have, summary)?.len() as u64;
    }
    Ok(())
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Client")
            .field("url", &self.url)
            .finish_non_exhaustive()
    }
}
