//! Open files that lead from one run to another.

use std::fs::File;
use std::ops::RangeInclusive;
use std::path::Path;

use aelmdb::Stop;

use super::format::{FileReader, FileWriter, Item, Life, NEVER, Name, Piece, Run};
use super::totals::Proof;
use super::weave;
use crate::error::Context;
use crate::{Error, Result};

/// A longer chain, which only a follower that outruns its merges leaves, is merged for the moment.
pub(super) const MOST_OPEN: usize = 128;

/// Once it is open, it does not mind that its files are deleted.
pub(super) struct Chain<'a> {
    files: Vec<FileReader>,
    /// The run whose state it starts from, or 0 for none.
    from: u64,
    /// The total of that run.
    before: u128,
    stop: &'a Stop,
}

impl<'a> Chain<'a> {
    /// There must be no gap between two names.
    pub(super) fn open(dir: &Path, names: &[Name], from: u64, stop: &'a Stop) -> Result<Self> {
        let single = if names.len() > MOST_OPEN {
            MOST_OPEN / 4
        } else {
            names.len()
        };
        let (single, rest) = names.split_at(single);
        let mut chain = Chain {
            files: Vec::new(),
            from,
            before: 0,
            stop,
        };
        for &name in single {
            chain.push(FileReader::open(dir.join(name.to_string()), name)?)?;
        }
        for group in rest.chunks(rest.len().div_ceil(MOST_OPEN / 4).max(1)) {
            let name = Name::changes(chain.last() + 1, group[group.len() - 1].last);
            let trouble = || "cannot write a temporary file".to_owned();
            let scratch = tempfile::tempfile().with_context(trouble)?;
            let merged = Chain::open(dir, group, chain.last(), stop)?.write(scratch, name)?;
            chain.push(FileReader::new(
                merged,
                dir.join(group[0].to_string()),
                name,
            )?)?;
        }
        Ok(chain)
    }

    pub(super) fn with(mut self, top: FileReader) -> Result<Self> {
        self.push(top).map(|()| self)
    }

    fn push(&mut self, file: FileReader) -> Result<()> {
        let (from, mut before) = (self.last(), file.trailer.before);
        if file.name().first <= from {
            file.for_each_run(self.stop, |run| {
                if run.number == from {
                    before = run.origin.total;
                }
                Ok(())
            })?;
        }
        match self.files.last() {
            None => self.before = before,
            Some(below) if below.trailer.after == before => {}
            Some(below) => {
                let fault = format!("is of another history than {}", below.name());
                return Err(Error::broken_history(&file.path, fault));
            }
        }
        self.files.push(file);
        Ok(())
    }

    fn last(&self) -> u64 {
        self.files.last().map_or(self.from, |file| file.name().last)
    }

    pub(super) fn files(&self) -> &[FileReader] {
        &self.files
    }

    /// Reads the description of every run, so that none of their bytes goes unchecked.
    pub(super) fn for_each_run(
        &self,
        wanted: RangeInclusive<u64>,
        mut visit: impl FnMut(&Run) -> Result<()>,
    ) -> Result<()> {
        let mut next = *wanted.start();
        for file in &self.files {
            file.for_each_run(self.stop, |run| {
                if run.number == next && wanted.contains(&next) {
                    next += 1;
                    visit(run)?;
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    pub(super) fn run(&self, number: u64) -> Result<Run> {
        let mut found = None;
        self.for_each_run(number..=number, |run| {
            found = Some(*run);
            Ok(())
        })?;
        Ok(found.expect("a chain is opened for its runs"))
    }

    /// Checks that each of the runs adds up to its total, and hands over the last one's items.
    /// The chain must begin with a full copy.
    pub(super) fn prove(
        &self,
        runs: RangeInclusive<u64>,
        mut visit: impl FnMut(Item<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut proof = Proof::new(*runs.start());
        self.for_each_run(runs.clone(), |run| {
            proof.expect(run);
            Ok(())
        })?;
        weave::read(&self.files, (0, *runs.end()), self.stop, |piece, life| {
            let Piece::New(item) = piece else {
                unreachable!("a full copy has no span");
            };
            proof.add(item, life);
            match life.died {
                NEVER => visit(item),
                _ => Ok(()),
            }
        })?;
        match proof.first_failure() {
            Some(run) => Err(self.blame(run, &format!("run {run} does not add up to its total"))),
            None => Ok(()),
        }
    }

    /// Calls the file that holds a run damaged.
    pub(super) fn blame(&self, run: u64, fault: &str) -> Error {
        let holder = self.files.partition_point(|file| file.name().last < run);
        Error::damaged_history(&self.files[holder].path, fault)
    }

    /// Writes the file of that name: the chain's changes, or a full copy of one of its runs.
    pub(super) fn write(&self, file: File, name: Name) -> Result<File> {
        let trouble = || format!("cannot write {name}");
        let mut writer = FileWriter::new(file, name, self.before);
        if name.is_full() {
            let (born, died) = (name.first, NEVER);
            self.prove(born..=born, |item| {
                (writer.put(Piece::New(item), Life { born, died })).with_context(trouble)
            })?;
        } else {
            let put = |piece: Piece<'_>, life| writer.put(piece, life).with_context(trouble);
            weave::read(&self.files, (self.from, name.last), self.stop, put)?;
        }
        writer.end_pieces().with_context(trouble)?;
        let runs = name.first..=name.last;
        self.for_each_run(runs, |run| writer.put_run(run).with_context(trouble))?;
        writer.finish().with_context(trouble)
    }
}
