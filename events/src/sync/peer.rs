//! The end that asks.

use std::fmt;
use std::ops::RangeInclusive;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use aelmdb_mirror::Connection;
use aelmdb_negentropy::{Id, Initiator};

use super::differences::{Collector, Differences, IdList};
use super::frame::Frame;
use super::link::Link;
use super::options::options_for;
use super::server::serve;
use crate::error::{Error, Result};
use crate::progress::Progress;
use crate::store::{ALL_TIMES, Access, Added, Store};

/// The lengths of the client's greeting and of the server's.
const GREETING_LENS: (u64, u64) = (14, 15);

/// Which way a sync copies.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub enum Direction {
    /// Each side gets what it lacks.
    #[default]
    Both,
    /// From our store to the other side.
    Push,
    /// From the other side to our store.
    Pull,
}

/// What a sync copies. By default that is all that either side lacks.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SyncOptions {
    /// Which way.
    pub direction: Direction,
    /// Only the records of these times.
    pub times: RangeInclusive<u64>,
    /// Count what would be copied, and change nothing.
    pub dry_run: bool,
}

impl Default for SyncOptions {
    fn default() -> Self {
        Self {
            direction: Direction::Both,
            times: ALL_TIMES,
            dry_run: false,
        }
    }
}

/// What a sync did, or would do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Synced {
    /// The records that are new to the peer.
    pub pushed: u64,
    /// The records that are new to our store.
    pub pulled: u64,
    /// The ids that the two hold under different timestamps. Each has kept its own, so **the
    /// stores still differ** unless this is empty.
    pub conflicts: Vec<Id>,
    /// What it cost.
    pub traffic: Traffic,
}

/// What a conversation cost.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct Traffic {
    /// Negentropy's round trips.
    pub rounds: u64,
    /// All that this end wrote.
    pub bytes_sent: u64,
    /// All that this end read.
    pub bytes_received: u64,
}

/// Another store, for one comparison or sync: behind [`serve`] or `aelmdb serve`, or in this
/// process.
pub struct Peer {
    link: Link,
    version: u32,
    rounds: u64,
    is_over: bool,
    // Dropped after the link, whose end is what ends the thread.
    local_server: LocalServer,
}

struct LocalServer(Option<JoinHandle<()>>);

impl Peer {
    /// Asks the server at the other end of a [`Connection::client`] to open its store.
    pub fn connect(connection: Connection, access: Access) -> Result<Self> {
        let mut link = Link::new(connection);
        let version = link.greet(Some(Frame::Open(access)))?;
        match link.receive()? {
            Frame::Ready => Ok(Self {
                link,
                version,
                rounds: 0,
                is_over: false,
                local_server: LocalServer(None),
            }),
            other => Err(other.out_of_turn()),
        }
    }

    /// Serves `store` from a thread, so that local and remote stores behave alike.
    pub fn local(store: &Store) -> Result<Self> {
        let (ours, its) = Connection::pair(Duration::MAX, &store.options.stop);
        let store = store.clone();
        // Its failures reach us over the connection.
        let thread = thread::Builder::new().spawn(move || drop(serve(its, |_| Ok(store))))?;
        let server = LocalServer(Some(thread));
        let mut peer = Self::connect(ours, Access::Write)?;
        peer.local_server = server;
        Ok(peer)
    }

    /// Finds the ids of a time range that only `store` has, and those that only the peer has.
    pub fn compare(
        mut self,
        store: &Store,
        times: &RangeInclusive<u64>,
    ) -> Result<(Differences, Traffic)> {
        let found = self.reconcile(store, times);
        self.take_leave(found)
    }

    /// Copies to each side the records that it lacks. A sync that fails keeps what it has
    /// committed, and the next finishes.
    ///
    /// `progress` is first called when the differences are known.
    pub fn sync(
        mut self,
        store: &Store,
        options: &SyncOptions,
        progress: impl FnMut(Progress),
    ) -> Result<Synced> {
        let copied = self.copy_differences(store, options, progress);
        let ((pushed, pulled), traffic) = self.take_leave(copied)?;
        let mut conflicts = [pushed.conflicts, pulled.conflicts].concat();
        conflicts.sort_unstable();
        conflicts.dedup();
        Ok(Synced {
            pushed: pushed.count,
            pulled: pulled.count,
            conflicts,
            traffic,
        })
    }

    /// Returns what was added to the peer's store and to ours.
    fn copy_differences(
        &mut self,
        store: &Store,
        options: &SyncOptions,
        progress: impl FnMut(Progress),
    ) -> Result<(Added, Added)> {
        let Differences { have, need } = self.reconcile(store, &options.times)?;
        let sends = options.direction != Direction::Pull;
        let takes = options.direction != Direction::Push;
        let planned = |is_copied, ids: &IdList| Added {
            count: if is_copied { ids.count() } else { 0 },
            ..Added::default()
        };
        let (mut pushed, mut pulled) = (planned(sends, &have), planned(takes, &need));
        if options.dry_run {
            return Ok((pushed, pulled));
        }

        let advance = &mut Progress::counter(pushed.count + pulled.count, progress);
        // Pushing comes first, so that a read-only peer's refusal finds nothing changed.
        if sends {
            pushed = self.link.push(store, have, self.version >= 2, advance)?;
        }
        if takes {
            pulled = self.link.pull(store, need, &options.times, advance)?;
        }
        Ok((pushed, pulled))
    }

    /// Runs Negentropy to its end. Each round reads a fresh snapshot, and none is held in between.
    fn reconcile(&mut self, store: &Store, times: &RangeInclusive<u64>) -> Result<Differences> {
        let mut initiator = Initiator::new(options_for(store, times)?)?;
        let mut collector = Collector::new(&store.scratch_dir());
        let mut next = Some(store.read(|now| Ok(initiator.initiate(&now.storage(times)?)?))?);
        while let Some(message) = next {
            self.link.send(Frame::Query {
                times: times.clone(),
                message,
            })?;
            let answer = match self.link.receive()? {
                Frame::Answer(answer) => answer,
                other => return Err(other.out_of_turn()),
            };
            self.rounds += 1;
            next = store.read(|now| {
                let mut noted = Ok(());
                let next =
                    initiator.reconcile_streaming(&now.storage(times)?, &answer, |found| {
                        if noted.is_ok() {
                            noted = collector.note(found);
                        }
                    })?;
                noted.map(|()| next)
            })?;
        }
        collector.finish()
    }

    fn take_leave<T>(mut self, outcome: Result<T>) -> Result<(T, Traffic)> {
        self.is_over = matches!(outcome, Ok(_) | Err(Error::Link(_)));
        let value = outcome?;
        // All work has been acknowledged, so the peer need not hear this.
        self.link.finish(Frame::Done).ok();
        let traffic = Traffic {
            rounds: self.rounds,
            bytes_sent: GREETING_LENS.0 + self.link.bytes_sent,
            bytes_received: GREETING_LENS.1 + self.link.bytes_received,
        };
        Ok((value, traffic))
    }
}

impl Drop for Peer {
    /// A failure of our own is no reason for the server to report a lost client.
    fn drop(&mut self) {
        if !self.is_over {
            self.link.send(Frame::Done).ok();
        }
    }
}

impl Drop for LocalServer {
    fn drop(&mut self) {
        self.0.take().map(JoinHandle::join);
    }
}

impl fmt::Debug for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Peer").finish_non_exhaustive()
    }
}
