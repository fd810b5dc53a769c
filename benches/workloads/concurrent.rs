//! Sessions beside a writer, and beside each other.

use std::thread;
use std::time::{Duration, Instant};

use aelmdb_benches::backends::{Store, published_vector};
use aelmdb_benches::options::Options;
use aelmdb_benches::sets::Differences::{self, Scattered};
use aelmdb_benches::sets::{self, Replicas};
use aelmdb_benches::table::{Table, duration, figure, times};
use aelmdb_benches::task::{Pair, Task, Terms};
use aelmdb_benches::timing::take_turns;
use aelmdb_negentropy::Record;
use anyhow::Result;
use negentropy::NegentropyStorageVector;

use crate::RECORDS;

const CASES: [Differences; 1] = [Scattered(100)];
const TURNS: usize = 11;
/// How long threads work side by side in a turn.
const SPELL: Duration = Duration::from_millis(100);

struct Contest {
    common: Vec<Record>,
    replicas: Replicas,
    published: [NegentropyStorageVector; 2],
    task: Task,
}

impl Contest {
    fn new(differences: Differences) -> Result<Self> {
        let common = sets::common(RECORDS);
        let mut replicas = Replicas::new(&common, 0)?;
        let found = replicas.differ_by(differences.records(RECORDS))?;
        Ok(Self {
            task: Task::new(Terms::EVERYTHING, found, &replicas.stores)?,
            published: replicas
                .sides(&common)
                .map(|side| published_vector(side.into_iter())),
            common,
            replicas,
        })
    }

    fn sessions(&self, pair: &dyn Pair) -> Result<Duration> {
        mean_of_a_spell(|| self.task.run(pair))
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

fn side_by_side(
    here: impl FnOnce() -> Result<Duration>,
    there: impl FnOnce() -> Result<Duration> + Send,
) -> Result<[Duration; 2]> {
    thread::scope(|scope| {
        let there = scope.spawn(there);
        Ok([here()?, there.join().expect("the other thread panicked")?])
    })
}

pub fn beside_a_writer(options: &Options) -> Result<Table> {
    let columns = [
        "Workload",
        "Session alone",
        "Beside the writer",
        "Commit alone",
        "Beside sessions",
        "`negentropy-crate` alone",
        "Speed-up beside the writer",
    ];
    let mut table = Table::new("writer", &columns);
    for (name, differences) in options.cases("writer", RECORDS, &CASES) {
        eprintln!("{name}");
        let contest = Contest::new(differences)?;
        let sessions = || contest.sessions(&contest.replicas.stores);
        let commits = || contest.commits();
        let seconds = take_turns(5, TURNS, |contestant| match contestant {
            0 => sessions(),
            1 => Ok(side_by_side(sessions, commits)?[0]),
            2 => commits(),
            3 => Ok(side_by_side(sessions, commits)?[1]),
            _ => contest.sessions(&contest.published),
        })?;
        let cells = seconds.iter().copied().map(duration);
        table.row(&name, cells.chain([times(seconds[4] / seconds[1])]));
    }
    Ok(table)
}

pub fn threads(options: &Options) -> Result<Table> {
    let columns = [
        "Workload",
        "Threads",
        "`aelmdb`, sessions/s",
        "Gain",
        "`negentropy-crate`, sessions/s",
        "Gain",
        "Speed-up",
    ];
    let mut table = Table::new("threads", &columns);
    for (name, differences) in options.cases("threads", RECORDS, &CASES) {
        eprintln!("{name}");
        let contest = Contest::new(differences)?;
        let pairs: [&dyn Pair; 2] = [&contest.replicas.stores, &contest.published];
        // The time between one session's end and the next: two threads add their rates.
        let seconds = take_turns(4, TURNS, |contestant| {
            let sessions = || contest.sessions(pairs[contestant % 2]);
            if contestant < 2 {
                return sessions();
            }
            let [a, b] = side_by_side(sessions, sessions)?;
            Ok(a.mul_f64(b.div_duration_f64(a + b)))
        })?;
        for (threads, pair) in (1..).zip(seconds.chunks(2)) {
            let rates = [0, 1].map(|i| [figure(1.0 / pair[i]), times(seconds[i] / pair[i])]);
            let cells = [format!("{threads}")].into_iter().chain(rates.concat());
            table.row(&name, cells.chain([times(pair[1] / pair[0])]));
        }
    }
    Ok(table)
}
