//! Deleting the files that others have taken the place of.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::ErrorKind;
use std::time::{Duration, Instant, SystemTime};

use aelmdb::Stop;

use super::chain::Chain;
use super::format::{FileReader, Kind, Name};
use super::listing::{Line, Listing};
use crate::Result;
use crate::error::Context;
use crate::files::flush_directory;

/// With more needless files than this, the oldest go before their time.
const MOST_LINGERING: usize = 1024;
const QUICK_TO_CHECK: u64 = 256 << 20;

#[derive(Default)]
pub(super) struct Sweeper {
    /// How long a needless file stays, for a tool that has listed it and is yet to copy it.
    pub(super) grace: Duration,
    /// Leave a file to the next job if it would take long to check what replaces it.
    pub(super) is_hurried: bool,
    needless_since: BTreeMap<Name, Instant>,
}

impl Sweeper {
    /// What lies before the base goes too, if no moment from `oldest_kept` on needs it.
    pub(super) fn sweep(
        &mut self,
        listing: &Listing,
        oldest_kept: Option<SystemTime>,
        stop: &Stop,
    ) -> Result<()> {
        let prunes = match (listing.kept_lines().first(), oldest_kept) {
            (Some(line), Some(time)) if line.files[0].kind == Kind::Base => {
                let (base, run) = (&line.files[..1], line.first());
                let has_older = listing.names.get(1).is_some_and(|name| name.first <= run);
                has_older && Chain::open(&listing.dir, base, 0, stop)?.run(run)?.time <= time
            }
            _ => false,
        };
        let (now, known) = (Instant::now(), &self.needless_since);
        let needless = needless(listing, prunes);
        let since = |name: &Name| (*name, known.get(name).copied().unwrap_or(now));
        self.needless_since = needless.keys().map(since).collect();
        let mut oldest_first = Vec::from_iter(self.needless_since.clone());
        oldest_first.sort_by_key(|&(_, since)| since);
        let surplus = oldest_first.len().saturating_sub(MOST_LINGERING);
        let overdue = oldest_first.partition_point(|(_, since)| now - *since >= self.grace);
        let mut checked = BTreeSet::new();
        'victims: for (name, _) in &oldest_first[..surplus.max(overdue)] {
            // What takes its place may have rotted, or have been copied only in part.
            let replacements = needless[name].up_to(name.last).iter();
            for &other in replacements.filter(|other| other.last >= name.first) {
                if checked.contains(&other) {
                    continue;
                }
                let file = FileReader::open(listing.path(other), other)?;
                if self.is_hurried && file.len > QUICK_TO_CHECK {
                    continue 'victims;
                }
                file.check(stop)?;
                flush_directory(&listing.dir)
                    .with_context(|| format!("cannot flush {}", listing.dir.display()))?;
                checked.insert(other);
            }
            let path = listing.path(*name);
            match fs::remove_file(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                removed => removed.with_context(|| format!("cannot delete {}", path.display()))?,
            }
        }
        Ok(())
    }
}

/// The files that no run needs, each with the line that stands in for it.
fn needless(listing: &Listing, prunes: bool) -> BTreeMap<Name, &Line> {
    let lines = listing.kept_lines();
    let used = BTreeSet::from_iter(lines.iter().flat_map(|line| &line.files));
    let stand_in = |name: &Name| {
        let line = match lines.partition_point(|line| line.first() < name.first) {
            0 => lines.first().filter(|_| prunes),
            after => lines.get(after - 1).filter(|_| !name.is_full()),
        };
        line.filter(|line| name.last <= line.top().last)
    };
    let unused = listing.names.iter().filter(|name| !used.contains(name));
    unused
        .filter_map(|name| Some((*name, stand_in(name)?)))
        .collect()
}
