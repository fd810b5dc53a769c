//! The first session after a restart: no page of either file is in the cache.

use std::path::Path;
use std::time::{Duration, Instant};

use aelmdb::EnvironmentFlags;
use aelmdb_benches::backends::{Store, published_vector};
use aelmdb_benches::options::Options;
use aelmdb_benches::sets::Differences::Scattered;
use aelmdb_benches::sets::{self, Replicas};
use aelmdb_benches::table::{Table, duration, times};
use aelmdb_benches::task::{Task, Terms};
use aelmdb_benches::timing::take_turns;
use aelmdb_negentropy::Record;
use anyhow::Result;
use negentropy::NegentropyStorageVector;
use tempfile::TempDir;

use crate::{RECORDS, page_cache};

const TURNS: usize = 7;

pub fn table(options: &Options) -> Result<Table> {
    let columns = [
        "Workload",
        "`aelmdb`",
        "With `NO_READAHEAD`",
        "Crate, loaded first",
        "Speed-up",
        "Crate, already in memory",
        "Speed-up",
    ];
    let mut table = Table::new("cold", &columns);
    let cases = [Scattered(1), Scattered(100), Scattered(10_000)];
    let workloads = [RECORDS, 10 * RECORDS].into_iter().flat_map(|records| {
        let cases = options.cases("cold", records, &cases).into_iter();
        cases.map(move |(name, differences)| (name, records, differences))
    });
    for (name, records, differences) in workloads {
        eprintln!("{name}");
        let common = sets::common(records);
        let mut replicas = Replicas::new(&common, 0)?;
        let found = replicas.differ_by(differences.records(records))?;
        let task = Task::new(Terms::EVERYTHING, found, &replicas.stores)?;
        let in_memory = replicas
            .sides(&common)
            .map(|side| published_vector(side.into_iter()));
        let dirs = replicas.close();
        let dirs = dirs.each_ref().map(TempDir::path);

        let seconds = take_turns(4, TURNS, |contestant| match contestant {
            0 => in_place(&task, dirs, EnvironmentFlags::empty()),
            1 => in_place(&task, dirs, EnvironmentFlags::NO_READAHEAD),
            2 => loaded_first(&task, dirs),
            _ => task.run(&in_memory),
        })?;
        let ours = [seconds[0], seconds[1]].map(duration);
        let theirs = [seconds[2], seconds[3]].map(|time| {
            let speed_ups = [seconds[0], seconds[1]].map(|ours| times(time / ours));
            [duration(time), speed_ups.join(", ")]
        });
        table.row(&name, ours.into_iter().chain(theirs.concat()));
    }
    Ok(table)
}

/// Evicts the files, starts the clock and opens them: opening reads pages too.
fn open_cold(dirs: [&Path; 2], flags: EnvironmentFlags) -> Result<(Instant, [Store; 2])> {
    for dir in dirs {
        page_cache::evict(&dir.join("data.mdb"))?;
    }
    let start = Instant::now();
    Ok((
        start,
        [
            Store::open_with(dirs[0], flags)?,
            Store::open_with(dirs[1], flags)?,
        ],
    ))
}

fn in_place(task: &Task, dirs: [&Path; 2], flags: EnvironmentFlags) -> Result<Duration> {
    let (start, stores) = open_cold(dirs, flags)?;
    let opening = start.elapsed();
    Ok(opening + task.run(&stores)?)
}

/// A vector has to come from somewhere: here, from a scan of the same files.
fn loaded_first(task: &Task, dirs: [&Path; 2]) -> Result<Duration> {
    let (start, stores) = open_cold(dirs, EnvironmentFlags::empty())?;
    let vectors = [load(&stores[0])?, load(&stores[1])?];
    let loading = start.elapsed();
    Ok(loading + task.run(&vectors)?)
}

fn load(store: &Store) -> Result<NegentropyStorageVector> {
    let txn = store.env.begin_ro_txn()?;
    let records = store.db.view(&txn)?.range(..)?.map(|entry| {
        let (key, _) = entry.expect("the file is sound");
        Record::from_key(key).expect("all keys are records")
    });
    Ok(published_vector(records))
}
