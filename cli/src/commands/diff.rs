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
  aelmdb diff mine --via 'ssh host aelmdb serve /data/store' --since 2024-03-01")]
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
    let summary = Summary {
        have: differences.have().len() as u64,
        need: differences.need_ids().len() as u64,
        traffic,
        seconds: start.elapsed().as_secs_f64(),
    };

    if console::still_read(print(differences))? {
        console::note(style.render(&summary)?);
    }
    Ok(if differences.is_empty() {
        Exit::Success
    } else {
        Exit::Mismatch
    })
}

fn print(differences: Differences) -> io::Result<()> {
    let mut output = BufWriter::new(io::stdout().lock());
    for record in differences.have() {
        writeln!(output, "have {}", Hex(record.id()))?;
    }
    for id in differences.need_ids() {
        writeln!(output, "need {}", Hex(id))?;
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
