//! The files of one import, read as one sequence of events.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, Read};
use std::mem;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;

use super::chunk::{Chunk, Verify};
use crate::event::Event;
use crate::input;
use crate::pipeline::map_in_order;

/// An event's origin is its line in these low bits, and the number of its file above them.
const LINE_BITS: u32 = 44;

pub struct Sources<'a> {
    paths: &'a [PathBuf],
    /// Of them all, unless one is a pipe.
    pub len: Option<u64>,
}

impl<'a> Sources<'a> {
    /// Fails at once if a file is missing, and not after an hour of reading the others.
    pub fn new(paths: &'a [PathBuf]) -> Result<Self> {
        let inputs = paths.iter().filter(|path| is_standard_input(path));
        ensure!(inputs.count() <= 1, "`-` can be read only once");
        let mut total = Some(0);
        for path in paths {
            let len = length(path).with_context(|| format!("cannot read {}", name(path)))?;
            total = total.zip(len).map(|(total, len)| total + len);
        }
        Ok(Self { paths, len: total })
    }

    /// The name of the file and the number of the line that an origin stands for.
    pub fn locate(&self, origin: u64) -> (Cow<'a, str>, u64) {
        let path = &self.paths[(origin >> LINE_BITS) as usize];
        (name(path), origin & ((1 << LINE_BITS) - 1))
    }

    /// Gives `sink` each event in order, or the reason why a line has none, with its origin.
    /// Reading, parsing and `sink` run side by side. Returns notes on what was left out.
    pub fn read(
        &self,
        verify: Option<Verify>,
        bar: &ProgressBar,
        mut sink: impl FnMut(u64, Result<Event>) -> Result<()> + Send,
    ) -> Result<Vec<String>> {
        let mut notes = Vec::new();
        let read_chunks = |send: &mut dyn FnMut(Chunk) -> Result<()>| {
            let mut chunk = Chunk::new();
            for (number, path) in (0u64..).zip(self.paths) {
                let name = name(path);
                let source = open(path).with_context(|| format!("cannot read {name}"))?;
                let noted = input::read(bar.wrap_read(source), &mut |line, item| {
                    chunk.push(number << LINE_BITS | line, item);
                    match chunk.is_full() {
                        true => send(mem::replace(&mut chunk, Chunk::new())),
                        false => Ok(()),
                    }
                });
                let noted = noted.with_context(|| format!("cannot import {name}"))?;
                notes.extend(noted.iter().map(|note| format!("{name}: {note}")));
            }
            send(chunk)
        };
        map_in_order(
            read_chunks,
            |chunk| chunk.parse(verify),
            |parsed| parsed.deliver(&mut sink),
        )?;
        Ok(notes)
    }
}

fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

fn name(path: &Path) -> Cow<'_, str> {
    match is_standard_input(path) {
        true => "standard input".into(),
        false => path.to_string_lossy(),
    }
}

fn length(path: &Path) -> Result<Option<u64>> {
    if is_standard_input(path) {
        return Ok(None);
    }
    let metadata = fs::metadata(path)?;
    ensure!(
        !metadata.is_dir(),
        "it is a directory; the order is `aelmdb import STORE FILE`"
    );
    Ok(metadata.is_file().then_some(metadata.len()))
}

fn open(path: &Path) -> io::Result<Box<dyn Read>> {
    Ok(match is_standard_input(path) {
        true => Box::new(io::stdin().lock()),
        false => Box::new(File::open(path)?),
    })
}
