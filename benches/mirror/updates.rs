//! Bringing a mirror up to date, from the start of the command to its end.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::{Duration, Instant};
use std::{fs, thread};

use aelmdb::Transaction;
use aelmdb_benches::table::{Table, duration, size, times};
use aelmdb_benches::timing::{median, take_turns};
use anyhow::{Result, ensure};

use crate::commands::{Commands, Cost, rsync};
use crate::source::{self, CHANGES, Source};

const TURNS: usize = 3;

pub fn beside_rsync(commands: &Commands, sources: [&mut Source; 2]) -> Result<Table> {
    let columns = [
        "Changed",
        "Bytes",
        "Rounds",
        "Time",
        "rsync's bytes",
        "rsync's time",
        "Speed",
    ];
    let mut table = Table::new("mirror-update", &columns);
    for source in sources {
        let (mirror, _) = commands.copy(source)?;
        let copy = tempfile::NamedTempFile::new()?;
        fs::copy(source.file(), &copy)?;
        copy.as_file().sync_all()?;
        for changes in CHANGES {
            let (mut ours, mut theirs) = (Vec::new(), Vec::new());
            for _ in 0..TURNS {
                source.change(changes)?;
                ours.push(commands.update(source, &mirror.path(), changes)?);
                theirs.push(rsync(source, copy.path())?);
            }
            let middle =
                |costs: &[Cost], of: fn(&Cost) -> f64| median(costs.iter().map(of).collect());
            let [bytes, their_bytes] =
                [&ours, &theirs].map(|costs| middle(costs, |cost| cost.bytes as f64));
            let [time, their_time] =
                [&ours, &theirs].map(|costs| middle(costs, |cost| cost.time.as_secs_f64()));
            let cells = [
                size(bytes as u64),
                middle(&ours, |cost| cost.rounds as f64).to_string(),
                duration(time),
                size(their_bytes as u64),
                duration(their_time),
                times(their_time / time),
            ];
            table.row(&format!("{}/{changes}", source.kind), cells);
        }
    }
    Ok(table)
}

/// The same number of changes in a source and in a larger one.
pub fn by_size(commands: &Commands, sources: [&mut Source; 2]) -> Result<Table> {
    const CHANGED: usize = 100;
    let mirrors = [commands.copy(sources[0])?.0, commands.copy(sources[1])?.0];
    let mut bytes = [0; 2];
    let seconds = take_turns(2, 9, |i| {
        sources[i].change(CHANGED)?;
        let cost = commands.update(sources[i], &mirrors[i].path(), CHANGED)?;
        bytes[i] = cost.bytes;
        Ok(cost.time)
    })?;
    let mut table = Table::new(
        "mirror-sizes",
        &["Records, 100 changed", "Bytes", "Time", "Time taken"],
    );
    for i in 0..2 {
        let cells = [
            size(bytes[i]),
            duration(seconds[i]),
            times(seconds[i] / seconds[0]),
        ];
        table.row(&sources[i].records.to_string(), cells);
    }
    Ok(table)
}

/// How long a commit of the source takes to become readable in the mirror.
pub fn following(commands: &Commands, source: &mut Source) -> Result<Table> {
    let (mirror, _) = commands.copy(source)?;
    let mut command = commands.mirror_command(source, &mirror.path());
    let mut follower = command.arg("--follow").stdout(Stdio::piped()).spawn()?;
    let mut output = BufReader::new(follower.stdout.take().expect("it is piped"));
    let mut measure = || {
        output.read_line(&mut String::new())?;
        let (original, copy) = (source::open(source.path())?, source::open(&mirror.path())?);
        let db = copy.open_db(None)?;
        let mut delays = Vec::new();
        for _ in 0..50 {
            // Commits must not keep step with the follower's polling.
            thread::sleep(Duration::from_millis(fastrand::u64(..50)));
            let (key, value) = source.change_in(&original, 1)?.remove(0);
            let start = Instant::now();
            while !copy.with_ro_txn(|txn| txn.get(db, &key).map(|found| found == value))? {
                ensure!(follower.try_wait()?.is_none(), "the follower has ended");
                ensure!(start.elapsed().as_secs() < 60, "a commit never arrived");
                thread::sleep(Duration::from_micros(500));
            }
            delays.push(start.elapsed().as_secs_f64());
        }
        Ok(delays)
    };
    let delays = measure();
    follower.kill()?;
    follower.wait()?;
    let delays = delays?;
    let longest = delays.iter().copied().fold(0.0, f64::max);
    let mut table = Table::new("mirror-follow", &["Delay of a commit", "Median", "Longest"]);
    table.row(source.kind, [duration(median(delays)), duration(longest)]);
    Ok(table)
}
