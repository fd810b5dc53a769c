//! Takes the four metrics of one scenario.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use aelmdb_benches::backends::Backend;
use aelmdb_benches::paper::{self, Scenario};
use aelmdb_benches::task::Pair;
use aelmdb_benches::timing::take_turns;
use aelmdb_negentropy::Record;
use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::results::Row;

const PREPARATIONS: usize = 3;
const TURNS: usize = 11;

struct Prepared {
    pair: Box<dyn Pair>,
    dirs: [TempDir; 2],
}

impl Prepared {
    /// Also returns the time for one replica.
    fn new(
        backend: Backend,
        scenario: &Scenario,
        records: &[Vec<Record>; 2],
    ) -> Result<(Self, Duration)> {
        let dirs = [TempDir::new()?, TempDir::new()?];
        let paths = dirs.each_ref().map(TempDir::path);
        let start = Instant::now();
        for (dir, records) in paths.iter().zip(records) {
            backend.write(dir, records)?;
        }
        let records = records.each_ref().map(|side| side.iter().copied());
        let pair = backend.open(paths, records, &scenario.slice())?;
        let elapsed = start.elapsed() / 2;
        Ok((Self { pair, dirs }, elapsed))
    }

    /// Writes the data files out, lest the system does it while we time. Returns their mean size.
    fn flush(&self) -> Result<u64> {
        let mut bytes = 0;
        for path in self.dirs.iter().map(|dir| dir.path().join("data.mdb")) {
            if path.exists() {
                let file = File::open(path)?;
                file.sync_all()?;
                bytes += file.metadata()?.len();
            }
        }
        Ok(bytes / 2)
    }
}

/// A row for each backend.
pub fn scenario(scenario: &Scenario) -> Result<Vec<Row>> {
    let records = paper::records(scenario).map(Vec::from_iter);
    let mut prepared = Backend::ALL.map(|_| None);
    let prep = take_turns(prepared.len(), PREPARATIONS, |i| {
        prepared[i] = None;
        let (new, elapsed) = Prepared::new(Backend::ALL[i], scenario, &records)?;
        prepared[i] = Some(new);
        Ok(elapsed)
    })?;
    let prepared = prepared.map(|backend| backend.expect("each had a turn"));
    let disk = Result::<Vec<_>>::from_iter(prepared.iter().map(Prepared::flush))?;

    let task = paper::task(scenario, &*prepared[0].pair)?;
    let rec = take_turns(prepared.len(), TURNS, |i| {
        task.run(&*prepared[i].pair).context(Backend::ALL[i].name())
    })?;

    let row = |(i, Prepared { pair, dirs }): (usize, Prepared)| {
        drop(pair);
        Ok(Row {
            scenario: scenario.name.into(),
            backend: Backend::ALL[i],
            prep_ms: prep[i] * 1e3,
            rec_ms: rec[i] * 1e3,
            disk_bytes: disk[i],
            rss_kb: resident_set(scenario, Backend::ALL[i], &dirs)?,
            traffic: task.traffic(),
        })
    };
    prepared.into_iter().enumerate().map(row).collect()
}

fn resident_set(scenario: &Scenario, backend: Backend, dirs: &[TempDir; 2]) -> Result<u64> {
    let child = Command::new(std::env::current_exe()?)
        .args(["--bench", "--resident", scenario.name, backend.name()])
        .args(dirs.iter().map(TempDir::path))
        .output()?;
    ensure!(
        child.status.success(),
        "{}",
        String::from_utf8_lossy(&child.stderr)
    );
    Ok(str::from_utf8(&child.stdout)?.trim().parse()?)
}

/// Opens both replicas, reconciles them once, and prints this process's resident kilobytes.
pub fn print_resident_set(scenario: &str, backend: &str, dirs: [&Path; 2]) -> Result<()> {
    let scenario = paper::all()
        .find(|known| known.name == scenario)
        .context("no such scenario")?;
    let pair = Backend::named(backend)?.open(dirs, paper::records(&scenario), &scenario.slice())?;
    let _task = paper::task(&scenario, &*pair)?;
    let status = fs::read_to_string("/proc/self/status").context("the resident set needs Linux")?;
    let mut words = status
        .split_whitespace()
        .skip_while(|word| *word != "VmRSS:");
    println!("{}", words.nth(1).context("the status has no VmRSS")?);
    Ok(())
}
