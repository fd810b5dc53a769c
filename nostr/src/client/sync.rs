//! A comparison or a sync with a relay, from the connection to the summary.

use std::{fmt, mem};

use aelmdb_events::{Collector, Differences, Direction, Store, Traffic};
use aelmdb_negentropy::{Id, Record};

use super::fetch::fetch;
use super::find::find;
use super::incomplete;
use super::offer::prepare;
use super::options::{ClientOptions, SyncOptions};
use super::pull::pull;
use super::push::push;
use super::relay::{Connection, Relay};
use super::survey::Found;
use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::report::{self, Report};
use crate::signed::preferring_signed;
use crate::summary::{self, Summary};

/// A connection to a relay, for one comparison or one sync.
///
/// It slows down at a rate limit, and connects again when the relay hangs up. It finds the events
/// behind a cap, be that silent or not, and pages through `REQ` if the relay lacks NIP-77. It holds
/// no snapshot while it waits for the relay.
pub struct Client {
    url: String,
    options: ClientOptions,
    connection: Connection,
}

impl Client {
    /// Connects to a `ws://` or `wss://` URL. While the relay answers HTTP 429 or 503, it tries again for
    /// the [time-out](ClientOptions::timeout).
    ///
    /// TLS trusts the system's roots, or else those in `SSL_CERT_FILE` or `SSL_CERT_DIR`.
    pub fn connect(url: &str, options: &ClientOptions) -> Result<Self> {
        match Connection::open_first(url, options) {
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
    /// has. It fails with [`Error::Incomplete`] if the relay may have more than it lists.
    pub fn compare(
        self,
        store: &Store,
        filter: &Filter,
        report: impl FnMut(Report<'_>) + Send,
    ) -> Result<(Differences, Traffic)> {
        let (url, report) = (self.url.clone(), report::shared(report));
        let mut relay = Relay::new(self.url, self.options, self.connection, &report);
        let found = find(&mut relay, store, filter, None)?;
        summary::check_crowding(&url, &found.crowded_seconds)?;
        let mut collector = Collector::new(&store.scratch_dir());
        collector.note_once(&found.have, &found.need)?;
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
        let copied = run(&mut relay, &store, options, &mut summary);
        summary.ignored = relay.ignored;
        summary.traffic = relay.close();
        copied.inspect_err(|_| report(Report::CutShort(&summary)))?;
        Ok(summary)
    }
}

fn run(
    relay: &mut Relay,
    store: &Store,
    options: &SyncOptions,
    summary: &mut Summary,
) -> Result<()> {
    let (filter, pulls) = (&options.filter, options.direction != Direction::Push);
    let pulled = (pulls && !options.dry_run).then_some(&mut *summary);
    let mut found = find(relay, store, filter, pulled)?;
    if pulls {
        summary.crowded_seconds = mem::take(&mut found.crowded_seconds);
    } else {
        // All that the relay does not list is offered, so a push is complete in those seconds too.
        found.need.clear();
    }
    if pulls && filter.is_time_alone() {
        let mut records = store.read(|now| incomplete::find(now, &filter.times()))?;
        // The relay can complete only those that it has too.
        records.retain(|record| found.have.binary_search(record).is_err());
        found.need.extend(records.iter().map(Record::id));
    }
    if options.direction == Direction::Pull {
        found.have.clear();
    }
    match options.dry_run {
        true => count(store, &found.have, &found.need, summary),
        false => copy(relay, store, filter, found, summary),
    }
}

/// Pulling comes first, so that a relay that objects to our events is archived all the same.
fn copy(
    relay: &mut Relay,
    store: &Store,
    filter: &Filter,
    found: Found,
    summary: &mut Summary,
) -> Result<()> {
    let (report, total) = (relay.report, (found.have.len() + found.need.len()) as u64);
    let mut done = 0;
    report(Report::Copying { done, total });
    let mut advance = |events| {
        done += events;
        report(Report::Copying { done, total });
    };
    if !found.need.is_empty() {
        pull(store, summary, &mut advance, |batch, summary| {
            fetch(
                relay,
                (found.need, found.shares_any),
                filter,
                batch,
                summary,
            )
        })?;
    }
    push(relay, store, &found.have, summary, advance)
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
