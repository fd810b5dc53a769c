//! `aelmdb diff`.

use std::fmt;
use std::io::{self, BufWriter, Write};
use std::time::Instant;

use aelmdb_negentropy::Differences;
use anyhow::Result;
use clap::Args;
use indicatif::HumanCount;
use serde::Serialize;

use super::Exit;
use super::pair::Pair;
use crate::console::{self, Style};
use crate::peer::Traffic;
use crate::record_text::Hex;
use crate::store::Access;

/// List the ids that only one of two stores has
///
/// Prints `have ID` for a record only in A and `need ID` for one only in B, and a summary on
/// standard error. Exits with 0 if the stores are the same, 1 if they differ and 2 on trouble.
#[derive(Args)]
#[command(
    override_usage = "aelmdb diff [OPTIONS] <A> <B>\n       aelmdb diff [OPTIONS] <A> --via <COMMAND>"
)]
#[command(after_help = "Examples:
  aelmdb diff mine theirs
  aelmdb diff mine host:/data/store --since 2024-03-01")]
pub struct Diff {
    #[command(flatten)]
    pub pair: Pair,
}

#[derive(Serialize)]
struct Summary {
    have: u64,
    need: u64,
    #[serde(flatten)]
    traffic: Traffic,
    seconds: f64,
}

pub fn run(args: &Diff, style: Style) -> Result<Exit> {
    let start = Instant::now();
    let times = args.pair.times.range()?;
    let (initiator, traffic) = args
        .pair
        .connect(Access::Read, Access::Read, |store, client| {
            let _spinner = console::spinner("Comparing");
            client.reconcile(store, &times)
        })?;
    let differences = initiator.differences();
    let counts = (differences.have().len(), differences.need_ids().len());
    let (have, need) = args.pair.orient(counts);
    let summary = Summary {
        have: have as u64,
        need: need as u64,
        traffic,
        seconds: start.elapsed().as_secs_f64(),
    };

    if console::still_read(print(differences, args.pair.orient(("have", "need"))))? {
        console::note(style.render(&summary)?);
    }
    Ok(if differences.is_empty() {
        Exit::Success
    } else {
        Exit::Mismatch
    })
}

fn print(differences: Differences, (ours, theirs): (&str, &str)) -> io::Result<()> {
    let mut output = BufWriter::new(io::stdout().lock());
    for record in differences.have() {
        writeln!(output, "{ours} {}", Hex(record.id()))?;
    }
    for id in differences.need_ids() {
        writeln!(output, "{theirs} {}", Hex(id))?;
    }
    output.flush()
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{} only in A, {} only in B ({}, {:.3} s)",
            HumanCount(self.have),
            HumanCount(self.need),
            self.traffic,
            self.seconds
        )
    }
}
