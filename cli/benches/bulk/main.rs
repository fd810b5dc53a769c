//! Times `import` and a first `sync` beside a compacting copy of the store, flushing included.
//!
//! Usage: `cargo bench -p aelmdb-cli --bench bulk -- [--events COUNT] [--tenfold] [--first-only]`
//!
//! The count is a million by default. `--tenfold` adds one round with ten times as many, and
//! `--first-only` leaves out the sync into a store that has half.
//!
//! Each million takes up to 3 GB in `TMPDIR`, or 2 GB with `--first-only`. On tmpfs no disk hides
//! the processor's work, but no bytes count as written.

mod events;
mod meter;

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use aelmdb::{Environment, EnvironmentFlags};
use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;

use meter::{Cost, measure};

const PROGRAM: &str = env!("CARGO_BIN_EXE_aelmdb");
const ROUNDS: usize = 3;
const MIB: f64 = (1 << 20) as f64;

type Job = (&'static str, &'static [&'static str]);

/// Each makes the store `copy`. That of the import becomes the `source` of the others.
const JOBS: [Job; 5] = [
    (IMPORT, &["import", "copy", "events.jsonl"]),
    ("`mdb_copy -c`", &[]),
    ("First `sync`, pulling", &["sync", "copy", "source"]),
    ("First `sync`, pushing", &["sync", "source", "copy"]),
    (INTO_HALF, &["sync", "copy", "source"]),
];
const BASELINE: usize = 1;
const IMPORT: &str = "`import`";
const INTO_HALF: &str = "`sync` into a store that has half";

fn main() -> Result<()> {
    let (mut count, mut tenfold, mut is_benchmark) = (1_000_000, false, false);
    let mut jobs = JOBS.to_vec();
    let mut args = env::args().skip(1);
    while let Some(arg) = args.next() {
        match &*arg {
            "--events" => count = args.next().context("--events needs a count")?.parse()?,
            "--tenfold" => tenfold = true,
            "--first-only" => jobs.retain(|(name, _)| *name != INTO_HALF),
            "--bench" => is_benchmark = true,
            "--copy" => return copy_compacted("source", "copy"),
            _ => bail!("unknown argument {arg}; use --events COUNT, --tenfold or --first-only"),
        }
    }
    // `cargo test --all-targets` runs benchmarks too, and unoptimised.
    if !is_benchmark {
        return Ok(());
    }

    println!(
        "| Events | Job | Time | ÷ copy | CPU time | Written to disk | ÷ copy | With scratch files \
         | Peak heap | ÷ copy |\n| ---: | --- |{}",
        " ---: |".repeat(8)
    );
    let costs = run(&jobs, count, ROUNDS)?;
    if tenfold {
        let larger = run(&jobs, 10 * count, 1)?;
        println!("\n| Ten times the events | Time | Peak heap |\n| --- | ---: | ---: |");
        for (((name, _), small), large) in jobs.iter().zip(costs).zip(larger) {
            let (time, heap) = (large.seconds / small.seconds, large.heap / small.heap);
            println!("| {name} | {time:.1}x | {heap:.2}x |");
        }
    }
    Ok(())
}

/// Prints and returns each job's cost in its round of median time.
fn run(jobs: &[Job], count: u64, rounds: usize) -> Result<Vec<Cost>> {
    let scratch = tempfile::tempdir()?;
    let dir = scratch.path();
    if jobs.iter().any(|(name, _)| *name == INTO_HALF) {
        events::write(&dir.join("events.jsonl"), (0..count).step_by(2))?;
        aelmdb(dir, &["import", "half", "events.jsonl"])?;
    }
    events::write(&dir.join("events.jsonl"), 0..count)?;
    let contents = |store| {
        let stat: Value = serde_json::from_slice(&aelmdb(dir, &["stat", "--json", store])?)?;
        ensure!(stat["records"] == count, "{store} is incomplete: {stat}");
        Ok(stat["fingerprint"].clone())
    };

    let (mut costs, mut expected) = (Vec::new(), None);
    for &(name, args) in jobs {
        let mut measured = Vec::new();
        for _ in 0..=rounds {
            remove_copy(dir)?;
            if name == INTO_HALF {
                copy_compacted(dir.join("half"), dir.join("copy"))?;
            }
            let mut command = match args {
                [] => Command::new(env::current_exe()?),
                _ => Command::new(PROGRAM),
            };
            let args = if args.is_empty() { &["--copy"] } else { args };
            measured.push(measure(command.args(args).current_dir(dir))?);
            let made = contents("copy")?;
            ensure!(
                made == *expected.get_or_insert(made.clone()),
                "{name} went wrong"
            );
        }
        if name == IMPORT {
            fs::remove_file(dir.join("events.jsonl"))?;
            fs::rename(dir.join("copy"), dir.join("source"))?;
        }
        // The first round does not count. A virtual machine's host takes back memory that has lain
        // free, and touching that again can take longer than the job.
        measured.remove(0);
        measured.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        costs.push(measured[rounds / 2]);
    }

    for ((name, _), cost) in jobs.iter().zip(&costs) {
        let copy = costs[BASELINE];
        println!(
            "| {} | {name} | {:.2} s | {:.2} | {:.2} s | {:.0} MiB | {:.2} | {:.2} | {:.0} MiB | {:.0} |",
            indicatif::HumanCount(count),
            cost.seconds,
            cost.seconds / copy.seconds,
            cost.cpu_seconds,
            cost.written / MIB,
            cost.written / copy.written,
            cost.written_or_cached / copy.written,
            cost.heap / MIB,
            cost.heap / copy.heap,
        );
    }
    Ok(costs)
}

fn remove_copy(dir: &Path) -> Result<()> {
    if dir.join("copy").exists() {
        fs::remove_dir_all(dir.join("copy"))?;
    }
    // The next job must not pay for freeing the blocks of deleted files.
    fs::File::open(dir).and_then(|dir| dir.sync_all()).ok();
    Ok(())
}

/// The one call that `mdb_copy -c` makes, and a flush.
fn copy_compacted(from: impl AsRef<Path>, to: impl AsRef<Path>) -> Result<()> {
    let mut builder = Environment::new();
    let env = builder
        .set_flags(EnvironmentFlags::READ_ONLY)
        .open(from.as_ref())?;
    Ok(env.backup_compacted(to.as_ref())?)
}

fn aelmdb(dir: &Path, args: &[&str]) -> Result<Vec<u8>> {
    let output = Command::new(PROGRAM).args(args).current_dir(dir).output()?;
    ensure!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(output.stdout)
}
