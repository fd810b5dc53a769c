//! Reading a history that others may be adding to, merging and pruning, and that may be damaged.

use std::collections::BTreeSet;
use std::io;
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::SystemTime;

use aelmdb::Stop;

use super::chain::Chain;
use super::format::{FileReader, Name, Run};
use super::listing::{Listing, culprit, is_outdated};
use crate::{Error, Result};

/// It bounds the memory of a proof.
const RUNS_AT_ONCE: u64 = 1 << 18;

/// What a look at a whole [`History`](crate::History) has found.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Overview {
    /// How many runs were shown.
    pub runs: u64,
    /// How many files it has.
    pub files: u64,
    /// Their size.
    pub bytes: u64,
    /// An [`Error::BrokenHistory`] for each file that is missing, cut or damaged.
    pub faults: Vec<Error>,
}

pub(super) struct Survey<'a> {
    pub(super) dir: &'a Path,
    pub(super) stop: &'a Stop,
    /// The files that were found to be broken.
    pub(super) shunned: BTreeSet<Name>,
    pub(super) faults: Vec<Error>,
}

impl<'a> Survey<'a> {
    pub(super) fn new(dir: &'a Path, stop: &'a Stop) -> Self {
        Survey {
            dir,
            stop,
            shunned: BTreeSet::new(),
            faults: Vec::new(),
        }
    }

    pub(super) fn listing(&self) -> Result<Listing> {
        let listing = Listing::read(self.dir, &self.shunned)?;
        match listing.names.is_empty() {
            true => Err(Error::Unsupported(format!(
                "no history at {}; give the directory that `mirror --history` wrote",
                self.dir.display()
            ))),
            false => Ok(listing),
        }
    }

    /// Gets ready to try again without the file that an error names, or else returns the error.
    pub(super) fn shun(&mut self, error: Error) -> Result<()> {
        match culprit(&error) {
            Some(_) if is_outdated(&error) => Ok(()),
            Some(name) if self.shunned.insert(name) => {
                self.faults.push(error);
                Ok(())
            }
            _ => Err(error),
        }
    }

