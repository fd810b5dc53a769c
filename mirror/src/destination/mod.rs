//! The destination's part: it asks until it knows every difference, and hands them to a sink.

mod comparison;
mod cuts;
mod guards;
mod merge;
mod plan;
mod preparation;
mod side;
mod sink;
mod task;
mod update;
mod writer;

use std::io;
use std::time::{Instant, SystemTime};

use aelmdb::{Environment, RoTransaction};

use self::comparison::Comparison;
use self::plan::Doubts;
use self::sink::{Counter, Pair, Reporter, Sink};
pub(crate) use self::update::Written;
use crate::catalogue::{self, Entry};
use crate::health::diagnose;
use crate::history::Journal;
use crate::index::Index;
use crate::link::Link;
use crate::message::{
    self, Catalogue, DESTINATION_SCAN, DONE, FULL_WIDTH, HISTORY_RUN, LINGERS, Total, additions,
};
use crate::snapshot::Table;
use crate::sums::Sums;
use crate::{Difference, Error, Request, Result, Scan, Snapshot, listing};

/// Bytes in a short hash at the first try. A collision costs a second one, at full width.
const FIRST_WIDTH: usize = 4;
/// Bytes in a short hash where differences are reported, and so can't be taken back.
const REPORT_WIDTH: usize = 8;

/// One run, from the source's catalogue on.
pub(crate) struct Run<'a, 'link> {
    link: &'a mut Link<'link>,
    request: &'a Request,
    sums: &'a mut Sums,
    catalogue: Catalogue,
    /// When that came.
    time: SystemTime,
    pub(crate) journal: Option<Journal<'a>>,
    /// By entry of the catalogue, once they have come.
    totals: Option<Vec<Total>>,
    doubts: Doubts,
    /// A database that is filled afresh was in the order of its flags, and its source is not.
    refill_leaves_order: bool,
    /// Later in a session, a wanted database may have been dropped from both sides.
    is_first: bool,
}

impl<'a, 'link> Run<'a, 'link> {
    /// Waits for the source to begin.
    pub(crate) fn begin(
        link: &'a mut Link<'link>,
        request: &'a Request,
        sums: &'a mut Sums,
        is_first: bool,
    ) -> Result<Self> {
        let mut catalogue = Catalogue::read(link, &request.databases)?;
        link.summary.source_scan = match link.has_additions {
            true => catalogue.scan,
            false => catalogue::source_scan(&catalogue.entries, false, Some(Scan::Untracked)),
        };
        for entry in catalogue.entries.iter_mut().filter(|_| request.plain) {
            entry.schema = None;
        }
        sums.use_secret(catalogue.secret)?;
        link.summary.rounds += 1;
        Ok(Run {
            link,
            request,
            sums,
            catalogue,
            time: SystemTime::now(),
            journal: None,
            totals: None,
            doubts: Doubts::default(),
            refill_leaves_order: false,
            is_first,
        })
    }

    pub(crate) fn source_permissions(&self) -> Option<u64> {
        self.catalogue.file.permissions
    }

    pub(crate) fn source_page_size(&self) -> Option<u64> {
        self.catalogue.file.page_size
    }

    /// Counts the differences.
    pub(crate) fn count(self, env: &Environment) -> Result<()> {
        self.read_only(env, |run, Snapshot { txn, tables }| {
            run.with_retry(|run, width| {
                Ok(run
                    .compare(Some(txn), tables, width, &mut Counter)?
                    .then_some(()))
            })
        })
    }

