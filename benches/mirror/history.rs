//! What a history adds to a run, and how long a restore takes.

use std::ffi::OsStr;
use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use aelmdb::EnvironmentFlags;
use aelmdb_benches::table::{Table, duration, size, times};
use aelmdb_benches::timing::take_turns;
use anyhow::{Context, Result, ensure};

use crate::commands::{Commands, MEMORY_MIB, Mirror, run_mirror};
use crate::follower::Follower;
use crate::source::Source;

const CHANGED: usize = 100;
const RECORD_BYTES: usize = 116;
/// Enough for a merge.
const RUNS: usize = 70;
const MANY_RUNS: usize = 10_000;

fn size_of(dir: &Path) -> Result<u64> {
    let files = fs::read_dir(dir)?
        .flatten()
        .flat_map(|entry| entry.metadata());
    Ok(files
        .filter(|file| file.is_file())
        .map(|file| file.len())
        .sum())
}

/// A mirror, and the options that give it a history beside it.
struct Backup {
    mirror: Mirror,
    options: Vec<String>,
}

impl Backup {
    fn new(commands: &Commands, source: &Source, has_history: bool) -> Result<Backup> {
        let mut backup = Backup {
            mirror: commands.copy(source)?.0,
            options: Vec::new(),
        };
        if has_history {
            (backup.options).push(format!("--history={}", backup.history().display()));
            backup.update(commands, source, 0)?;
        }
        Ok(backup)
    }

    fn history(&self) -> std::path::PathBuf {
        self.mirror.path().with_file_name("history")
    }

    fn update(&self, commands: &Commands, source: &Source, changes: usize) -> Result<Duration> {
        let mut command = commands.mirror_command(source, &self.mirror.path());
        Ok(run_mirror(command.args(&self.options), "changed", changes)?.time)
    }

    /// Lets an attached follower take each of so many commits, and returns the time that it took.
    fn follow(&self, commands: &Commands, source: &mut Source, runs: usize) -> Result<Duration> {
        let mut application = source.application(EnvironmentFlags::NO_SYNC)?;
        let options = ["--attach"]
            .into_iter()
            .chain(self.options.iter().map(String::as_str));
        let mut follower =
            Follower::start(commands, source, &self.mirror, &Vec::from_iter(options))?;
        let mut time = follower.await_run().map(|()| Duration::ZERO)?;
        for _ in 0..runs {
            application.commit(source.new_values(CHANGED))?;
            let start = Instant::now();
            follower.await_run()?;
            time += start.elapsed();
        }
        Ok(time)
    }
}

/// Times are means, so that merges count.
pub fn runs(commands: &Commands, tracked: &mut Source, plain: &mut Source) -> Result<Table> {
    let columns = [
        "A run of 100 changes",
        "Adds",
        "Of their bytes",
        "Time",
        "Without history",
        "Time taken",
    ];
    let mut table = Table::new("history-run", &columns);
    let mut row = |name: &str, added: u64, [without, with]: [f64; 2]| {
        let added = added / RUNS as u64;
        let share = added as f64 / (CHANGED * RECORD_BYTES) as f64;
        let cells = [
            size(added),
            times(share),
            duration(with),
            duration(without),
            times(with / without),
        ];
        table.row(name, cells);
    };
    let mut added = 0;
    for source in [tracked, &mut *plain] {
        let backups = [
            Backup::new(commands, source, false)?,
            Backup::new(commands, source, true)?,
        ];
        let (before, mut seconds) = (size_of(&backups[1].history())?, [0.0; 2]);
        for run in 0..RUNS {
            source.change(CHANGED)?;
            for i in [run % 2, 1 - run % 2] {
                seconds[i] +=
                    backups[i].update(commands, source, CHANGED)?.as_secs_f64() / RUNS as f64;
            }
        }
        row(
            source.kind,
            size_of(&backups[1].history())? - before,
            seconds,
        );
    }
    let seconds = take_turns(2, 3, |i| {
        let backup = Backup::new(commands, plain, i == 1)?;
        let before = size_of(&backup.history()).unwrap_or_default();
        let time = backup.follow(commands, plain, RUNS)?;
        if i == 1 {
            // This removes what the follower had merged, and had left for its grace.
            backup.update(commands, plain, 0)?;
            added = size_of(&backup.history())? - before;
        }
        Ok(time / RUNS as u32)
    })?;
    row("attached", added, [seconds[0], seconds[1]]);
    Ok(table)
}

pub fn restoring(commands: &Commands, source: &mut Source) -> Result<Table> {
    let backup = Backup::new(commands, source, true)?;
    backup.follow(commands, source, MANY_RUNS)?;
    backup.update(commands, source, 0)?;
    let history = backup.history();
    let restore = |run: usize| {
        let (dest, run) = (tempfile::tempdir()?, format!("--run={run}"));
        let arguments = [
            "restore".as_ref(),
            history.as_os_str(),
            dest.path().as_os_str(),
            run.as_ref(),
        ];
        let (summary, time) = commands.run(&arguments)?;
        ensure!(
            summary["records"] == source.records,
            "it restored {summary}"
        );
        Ok(time)
    };
    let mut files = 0;
    let seconds = take_turns(4, 9, |contestant| match contestant {
        0 => restore(1),
        1 => restore(1 + MANY_RUNS),
        2 => {
            let arguments = [
                OsStr::new("history"),
                "--verify".as_ref(),
                history.as_os_str(),
            ];
            let (summary, time) = commands.run(&arguments)?;
            files = summary["files"].as_u64().context("no files")?;
            Ok(time)
        }
        _ => Ok(commands.copy(source)?.1.time),
    })?;
    let heading = format!(
        "{MANY_RUNS} runs in {files} files of {}",
        size(size_of(&history)?)
    );
    let ours = format!("Time, in {MEMORY_MIB} MiB");
    let mut table = Table::new(
        "history-restore",
        &[&heading, &ours, "A first mirror", "Time taken"],
    );
    for (name, &time) in ["restore/first", "restore/last", "verify"]
        .iter()
        .zip(&seconds)
    {
        table.row(
            name,
            [
                duration(time),
                duration(seconds[3]),
                times(time / seconds[3]),
            ],
        );
    }
    Ok(table)
}
