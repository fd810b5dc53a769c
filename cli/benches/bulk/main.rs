//! Times `import` and a first `sync` beside a compacting copy of the store, flushing included.
//!
//! Usage: `cargo bench -p aelmdb-cli --bench bulk -- [--events COUNT] [--tenfold]`
//!
//! The count is a million by default. `--tenfold` adds one round with ten times as many. Each
//! million takes up to 3 GB in `TMPDIR`, which must be on a disk.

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

/// The first is the baseline. Each makes the store `copy` equal to `source`.
const JOBS: [(&str, &[&str]); 5] = [
    ("`mdb_copy -c`", &[]),
    ("`import`", &["import", "copy", "events.jsonl"]),
    ("First `sync`, pulling", &["sync", "copy", "source"]),
    ("First `sync`, pushing", &["sync", "source", "copy"]),
    (INTO_HALF, &["sync", "copy", "source"]),
];
const INTO_HALF: &str = "`sync` into a store that has half";

fn main() -> Result<()> {
    let (mut count, mut tenfold, mut is_benchmark) = (1_000_000, false, false);
    let mut args = env::args().skip(1);
    while let Some(arg) = args.next() {
        match &*arg {
            "--events" => count = args.next().context("--events needs a count")?.parse()?,
            "--tenfold" => tenfold = true,
            "--bench" => is_benchmark = true,
            "--copy" => return copy_compacted("source", "copy"),
            _ => bail!("unknown argument {arg}; use --events COUNT or --tenfold"),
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
    let costs = run(count, ROUNDS)?;
    if tenfold {
        let larger = run(10 * count, 1)?;
        println!("\n| Ten times the events | Time | Peak heap |\n| --- | ---: | ---: |");
        for (((name, _), small), large) in JOBS.iter().zip(costs).zip(larger) {
            let (time, heap) = (large.seconds / small.seconds, large.heap / small.heap);
            println!("| {name} | {time:.1}x | {heap:.2}x |");
        }
    }
    Ok(())
}

/// Prints and returns each job's cost in its round of median time.
fn run(count: u64, rounds: usize) -> Result<Vec<Cost>> {
    let scratch = tempfile::tempdir()?;
    let dir = scratch.path();
    for (store, file, step) in [("half", "half.jsonl", 2), ("source", "events.jsonl", 1)] {
        events::write(&dir.join(file), (0..count).step_by(step))?;
        aelmdb(dir, &["import", store, file])?;
        if step > 1 {
            fs::remove_file(dir.join(file))?;
        }
    }
    let contents = |store| {
        let stat: Value = serde_json::from_slice(&aelmdb(dir, &["stat", "--json", store])?)?;
        ensure!(stat["records"] == count, "{store} is incomplete: {stat}");
        Ok(stat["fingerprint"].clone())
    };

    let mut costs = JOBS.map(|_| Vec::new());
    for _ in 0..rounds {
        for ((name, args), costs) in JOBS.iter().zip(&mut costs) {
            if *name == INTO_HALF {
                copy_compacted(dir.join("half"), dir.join("copy"))?;
            }
            let mut command = match args {
                [] => Command::new(env::current_exe()?),
                _ => Command::new(PROGRAM),
            };
            let args = if args.is_empty() { &["--copy"] } else { *args };
            costs.push(measure(command.args(args).current_dir(dir))?);
            ensure!(
                contents("copy")? == contents("source")?,
                "{name} went wrong"
            );
            fs::remove_dir_all(dir.join("copy"))?;
            // The next job must not pay for freeing the blocks of this one.
            fs::File::open(dir).and_then(|dir| dir.sync_all()).ok();
        }
    }

    let costs = costs.map(|mut costs| {
        costs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        costs[costs.len() / 2]
    });
    for ((name, _), cost) in JOBS.iter().zip(costs) {
        let copy = costs[0];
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
    Ok(costs.into())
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
