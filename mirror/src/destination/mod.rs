//! The destination's part: it asks until it knows every difference, and hands them to a sink.

mod comparison;
mod flusher;
mod merge;
mod preparation;
mod sink;
mod writer;

use std::io;

use aelmdb::{Environment, RoTransaction};

use self::comparison::Comparison;
use self::flusher::with_flusher;
use self::sink::{Counter, Pair, Reporter, Sink};
use self::writer::Writer;
use crate::catalogue::{self, Entry};
use crate::digests::Point;
use crate::index::{self, Index};
use crate::link::Link;
use crate::message::{self, Catalogue, DONE, FULL_WIDTH};
use crate::snapshot::{self, Table, commit_seen_by};
use crate::{Difference, Error, Name, Result, Snapshot};

/// Bytes in a short hash at the first try. A collision costs a second one, at full width.
const FIRST_WIDTH: usize = 4;
/// Bytes in a short hash where differences are reported, and so can't be taken back.
const REPORT_WIDTH: usize = 8;

/// One run, from the source's catalogue on.
pub(crate) struct Run<'a, 'link> {
    link: &'a mut Link<'link>,
    catalogue: Catalogue,
    /// By entry of the catalogue, once they have come.
    totals: Option<Vec<Point>>,
    wanted: &'a [Name],
    /// Later in a session, a wanted database may have been dropped from both sides.
    is_first: bool,
}

impl<'a, 'link> Run<'a, 'link> {
    /// Waits for the source to begin.
    pub(crate) fn begin(
        link: &'a mut Link<'link>,
        wanted: &'a [Name],
        is_first: bool,
    ) -> Result<Self> {
        let catalogue = Catalogue::read(link, wanted)?;
        link.summary.rounds += 1;
        Ok(Run {
            link,
            catalogue,
            totals: None,
            wanted,
            is_first,
        })
    }

    /// Makes `env` equal to the source's snapshot, in one transaction.
    pub(crate) fn write(mut self, env: &Environment, may_overwrite: bool) -> Result<()> {
        self.with_retry(|run, width| {
            while !run.try_write(env, may_overwrite, width)? {}
            Ok(())
        })?;
        self.finish()
    }

    /// Counts the differences.
    pub(crate) fn count(mut self, env: &Environment) -> Result<()> {
        let Snapshot { txn, tables } = &Snapshot::of(env)?;
        self.with_retry(|run, width| run.compare(Some(txn), tables, width, &mut Counter))?;
        self.finish()
    }

    pub(crate) fn report(
        mut self,
        env: &Environment,
        report: &mut dyn FnMut(Difference<'_>) -> io::Result<()>,
    ) -> Result<()> {
        let Snapshot { txn, tables } = &Snapshot::of(env)?;
        self.compare(
            Some(txn),
            tables,
            REPORT_WIDTH,
            &mut Reporter { txn, report },
        )?;
        self.finish()
    }

    fn with_retry(
        &mut self,
        mut attempt: impl FnMut(&mut Self, usize) -> Result<()>,
    ) -> Result<()> {
        match attempt(self, FIRST_WIDTH) {
            Err(Error::Mismatch(_)) => attempt(self, FULL_WIDTH),
            result => result,
        }
    }

    /// Returns `false`, with nothing written, if it has to start again: another writer created or
    /// dropped a database before we had the write lock, the map had to move in order to grow, or
    /// stale handles had to make room.
    fn try_write(&mut self, env: &Environment, may_overwrite: bool, width: usize) -> Result<bool> {
        let (commit, mut tables) = {
            let snapshot = Snapshot::of(env)?;
            (snapshot.commit(), Some(snapshot.tables))
        };
        let outcome = env.with_whole_rw_txn(|txn, opener| {
            // Starting again after every commit of another writer might never end.
            let tables = match (tables.take(), env.begin_ro_txn()?) {
                (Some(tables), now) if commit_seen_by(&now) != commit => {
                    snapshot::refresh(&now, tables)?
                }
                (tables, _) => tables,
            };
            let Some(tables) = tables else {
                return Ok(false);
            };
            if !may_overwrite && env.stat()?.entries() > 0 {
                return Err(Error::NotEmpty);
            }
            with_flusher(env, |flusher| {
                let pairs = pairs(&tables, &self.catalogue.entries, self.wanted, self.is_first)?;
                let mut writer = Writer::new(txn, opener, flusher);
                writer.make_way(&tables, &pairs, self.catalogue.secret)?;
                // Under the write lock a reader sees what the writer started from, and goes on
                // seeing it. Without one, the unnamed database is free to take another order.
                let needs_reader = pairs.iter().any(Pair::is_comparable);
                let reader = needs_reader.then(|| env.begin_ro_txn()).transpose()?;
                self.compare(reader.as_ref(), &tables, width, &mut writer)
            })?;
            Ok(true)
        });
        match outcome {
            Err(Error::Database(aelmdb::Error::DbsFull)) if env.close_stale_dbs()? => Ok(false),
            outcome => outcome,
        }
    }

    /// `txn` is needed if any database is comparable.
    fn compare(
        &mut self,
        txn: Option<&RoTransaction<'_>>,
        tables: &[Table],
        width: usize,
        sink: &mut impl Sink,
    ) -> Result<()> {
        let Catalogue { secret, entries } = &self.catalogue;
        self.link.skip_message()?;
        self.link.summary.forget_differences();
        let pairs = pairs(tables, entries, self.wanted, self.is_first)?;

        let mut indexes: Vec<Option<Index<'_>>> = pairs.iter().map(|_| None).collect();
        if let Some(txn) = txn {
            let spacing = index::spacing(txn, pairs.iter().filter_map(Pair::comparable_old))?;
            for (pair, index) in pairs.iter().zip(&mut indexes) {
                if let Some(table) = pair.comparable_old() {
                    *index = Some(Index::new(txn, table, *secret, spacing)?);
                }
            }
        }
        let totals = match &mut self.totals {
            Some(totals) => totals,
            none => none.insert(message::read_totals(self.link, entries)?),
        };
        Comparison::new(self.link, sink, *secret, width, pairs, indexes, totals).run()
    }

    fn finish(self) -> Result<()> {
        self.link.put_number(DONE)?;
        message::write_counts(self.link)?;
        self.link.end_message()
    }
}

fn pairs<'a>(
    tables: &'a [Table],
    entries: &'a [Entry],
    wanted: &[Name],
    is_first: bool,
) -> Result<Vec<Pair<'a>>> {
    let pairs = catalogue::pair(tables, entries, wanted);
    if is_first {
        catalogue::check_found(&pairs, wanted)?;
    }
    Ok(pairs)
}
