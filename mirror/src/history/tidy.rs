//! Keeping a history's files few, its restores short and its runs within their retention.
//!
//! Each step adds one file that makes others needless. Only then are those deleted.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::{Duration, SystemTime};

use aelmdb::Stop;

use super::chain::Chain;
use super::desk::Desk;
use super::format::{Kind, Name};
use super::listing::{Line, Listing};
use super::survey::Survey;
use super::sweep::Sweeper;
use crate::error::Context;
use crate::files::Ownership;
use crate::{Error, Result};

/// So many small files become one.
const FIRST_FAN: usize = 64;
/// And so many merged ones of a similar number of runs.
const FAN: usize = 8;
/// A new full copy is due when the changes since the last are this many times its size.
const CHANGES_PER_COPY: u64 = 2;
/// Fewer bytes are restored in no time.
const LEAST_CHANGES: u64 = 16 << 20;

#[derive(Clone, Copy)]
pub(super) struct Retention {
    keep: Duration,
    /// No run is dropped before one could have been for this long.
    slack: Duration,
}

impl Retention {
    pub(super) fn exact(keep: Duration) -> Retention {
        let slack = Duration::ZERO;
        Retention { keep, slack }
    }

    pub(super) fn lazy(keep: Duration) -> Retention {
        let slack = keep / 4;
        Retention { keep, slack }
    }
}

/// A file to write, from some others.
struct Step {
    name: Name,
    sources: Vec<Name>,
}

pub(super) struct Tidier<'a> {
    survey: Survey<'a>,
    retention: Option<Retention>,
    pub(super) sweeper: Sweeper,
}

impl<'a> Tidier<'a> {
    pub(super) fn new(dir: &'a Path, retention: Option<Retention>, stop: &'a Stop) -> Self {
        Tidier {
            survey: Survey::new(dir, stop),
            retention,
            sweeper: Sweeper::default(),
        }
    }

    /// Does all that is due. It works around broken files, and returns those that are news.
    pub(super) fn pass(&mut self, desk: &mut Desk) -> Result<Vec<Error>> {
        let mut may_prune = true;
        loop {
            match self.step(desk, &mut may_prune) {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => self.survey.shun(error)?,
            }
        }
        Ok(std::mem::take(&mut self.survey.faults))
    }

    fn step(&mut self, desk: &mut Desk, may_prune: &mut bool) -> Result<bool> {
        let base = self.sweep(self.survey.stop)?.base().unwrap_or_default();
        let base_run = match *may_prune {
            true => self.run_for_new_base(base)?,
            false => None,
        };
        // That may have met broken files.
        let listing = self.survey.listing()?;
        let new_base = base_run.and_then(|run| {
            Some(Step {
                name: Name::of_run(run, Kind::Base),
                sources: listing.line_of(run).ok()?.up_to(run).into(),
            })
        });
        // A name that has failed is not written again, or the same failure might never end.
        let mut steps = new_base.into_iter().chain(merges(&listing));
        let Some(Step { name, sources }) =
            steps.find(|step| !self.survey.shunned.contains(&step.name))
        else {
            return Ok(false);
        };
        let from = if name.is_full() { 0 } else { name.first - 1 };
        let chain = Chain::open(self.survey.dir, &sources, from, self.survey.stop)?;
        let file = desk.begin()?;
        let owners = chain
            .files()
            .iter()
            .flat_map(|source| source.file.metadata());
        if let Some(ownership) = owners
            .map(|it| Ownership::of(&it))
            .reduce(Ownership::narrowed)
        {
            // The mode is set even if we may not give the file away.
            ownership.give(&file).ok();
        }
        let flushed = chain.write(file, name)?.sync_all();
        flushed.with_context(|| desk.trouble())?;
        desk.publish(name)?;
        *may_prune &= name.kind != Kind::Base;
        Ok(true)
    }

    /// The run at the start of the time that is kept, if it is time to make that the base.
    fn run_for_new_base(&mut self, base: u64) -> Result<Option<u64>> {
        let Some(Retention { keep, slack }) = self.retention else {
            return Ok(None);
        };
        let mut run_of_age = |age| {
            let time = SystemTime::now().checked_sub(age);
            let time = time.filter(|&time| time >= SystemTime::UNIX_EPOCH);
            let run = time.map(|time| self.survey.last_of_runs_up_to(time, base));
            Ok(run.transpose()?.filter(|&run| run > base))
        };
        if !slack.is_zero() && run_of_age(keep.saturating_add(slack))?.is_none() {
            return Ok(None);
        }
        run_of_age(keep)
    }

    fn sweep(&mut self, stop: &Stop) -> Result<Listing> {
        let listing = self.survey.listing()?;
        let oldest_kept = (self.retention).and_then(|it| SystemTime::now().checked_sub(it.keep));
        (self.sweeper.sweep(&listing, oldest_kept, stop)).map(|()| listing)
    }

    /// Deletes the files that were left for their grace, even after a stop.
    pub(super) fn close(mut self, _desk: &Desk) {
        (self.sweeper.grace, self.sweeper.is_hurried) = (Duration::ZERO, true);
        self.sweep(&Stop::new()).ok();
    }

    /// Whether the newest run needs a file that was found to be broken.
    pub(super) fn has_lost_newest(&self) -> bool {
        // A restore has yet to hear of them, and so may choose one where others would do.
        let is_sound = |line: &Line| {
            !line
                .files
                .iter()
                .any(|name| self.survey.shunned.contains(name))
        };
        let listing = Listing::read(self.survey.dir, &BTreeSet::new());
        listing.is_ok_and(|it| !it.line_of(it.newest()).is_ok_and(is_sound))
    }

    /// Gives the broken files another chance, since they may have been mended.
    pub(super) fn forgive(&mut self) {
        self.survey.shunned.clear();
    }
}

/// The next one of each line.
fn merges(listing: &Listing) -> impl Iterator<Item = Step> {
    let merge = |line: &Line, sources: &[Name]| Step {
        name: Name::changes(
            sources[0].first.max(line.first() + 1),
            sources[sources.len() - 1].last,
        ),
        sources: sources.into(),
    };
    let newest = listing.newest();
    listing.kept_lines().iter().filter_map(move |line| {
        let (full, changes) = (line.files[0], &line.files[1..]);
        let is_closed = line.last < newest;
        if full.kind == Kind::Base && changes.first().is_some_and(|it| it.first <= full.first) {
            // It still holds runs that have been dropped.
            return Some(merge(line, &changes[..1]));
        }
        let mut groups = changes.chunk_by(|a, b| rank(*a) == rank(*b));
        let fan = |group: &[Name]| if rank(group[0]) == 0 { FIRST_FAN } else { FAN };
        if let Some(group) = groups.find_map(|group| group.get(..fan(group))) {
            return Some(merge(line, group));
        }
        if is_closed && changes.len() > FAN {
            return Some(merge(line, changes));
        }
        let size = |name: &Name| listing.path(*name).metadata().map_or(0, |file| file.len());
        let limit = || (CHANGES_PER_COPY * size(&full)).max(LEAST_CHANGES);
        (!is_closed && changes.iter().map(size).sum::<u64>() >= limit()).then(|| Step {
            name: Name::of_run(line.last, Kind::Full),
            sources: line.files.clone(),
        })
    })
}

/// How many merges make a file of so many runs.
fn rank(name: Name) -> u32 {
    let merged = (name.runs() / FIRST_FAN as u64).checked_ilog(FAN as u64);
    merged.map_or(0, |further| further + 1)
}
