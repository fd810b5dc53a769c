//! The store as all connections share it. No call returns with a snapshot still open.

use std::ops::RangeInclusive;
use std::sync::Mutex;

use aelmdb_events::{Added, Event, Snapshot, Store};
use aelmdb_negentropy::{Record, Storage};

use super::census::Census;
use super::gate::{Budget, Gate, Turn, lock};
use super::limits::MAX_MATCHES_IN_ALL;
use super::options::ServerOptions;
use super::refusal::Refusal;
use super::remainder::Remainder;
use crate::cores::CORES;
use crate::error::Error;
use crate::filter::Filter;
use crate::report::{Report, Reporter};
use crate::scan::{STEP, Scan};

/// Leaves most of LMDB's 126 reader slots to other processes.
const MAX_SNAPSHOTS: usize = 32;

pub struct Archive {
    store: Store,
    census: Mutex<Census>,
    snapshots: Gate,
    long_work: Gate,
    max_scan: u64,
    is_writable: bool,
    report: Box<Reporter<'static>>,
    /// The scanned matches that reconciliations keep in memory.
    pub matches: Budget,
}

impl Archive {
    pub fn new(
        store: Store,
        census: Census,
        options: &ServerOptions,
        report: Box<Reporter<'static>>,
    ) -> Self {
        Self {
            is_writable: options.writable && store.is_writable(),
            store,
            census: Mutex::new(census),
            snapshots: Gate::new(MAX_SNAPSHOTS),
            long_work: Gate::new(CORES.min(MAX_SNAPSHOTS / 2)),
            max_scan: options.max_scan,
            report,
            matches: Budget::new(MAX_MATCHES_IN_ALL),
        }
    }

    pub fn is_writable(&self) -> bool {
        self.is_writable
    }

    /// Tells the operator.
    pub fn report(&self, error: Error) {
        (self.report)(Report::ServerError(&error));
    }

    /// A failure of the store. Its cause may name paths, so only the operator sees it.
    pub fn failure(&self, error: aelmdb_events::Error) -> Refusal {
        self.report(error.into());
        Refusal::new("error", "the archive's store has failed")
    }

    /// Scans and signature checks take turns, a few milliseconds each, so that they leave
    /// processor time and snapshots to quick requests.
    pub fn turn_for_long_work(&self) -> Turn<'_> {
        self.long_work.enter()
    }

    pub fn read<T>(
        &self,
        read: impl FnOnce(&Snapshot) -> aelmdb_events::Result<T>,
    ) -> Result<T, Refusal> {
        let _turn = self.snapshots.enter();
        self.store.read(read).map_err(|error| self.failure(error))
    }

    /// Lets `read` see the signed events of a time range, through the aggregates.
    pub fn read_times<T>(
        &self,
        times: &RangeInclusive<u64>,
        read: impl FnOnce(&dyn Storage) -> T,
    ) -> Result<T, Refusal> {
        // Each of a busy server's rounds comes here, so those can't all look at every unsigned record.
        self.read_with_census(true, Census::unsigned, |now, unsigned| {
            let all = now.storage(times)?;
            let signed = Remainder::new(&all, &unsigned, times);
            Ok(match signed.left_out() {
                0 => read(&all),
                _ => read(&signed),
            })
        })
    }

    /// Gives `read` a snapshot, and what `consult` takes from that snapshot's census.
    fn read_with_census<C, T>(
        &self,
        may_lag: bool,
        consult: impl FnOnce(&Census) -> C,
        read: impl FnOnce(&Snapshot, C) -> aelmdb_events::Result<T>,
    ) -> Result<T, Refusal> {
        // Locking first keeps the census from being taken back to an older snapshot.
        let mut census = lock(&self.census);
        self.read(move |now| {
            census.update(now, may_lag)?;
            let consulted = consult(&census);
            drop(census);
            read(now, consulted)
        })
    }

    /// The matches of each filter in turn. `go_on` hears around each step how many there are, and
    /// may end the scan.
    pub fn scan_all(
        &self,
        filters: &[Filter],
        mut go_on: impl FnMut(usize) -> Result<(), Refusal>,
    ) -> Result<Vec<Record>, Refusal> {
        let (mut records, mut examined) = (Vec::new(), 0);
        for filter in filters {
            let earlier = records.len();
            records.extend(self.scan(filter, &mut examined, |found| go_on(earlier + found))?);
        }
        Ok(records)
    }

    /// `examined` counts the records read for the whole request.
    fn scan(
        &self,
        filter: &Filter,
        examined: &mut u64,
        mut go_on: impl FnMut(usize) -> Result<(), Refusal>,
    ) -> Result<Vec<Record>, Refusal> {
        let check_work = |records: u64| match *examined + records <= self.max_scan {
            true => Ok(()),
            false => Err(Refusal::blocked(format_args!(
                "too many records to scan, over {}; narrow since and until",
                self.max_scan
            ))),
        };
        if filter.ids.is_none() && filter.authors.is_none() && filter.limit.is_none() {
            check_work(self.read(|now| Ok(now.storage(&filter.times())?.size()?))?)?;
        }
        let mut scan = Scan::new(filter);
        go_on(0)?;
        while !scan.is_done() {
            self.step(&mut scan, filter)?;
            check_work(scan.examined())?;
            go_on(scan.found())?;
        }
        *examined += scan.examined();
        Ok(scan.finish())
    }

    fn step(&self, scan: &mut Scan, filter: &Filter) -> Result<(), Refusal> {
        if filter.ids.is_some() {
            return self.read(|now| scan.step(now));
        }
        let (_turn, bounds) = (self.turn_for_long_work(), scan.unexamined());
        match &filter.authors {
            Some(_) => self.read_with_census(
                false,
                |census| census.authors().newest(filter, bounds, STEP),
                |now, records| scan.step_through(now, &records),
            ),
            None => self.read(|now| scan.step(now)),
        }
    }

    /// Returns after the commit.
    pub fn add(&self, events: &[Event]) -> Result<Added, Refusal> {
        let added = self
            .store
            .add(events)
            .map_err(|error| self.failure(error))?;
        if added.completed > 0 {
            lock(&self.census).expect_completed();
        }
        Ok(added)
    }
}
