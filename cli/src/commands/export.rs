//! `aelmdb export`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::ops::RangeInclusive;
use std::path::PathBuf;

use aelmdb_events::text::printable_json;
use aelmdb_events::{Event, Snapshot};
use aelmdb_negentropy::Storage;
use anyhow::Result;
use clap::Args;
use indicatif::ProgressBar;

use crate::console::{self, still_read};
use crate::endpoint::local_path;
use crate::exit::Exit;
use crate::options::Times;
use crate::store;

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
    let store = store::open_untrusted(&args.store)?;
    still_read(store.read(|snapshot| export(snapshot, &times))?)?;
    Ok(Exit::Success)
}

/// The outer error is the store's, and the inner one the output's.
fn export(
    snapshot: &Snapshot,
    times: &RangeInclusive<u64>,
) -> aelmdb_events::Result<io::Result<()>> {
    let bar = match console::output_is_file() {
        true => console::record_bar("Exporting", snapshot.storage(times)?.size()?),
        false => ProgressBar::hidden(),
    };

    let is_terminal = io::stdout().is_terminal();
    let mut output = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    for event in bar.wrap_iter(snapshot.events(times)?) {
        if let Err(error) = print(event?, is_terminal, &mut output) {
            return Ok(Err(error));
        }
    }
    Ok(output.flush())
}

fn print(event: Event, is_terminal: bool, output: &mut impl Write) -> io::Result<()> {
    if is_terminal && !event.payload().is_empty() {
        let json = String::from_utf8_lossy(event.payload());
        return writeln!(output, "{}", printable_json(&json));
    }
    event.write_line(output)
}
