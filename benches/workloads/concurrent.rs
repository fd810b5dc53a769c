//! Sessions beside a writer, and beside each other.
//!
//! Each session has a fresh snapshot. A time is the median of the spells' means.

use std::thread;
use std::time::{Duration, Instant};

use aelmdb_benches::backends::Store;
use aelmdb_benches::options::Options;
use aelmdb_benches::sets::Differences::{self, Scattered};
use aelmdb_benches::sets::{self, Replicas};
use aelmdb_benches::table::{Table, duration, times};
use aelmdb_benches::task::{Task, Terms};
use aelmdb_benches::timing::take_turns;
use aelmdb_negentropy::Record;
use anyhow::Result;

use crate::RECORDS;

const DIFFERENCES: Differences = Scattered(100);
const TURNS: usize = 11;
/// How long threads work side by side in a turn.
const SPELL: Duration = Duration::from_millis(100);

struct Contest {
    common: Vec<Record>,
    replicas: Replicas,
    task: Task,
}

impl Contest {
    fn new(differences: Differences) -> Result<Self> {
        let common = sets::common(RECORDS);
        let mut replicas = Replicas::new(&common, 0)?;
        let found = replicas.differ_by(differences.records(RECORDS))?;
        Ok(Self {
            task: Task::new(Terms::EVERYTHING, found, &replicas.stores)?,
            common,
            replicas,
        })
    }

    fn sessions(&self) -> Result<Duration> {
        mean_of_a_spell(|| self.task.run(&self.replicas.stores))
    }

    /// Each commit deletes a random record of the responder and puts it back. That
    /// replaces pages all over the tree, yet every snapshot has a known transcript.
    fn commits(&self) -> Result<Duration> {
        let responder: &Store = &self.replicas.stores[1];
        mean_of_a_spell(|| {
            let record = [self.common[fastrand::usize(..self.common.len())]];
            let start = Instant::now();
            responder.update(&record, &record, &[])?;
            Ok(start.elapsed())
        })
    }
}

/// The mean, since a median would hide the times that one thread holds up another.
fn mean_of_a_spell(mut run: impl FnMut() -> Result<Duration>) -> Result<Duration> {
    let (start, mut total, mut runs) = (Instant::now(), Duration::ZERO, 0);
    while runs == 0 || start.elapsed() < SPELL {
        total += run()?;
        runs += 1;
    }
    Ok(total / runs)
}

/// The time of `timed`, while `other` runs on a second thread.
fn beside(
    timed: impl FnOnce() -> Result<Duration>,
    other: impl FnOnce() -> Result<Duration> + Send,
) -> Result<Duration> {
    thread::scope(|scope| {
        let other = scope.spawn(other);
        let time = timed();
        other.join().expect("the other thread panicked").and(time)
    })
}

pub fn table(options: &Options) -> Result<Table> {
    let mut table = Table::new("concurrent", &["Timed", "Time", "Over the same alone"]);
    let name = sets::name("concurrent", RECORDS, DIFFERENCES);
    if !options.selects(&name) {
        return Ok(table);
    }
    eprintln!("{name}");
    let contest = Contest::new(DIFFERENCES)?;
    let (sessions, commits) = (|| contest.sessions(), || contest.commits());
    let seconds = take_turns(5, TURNS, |contestant| match contestant {
        0 => sessions(),
        1 => commits(),
        2 => beside(sessions, sessions),
        3 => beside(sessions, commits),
        _ => beside(commits, sessions),
    })?;
    for (row, time, alone) in [
        ("A session beside another", seconds[2], seconds[0]),
        ("A session beside a writer", seconds[3], seconds[0]),
        ("A commit beside sessions", seconds[4], seconds[1]),
    ] {
        table.plain_row(row.into(), [duration(time), times(time / alone)]);
    }
    Ok(table)
}
