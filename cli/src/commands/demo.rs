//! `aelmdb demo`.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::time::Instant;

use aelmdb_events::{ALL_TIMES, Access, Event, Import, ImportOptions, Store};
use aelmdb_negentropy::{Id, Initiator, Options, Record, Responder, Storage};
use anyhow::{Context, Result, ensure};
use clap::Args;
use indicatif::HumanCount;
use serde::Serialize;
use sha2::{Digest, Sha256};

use crate::console::{self, Style};
use crate::exit::Exit;
use crate::store;

/// Build two replicas in a temporary directory and reconcile them
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb demo
  aelmdb demo --records 10000000 --differences 10")]
pub struct Demo {
    /// Records in each replica
    #[arg(long, value_name = "COUNT", default_value_t = 1_000_000)]
    pub records: u32,
    /// Records of each replica that the other lacks
    #[arg(long, value_name = "COUNT", default_value_t = 1000)]
    pub differences: u32,
}

#[derive(Serialize)]
struct Summary {
    records: u64,
    have: u64,
    need: u64,
    rounds: u64,
    bytes: u64,
    seconds: f64,
}

pub fn run(args: &Demo, style: Style) -> Result<Exit> {
    let (records, differences) = (u64::from(args.records), u64::from(args.differences));
    ensure!(
        differences <= records,
        "--differences can't exceed --records"
    );
    let (only_a, only_b) = (0..differences, records..records + differences);

    let dir = tempfile::tempdir().context("cannot create a temporary directory")?;
    let a = build(&dir.path().join("a"), 0..records)?;
    let b = build(&dir.path().join("b"), only_a.end..only_b.end)?;

    let start = Instant::now();
    let (initiator, rounds, bytes) =
        a.read(|a| b.read(|b| reconcile(&a.storage(&ALL_TIMES)?, &b.storage(&ALL_TIMES)?)))?;
    let seconds = start.elapsed().as_secs_f64();

    let found = initiator.differences();
    let have = sorted(found.have().iter().map(|record| *record.id()));
    let need = sorted(found.need_ids().iter().copied());
    ensure!(
        have == sorted(only_a.map(id)) && need == sorted(only_b.map(id)),
        "the differences found are not the ones that were put in; this is a bug in aelmdb"
    );
    let (have, need) = (have.len() as u64, need.len() as u64);
    style.print(&Summary {
        records,
        have,
        need,
        rounds,
        bytes,
        seconds,
    })?;
    Ok(Exit::Success)
}

/// Returns the initiator, which knows the differences, and the rounds and bytes that they took.
fn reconcile(
    ours: &impl Storage,
    theirs: &impl Storage,
) -> aelmdb_events::Result<(Initiator, u64, u64)> {
    let options = Options::default().lean(true);
    let (mut initiator, mut responder) = (Initiator::new(options)?, Responder::new(options)?);
    let (mut rounds, mut bytes) = (0, 0);
    let mut next = Some(initiator.initiate(ours)?);
    while let Some(query) = next {
        let answer = responder.respond(theirs, &query)?;
        rounds += 1;
        bytes += (query.len() + answer.len()) as u64;
        next = initiator.reconcile(ours, &answer)?;
    }
    Ok((initiator, rounds, bytes))
}

fn id(number: u64) -> Id {
    Sha256::digest(number.to_be_bytes()).into()
}

/// The time follows from the id, so the differences lie scattered over a year, not at one end.
fn record(number: u64) -> Record {
    const YEAR: Range<u64> = 1_704_067_200..1_735_689_600;
    let id = id(number);
    let [.., a, b, c, d] = id;
    let offset = u64::from(u32::from_be_bytes([a, b, c, d])) % (YEAR.end - YEAR.start);
    Record::new(YEAR.start + offset, id).expect("the year is not infinity")
}

fn build(path: &Path, numbers: Range<u64>) -> Result<Store> {
    let mut options = ImportOptions::default();
    options.store = store::options();
    let bar = console::record_bar("Generating", numbers.end - numbers.start);
    let events = bar.wrap_iter(numbers).map(record).map(Event::bare);
    let import = Import::new(path, &options)?.add_all(events)?;
    import.commit(console::progress("Writing", bar))?;
    Ok(store::open(path, Access::Read)?)
}

fn sorted(ids: impl Iterator<Item = Id>) -> Vec<Id> {
    let mut ids: Vec<Id> = ids.collect();
    ids.sort_unstable();
    ids
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let id_list = self.records * size_of::<Id>() as u64;
        writeln!(
            f,
            "Replicas  2 of {} records each",
            HumanCount(self.records)
        )?;
        writeln!(
            f,
            "Found     {} only in A and {} only in B, checked against what was put in",
            HumanCount(self.have),
            HumanCount(self.need)
        )?;
        writeln!(f, "Rounds    {}", self.rounds)?;
        writeln!(
            f,
            "Bytes     {} (a list of one replica's ids takes {})",
            HumanCount(self.bytes),
            HumanCount(id_list)
        )?;
        write!(f, "Time      {:.2} ms", self.seconds * 1e3)
    }
}
