//! What the names in a directory say: which files lead to which runs, and what is missing.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::{fs, iter};

use super::format::{Kind, Name};
use crate::error::Context;
use crate::{Error, Result};

const MOST_READINGS: usize = 100;

pub(super) struct Listing {
    pub(super) dir: PathBuf,
    /// In order.
    pub(super) names: Vec<Name>,
    /// In order. They use no file that is shunned.
    pub(super) lines: Vec<Line>,
}

/// A full copy and the changes that follow it without a gap, as far as the next full copy.
#[derive(Clone)]
pub(super) struct Line {
    /// The full copy comes first. Where there is a choice, they are the fewest.
    pub(super) files: Vec<Name>,
    /// The last run that is restored from these files.
    pub(super) last: u64,
}

impl Line {
    pub(super) fn first(&self) -> u64 {
        self.files[0].first
    }

    /// The newest file. It may reach into the next line.
    pub(super) fn top(&self) -> Name {
        self.files[self.files.len() - 1]
    }

    /// The files that lead to a run.
    pub(super) fn up_to(&self, run: u64) -> &[Name] {
        &self.files[..=self.files.partition_point(|name| name.last < run)]
    }
}

impl Listing {
    /// A directory that is missing is empty.
    pub(super) fn read(dir: &Path, shunned: &BTreeSet<Name>) -> Result<Listing> {
        // Reading a directory takes time, and can miss both a merged file and its parts.
        let mut last = Listing::read_once(dir, shunned)?;
        for _ in 0..MOST_READINGS {
            let next = Listing::read_once(dir, shunned)?;
            let stays = |name| next.names.binary_search(name).is_ok();
            if last.names.iter().all(stays) && next.missing().len() <= last.missing().len() {
                return Ok(next);
            }
            last = next;
        }
        Ok(last)
    }

    fn read_once(dir: &Path, shunned: &BTreeSet<Name>) -> Result<Listing> {
        let trouble = || format!("cannot read {}", dir.display());
        let mut names = Vec::new();
        match fs::read_dir(dir) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            entries => {
                for entry in entries.with_context(trouble)? {
                    let name = entry.with_context(trouble)?.file_name();
                    names.extend(name.to_str().and_then(Name::parse));
                }
            }
        }
        names.sort_unstable();
        let usable = names.iter().filter(|name| !shunned.contains(name));
        Ok(Listing {
            dir: dir.into(),
            lines: lines(usable.copied()),
            names,
        })
    }

    pub(super) fn path(&self, name: Name) -> PathBuf {
        self.dir.join(name.to_string())
    }

    /// The highest number of any run, or 0.
    pub(super) fn newest(&self) -> u64 {
        (self.names.iter().map(|name| name.last).max()).unwrap_or_default()
    }

    /// The runs before this one were dropped on purpose, though files of them may linger.
    pub(super) fn base(&self) -> Option<u64> {
        let base = self.names.iter().rfind(|name| name.kind == Kind::Base);
        base.map(|name| name.first)
    }

    /// The lines from the last base on that is not shunned.
    pub(super) fn kept_lines(&self) -> &[Line] {
        let base = (self.lines.iter()).rposition(|line| line.files[0].kind == Kind::Base);
        &self.lines[base.unwrap_or_default()..]
    }

    /// The line that has a run, or else the last one before it.
    pub(super) fn line_up_to(&self, run: u64) -> Option<&Line> {
        self.lines.iter().rfind(|line| line.first() <= run)
    }

    pub(super) fn line_of(&self, run: u64) -> Result<&Line> {
        match self.line_up_to(run) {
            Some(line) if run <= line.last => Ok(line),
            _ if run > self.newest() || run == 0 => Err(Error::Unsupported(format!(
                "there is no run {run}; the newest is run {}",
                self.newest()
            ))),
            line => Err(match self.base() {
                Some(base) if run < base => Error::Unsupported(format!(
                    "run {run} has been dropped; the history now begins with run {base}"
                )),
                _ => self.missing_after(line.map_or(0, |line| line.last)),
            }),
        }
    }

    /// The files that no name accounts for, each as an error.
    pub(super) fn missing(&self) -> Vec<Error> {
        let reached = self.names.iter().scan(0, |reached, name| {
            let before = *reached;
            *reached = name.last.max(before);
            Some((before, name))
        });
        let base = self.base();
        let gaps = reached.filter(|&(before, name)| match base {
            Some(base) => name.first > base && name.first > before + 1,
            None => before == 0 || name.first > before + 1,
        });
        gaps.map(|(before, _)| self.missing_after(before)).collect()
    }

    /// Names the file that would go on from a run, or begin the history if that is 0.
    fn missing_after(&self, run: u64) -> Error {
        let next = self.names.iter().find(|name| name.last > run);
        let end = next.map_or(run, |next| next.first - 1).max(run + 1);
        let (name, fault) = match next {
            Some(next) if run == 0 && next.is_full() => (
                Name::of_run(1, Kind::Base),
                format!("is missing, or another base that comes before {next}"),
            ),
            _ if run == 0 => (Name::of_run(end, Kind::Base), "is missing".into()),
            _ if end == run + 1 => (
                Name::changes(end, end),
                format!("is missing, or else {}", Name::of_run(end, Kind::Full)),
            ),
            _ => (
                Name::changes(run + 1, end),
                "is missing, or the files that hold those runs".into(),
            ),
        };
        Error::broken_history(&self.path(name), fault)
    }
}

/// The file that an error calls broken.
pub(super) fn culprit(error: &Error) -> Option<Name> {
    let Error::BrokenHistory { file, .. } = error else {
        return None;
    };
    Name::parse(file.file_name()?.to_str()?)
}

/// Whether opening failed since a file that was listed has been merged or pruned. List again then.
pub(super) fn is_outdated(error: &Error) -> bool {
    matches!(error, Error::BrokenHistory { file, .. }
        if file.symlink_metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound))
}

fn lines(names: impl Iterator<Item = Name>) -> Vec<Line> {
    let (mut fulls, changes): (Vec<_>, Vec<_>) = names.partition(|name| name.is_full());
    // Of two copies of one run, the base stays.
    fulls.reverse();
    fulls.dedup_by_key(|name| name.first);
    fulls.reverse();
    let ends = (fulls.iter().skip(1).map(|next| next.first)).chain(iter::once(u64::MAX));
    let (mut changes, mut farthest) = (changes.into_iter().peekable(), None::<Name>);
    let line = |(&full, end): (&Name, u64)| {
        let (mut files, mut reached) = (vec![full], full.last);
        while reached < end {
            while let Some(name) = changes.next_if(|name| name.first <= reached + 1) {
                farthest = farthest.filter(|it| it.last > name.last).or(Some(name));
            }
            let Some(next) = farthest.filter(|next| next.last > reached) else {
                break;
            };
            files.push(next);
            reached = next.last;
        }
        let last = reached.min(end - 1);
        Line { files, last }
    };
    fulls.iter().zip(ends).map(line).collect()
}
