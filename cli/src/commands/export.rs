//! `aelmdb export`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::ops::RangeInclusive;
use std::path::PathBuf;

use aelmdb_negentropy::Storage;
use anyhow::Result;
use clap::Args;
use indicatif::ProgressBar;

use super::Exit;
use crate::args::Times;
use crate::console::{self, still_read};
use crate::endpoint::local_path;
use crate::event::{BareJson, Event};
use crate::store::{Location, Snapshot, Store};

/// Print one payload a line, oldest first
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb export mine > events.jsonl
  aelmdb export mine --since 2024-03-01 | aelmdb import recent -")]
pub struct Export {
    /// The store's directory
    #[arg(value_parser = local_path())]
    pub store: PathBuf,
    #[command(flatten)]
    pub times: Times,
}

pub fn run(args: &Export) -> Result<Exit> {
    let times = args.times.range()?;
    let store = Store::open_untrusted(&Location::new(&args.store))?;
    store.read(|snapshot| export(snapshot, &times))?;
    Ok(Exit::Success)
}

fn export(snapshot: &Snapshot, times: &RangeInclusive<u64>) -> Result<()> {
    let bar = match console::output_is_file() {
        true => console::record_bar("Exporting", snapshot.storage(times)?.size()?),
        false => ProgressBar::hidden(),
    };

    let is_terminal = io::stdout().is_terminal();
    let mut output = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    for event in bar.wrap_iter(snapshot.events(times)?) {
        if !still_read(print(event?, is_terminal, &mut output))? {
            return Ok(());
        }
    }
    still_read(output.flush()).map(drop)
}

fn print(event: Event, is_terminal: bool, output: &mut impl Write) -> io::Result<()> {
    if event.payload.is_empty() {
        return writeln!(output, "{}", BareJson(event.record));
    }
    if is_terminal {
        let json = String::from_utf8_lossy(event.payload);
        return writeln!(output, "{}", console::printable_json(&json));
    }
    output.write_all(event.payload)?;
    output.write_all(b"\n")
}
