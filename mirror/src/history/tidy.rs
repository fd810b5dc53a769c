//! Keeping a history's files few, its restores short and its runs within their retention.
//!
//! Each step adds one file that makes others needless. Only then are those deleted.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::ErrorKind;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use aelmdb::Stop;

use super::chain::Chain;
use super::desk::Desk;
use super::format::{Kind, Name};
use super::listing::{Line, Listing};
use super::survey::Survey;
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
/// With more needless files than this, the oldest go before their time.
const MOST_LINGERING: usize = 1024;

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
    /// How long a needless file stays, for a tool that has listed it and is yet to copy it.
    pub(super) grace: Duration,
    needless_since: BTreeMap<Name, Instant>,
}

impl<'a> Tidier<'a> {
    pub(super) fn new(dir: &'a Path, retention: Option<Retention>, stop: &'a Stop) -> Self {
        Tidier {
            survey: Survey::new(dir, stop),
            retention,
            grace: Duration::ZERO,
            needless_since: BTreeMap::new(),
        }
    }

    /// Does all that is due. It works around broken files, and returns those that are news.
    pub(super) fn pass(&mut self, desk: &Desk) -> Result<Vec<Error>> {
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

    fn step(&mut self, desk: &Desk, may_prune: &mut bool) -> Result<bool> {
        let listing = self.survey.listing()?;
        self.sweep(&listing)?;
        let base = listing.base().unwrap_or_default();
        let new_base = if *may_prune {
            self.new_base(base)?
        } else {
            None
        };
        let Some(Step { name, sources }) = new_base.or_else(|| next_merge(&listing)) else {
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

    /// A copy of the state at the start of the time that is kept, if it is time for one.
    fn new_base(&mut self, base: u64) -> Result<Option<Step>> {
        let Some(Retention { keep, slack }) = self.retention else {
            return Ok(None);
        };
        let mut run = 0;
        for age in [keep.saturating_add(slack), keep] {
            let Some(time) = SystemTime::now().checked_sub(age) else {
                return Ok(None);
            };
            run = self.survey.last_of_runs_up_to(time, base)?;
            if run <= base {
                return Ok(None);
            }
        }
        let listing = self.survey.listing()?;
        Ok(listing.line_of(run).ok().map(|line| Step {
            name: Name::of_run(run, Kind::Base),
            sources: line.up_to(run).into(),
        }))
    }

    /// Deletes the files whose time has come.
    pub(super) fn sweep(&mut self, listing: &Listing) -> Result<()> {
        let (now, known) = (Instant::now(), &self.needless_since);
        let needless = needless(listing, self.retention.is_some());
        let since = |name: &Name| (*name, known.get(name).copied().unwrap_or(now));
        self.needless_since = needless.keys().map(since).collect();
        let mut oldest_first = Vec::from_iter(self.needless_since.clone());
        oldest_first.sort_by_key(|&(_, since)| since);
        let surplus = oldest_first.len().saturating_sub(MOST_LINGERING);
        let overdue = oldest_first.partition_point(|(_, since)| now - *since >= self.grace);
        let mut whole_lines = BTreeSet::new();
        for (name, _) in &oldest_first[..surplus.max(overdue)] {
            // In a copy of a history, the file that takes its place may have arrived only in part.
            let line = needless[name];
            if whole_lines.insert(line.first()) {
                Chain::open(&listing.dir, &line.files, 0, self.survey.stop)?;
            }
            let path = listing.path(*name);
            match fs::remove_file(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                removed => removed.with_context(|| format!("cannot delete {}", path.display()))?,
            }
        }
        Ok(())
    }

    pub(super) fn listing(&self) -> Result<Listing> {
        self.survey.listing()
    }
}

/// The lines from the base on.
fn kept_lines(listing: &Listing) -> &[Line] {
    let base = listing.base().unwrap_or_default();
    &listing.lines[listing.lines.partition_point(|line| line.first() < base)..]
}

/// The files that no run needs, each with the line that stands in for it.
fn needless(listing: &Listing, prunes: bool) -> BTreeMap<Name, &Line> {
    let lines = kept_lines(listing);
    let used = BTreeSet::from_iter(lines.iter().flat_map(|line| &line.files));
    let base = lines
        .first()
        .filter(|line| line.files[0].kind == Kind::Base);
    let stand_in = |name: &Name| match lines.partition_point(|line| line.first() < name.first) {
        0 => base.filter(|line| prunes && name.last <= line.top().last),
        after => {
            Some(&lines[after - 1]).filter(|line| !name.is_full() && name.last <= line.top().last)
        }
    };
    let unused = listing.names.iter().filter(|name| !used.contains(name));
    unused
        .filter_map(|name| Some((*name, stand_in(name)?)))
        .collect()
}

fn next_merge(listing: &Listing) -> Option<Step> {
    let merge = |line: &Line, sources: &[Name]| Step {
        name: Name::changes(
            sources[0].first.max(line.first() + 1),
            sources[sources.len() - 1].last,
        ),
        sources: sources.into(),
    };
    for line in kept_lines(listing) {
        let (full, changes) = (line.files[0], &line.files[1..]);
        let is_closed = line.last < listing.newest();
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
        if !is_closed && changes.iter().map(size).sum::<u64>() >= limit() {
            return Some(Step {
                name: Name::of_run(line.last, Kind::Full),
                sources: line.files.clone(),
            });
        }
    }
    None
}

/// How many merges make a file of so many runs.
fn rank(name: Name) -> u32 {
    let merged = (name.runs() / FIRST_FAN as u64).checked_ilog(FAN as u64);
    merged.map_or(0, |further| further + 1)
}