    pub(crate) fn report(
        self,
        env: &Environment,
        report: &mut dyn FnMut(Difference<'_>) -> io::Result<()>,
    ) -> Result<()> {
        self.read_only(env, |run, Snapshot { txn, tables }| {
            let mut reporter = Reporter { txn, report };
            while !run.compare(Some(txn), tables, REPORT_WIDTH, &mut reporter)? {}
            Ok(())
        })
    }

    fn read_only(
        mut self,
        env: &Environment,
        compare: impl FnOnce(&mut Self, &Snapshot<'_>) -> Result<()>,
    ) -> Result<()> {
        let snapshot = match self.request.verify {
            true => Snapshot::to_compare(env, true),
            false => Snapshot::summed(env, self.sums),
        };
        snapshot
            .and_then(|snapshot| snapshot.vouch_for(compare(&mut self, &snapshot)))
            .map_err(|error| listing::explain(diagnose(env, error)))
    }

    /// Makes attempts until one returns something. A collision or a wrong guess at an order costs one.
    fn with_retry<T>(
        &mut self,
        mut attempt: impl FnMut(&mut Self, usize) -> Result<Option<T>>,
    ) -> Result<T> {
        let mut width = FIRST_WIDTH;
        loop {
            match attempt(self, width) {
                Ok(Some(outcome)) => return Ok(outcome),
                Ok(None) => continue,
                Err(Error::Mismatch(_)) if width < FULL_WIDTH => width = FULL_WIDTH,
                Err(Error::Order(_)) if self.link.has_additions && !self.doubts.has_failed => {
                    self.link.has_met_unknown_order = true;
                }
                Err(error) => return Err(error),
            }
            self.doubts.has_failed = true;
        }
    }

    /// Returns `false` if the sink has to start again, since a database must be filled afresh.
    /// `txn` is needed if any database is comparable.
    fn compare(
        &mut self,
        txn: Option<&RoTransaction<'_>>,
        tables: &[Table],
        width: usize,
        sink: &mut impl Sink,
    ) -> Result<bool> {
        let Catalogue {
            secret, entries, ..
        } = &self.catalogue;
        self.link.skip_message()?;
        self.link.summary.forget_differences();
        self.link.summary.left_order = self.refill_leaves_order;
        let pairs = pairs(tables, entries, self.request, self.is_first)?;
        self.sums.databases = tables.len() + entries.len();

        let mut indexes: Vec<Option<Index<'_>>> = pairs.iter().map(|_| None).collect();
        let (start, mut scan_time) = (Instant::now(), self.sums.scan_time);
        if let Some(txn) = txn {
            if tables.iter().any(|table| !table.is_trusted) {
                self.sums.forget();
            }
            let sums = self.sums.prepare(txn, *secret)?;
            for (pair, index) in pairs.iter().zip(&mut indexes) {
                if let (Some(old), Some(new)) = (pair.comparable_old(), pair.new)
                    && index.insert(Index::new(txn, old, sums)?).was_scanned()
                    && sums.scan.is_some()
                {
                    let scan = &mut self.link.summary.destination_scan;
                    *scan = (*scan).max(Some(old.reason_to_scan(new)));
                }
            }
        }
        let totals = match &mut self.totals {
            Some(totals) => totals,
            none => none.insert(message::read_totals(self.link, entries)?),
        };
        scan_time += start.elapsed();
        let mut sides = side::sides(pairs, indexes, totals);
        let verify = self.request.verify;
        plan::choose(self.link, sink, &mut sides, totals, self.doubts, verify)?;
        let watched = sides.iter().filter(|side| side.plan.watches_order);
        let watched = Vec::from_iter(watched.map(|side| side.database));
        let outcome = Comparison::new(self.link, sink, *secret, width, sides).run();
        self.sums.scan_time = scan_time;
        let reordered = outcome?;
        for &database in &reordered {
            self.catalogue.entries[database].is_reordered = true;
            self.refill_leaves_order |= watched.binary_search(&database).is_ok();
        }
        Ok(reordered.is_empty())
    }
}

/// Ends a run: the source learns that its snapshot has arrived, and whether an empty message follows.
pub(crate) fn confirm(link: &mut Link<'_>, lingers: bool) -> Result<()> {
    link.put_number(DONE)?;
    message::write_counts(link)?;
    let scan = link.summary.destination_scan.map(|scan| scan as u64);
    let added = [
        (DESTINATION_SCAN, scan),
        (HISTORY_RUN, link.summary.history_run),
        (LINGERS, lingers.then_some(0)),
    ];
    additions::write(link, &added)
}

fn pairs<'a>(
    tables: &'a [Table],
    entries: &'a [Entry],
    request: &Request,
    is_first: bool,
) -> Result<Vec<Pair<'a>>> {
    let pairs = catalogue::pair(tables, entries, &request.databases);
    if is_first {
        catalogue::check_found(&pairs, &request.databases)?;
    }
    Ok(pairs)
}