    /// Opens the files that lead to a run.
    pub(super) fn open(&self, run: u64) -> Result<Chain<'a>> {
        loop {
            let listing = self.listing()?;
            match Chain::open(self.dir, listing.line_of(run)?.up_to(run), 0, self.stop) {
                Err(error) if is_outdated(&error) => {}
                opened => return opened,
            }
        }
    }

    /// Takes `visit` through the runs from `next` on, until it returns `false`. It is called again
    /// for what is left of its runs after it has met a broken file.
    fn walk(
        &mut self,
        mut next: u64,
        mut visit: impl FnMut(&Chain<'_>, RangeInclusive<u64>) -> Result<bool>,
    ) -> Result<()> {
        let mut listing = self.listing()?;
        // A follower may add runs more quickly than they are read.
        let newest = listing.newest();
        while let Some(line) = listing.lines.iter().find(|line| line.last >= next)
            && next <= newest
        {
            let first = next.max(line.first());
            let last = line.last.min(first + RUNS_AT_ONCE - 1);
            let chain = Chain::open(self.dir, line.up_to(last), 0, self.stop);
            match chain.and_then(|chain| visit(&chain, first..=last)) {
                Ok(true) => next = last + 1,
                Ok(false) => break,
                Err(error) => {
                    self.shun(error)?;
                    listing = self.listing()?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn overview(
        mut self,
        proves: bool,
        mut visit: impl FnMut(&Run) -> io::Result<()>,
    ) -> Result<Overview> {
        let (mut overview, mut shown, mut proven) = (Overview::default(), 0, BTreeSet::new());
        self.walk(1, |chain, runs| {
            if proves {
                chain.prove(runs.clone(), |_| Ok(()))?;
                proven.extend(chain.files().iter().map(FileReader::name));
            }
            chain.for_each_run(runs, |run| {
                if run.number > shown {
                    (shown, overview.runs) = (run.number, overview.runs + 1);
                    visit(run)?;
                }
                Ok(())
            })?;
            Ok(true)
        })?;
        let listing = self.listing()?;
        for &name in &listing.names {
            let path = listing.path(name);
            if let Ok(file) = path.metadata() {
                (overview.files, overview.bytes) =
                    (overview.files + 1, overview.bytes + file.len());
            }
            if proves && !proven.contains(&name) && !self.shunned.contains(&name) {
                let checked = FileReader::open(path, name).and_then(|file| file.check(self.stop));
                checked.or_else(|error| self.shun(error))?;
            }
        }
        overview.faults = listing.missing();
        overview.faults.append(&mut self.faults);
        Ok(overview)
    }

    /// The last run before the first that came after `time`, from the base on. One that is dated further
    /// ahead than `time` lies back tells nothing, and must not keep all others from being dropped.
    pub(super) fn last_of_runs_up_to(&mut self, time: SystemTime, base: u64) -> Result<u64> {
        let (mut last, mut has_passed) = (0, false);
        let horizon = SystemTime::now() + time.elapsed().unwrap_or_default();
        self.walk(base, |chain, runs| {
            chain.for_each_run(runs, |run| {
                has_passed |= time < run.time && run.time <= horizon;
                if run.time <= time && !has_passed {
                    last = run.number;
                }
                Ok(())
            })?;
            Ok(!has_passed)
        })?;
        Ok(last)
    }

    /// The run that was the newest at `time`. One run with a wrong time does not mislead it.
    pub(super) fn run_at(&mut self, time: SystemTime) -> Result<u64> {
        let (mut found, mut next_is_known) = (None::<Run>, false);
        let newest = self.listing()?.newest();
        self.walk(1, |chain, runs| {
            chain.for_each_run(runs, |run| {
                if run.time <= time && found.is_none_or(|found| found.time <= run.time) {
                    (found, next_is_known) = (Some(*run), run.number >= newest);
                }
                next_is_known |= found.is_some_and(|found| found.number + 1 == run.number);
                Ok(())
            })?;
            Ok(true)
        })?;
        // The others can't be read, so the one that is wanted may be among them.
        let unknown = match found {
            Some(found) if next_is_known => return Ok(found.number),
            Some(found) => found.number + 1,
            None => self.listing()?.base().unwrap_or(1),
        };
        self.shunned.clear();
        self.faults.clear();
        match (
            self.open(unknown).and_then(|chain| chain.run(unknown)),
            found,
        ) {
            (Err(error), _) => Err(self.with_last_sound_run(error, unknown)),
            (Ok(_), Some(found)) => Ok(found.number),
            (Ok(first), None) => Err(Error::Unsupported(format!(
                "that time is {:.3} seconds before run {unknown}, with which the history begins",
                first
                    .time
                    .duration_since(time)
                    .unwrap_or_default()
                    .as_secs_f64()
            ))),
        }
    }

    /// Adds to a broken file's error the last run up to `wanted` that is proven without it.
    pub(super) fn with_last_sound_run(&mut self, error: Error, wanted: u64) -> Error {
        self.shunned.extend(culprit(&error));
        let Error::BrokenHistory {
            file, mut fault, ..
        } = error
        else {
            return error;
        };
        let found = self.last_sound_run(wanted);
        if let Ok(None) = found {
            fault += &format!("; no run up to {wanted} can be restored without it");
        }
        Error::BrokenHistory {
            file,
            fault,
            last_sound_run: found.ok().flatten(),
        }
    }

    fn last_sound_run(&mut self, wanted: u64) -> Result<Option<u64>> {
        while let Some(line) = self.listing()?.line_up_to(wanted) {
            let run = line.last.min(wanted);
            match (self.open(run)).and_then(|chain| chain.prove(run..=run, |_| Ok(()))) {
                Ok(()) => return Ok(Some(run)),
                Err(error) => self.shun(error)?,
            }
        }
        Ok(None)
    }
}
