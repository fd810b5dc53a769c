//! Bringing a mirror up to date, from the start of the command to its end.

use std::thread;
use std::time::{Duration, Instant};

use aelmdb_benches::table::{Table, duration, size, times};
use aelmdb_benches::timing::{median, take_turns};
use anyhow::Result;

use crate::commands::{Commands, Cost, rsync, rsync_target};
use crate::follower::Follower;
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
        let copy = rsync_target(source)?;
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
    let mut follower = Follower::start(commands, source, &mirror, &[])?;
    let (replica, original) = (follower.replica()?, source::open(source.path())?);
    let mut delays = Vec::new();
    for _ in 0..50 {
        // Commits must not keep step with the follower's polling.
        thread::sleep(Duration::from_millis(fastrand::u64(..50)));
        let records = source.change_in(&original, 1)?;
        delays.push(replica.delay_of(&records[0], Instant::now())?);
    }
    let longest = delays.iter().copied().fold(0.0, f64::max);
    let mut table = Table::new("mirror-follow", &["Delay of a commit", "Median", "Longest"]);
    table.row(source.kind, [duration(median(delays)), duration(longest)]);
    Ok(table)
}
