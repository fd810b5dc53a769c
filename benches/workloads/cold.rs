//! The first session after a restart: no page of either file is in the cache.
//!
//! The host of a virtual machine may still cache its disk. Each bound of a split lies in another
//! leaf, so a difference costs the two sides about 35 pages. A walk asks for them together, but the
//! manual's disk takes 20 µs or so for a scattered page however many are queued. The default flags
//! fall back on read-ahead when differences are dense; `NO_READAHEAD` cannot.

use std::path::Path;
use std::time::{Duration, Instant};

use aelmdb::EnvironmentFlags;
use aelmdb_benches::backends::{Store, published_vector};
use aelmdb_benches::options::Options;
use aelmdb_benches::sets::{self, Replicas};
use aelmdb_benches::table::{Table, duration};
use aelmdb_benches::task::{Task, Terms};
use aelmdb_benches::timing::take_turns;
use aelmdb_negentropy::Record;
use anyhow::Result;
use negentropy::NegentropyStorageVector;
use tempfile::TempDir;

use crate::{RECORDS, SCATTERED, VALUE_LEN, page_cache};

const TURNS: usize = 5;

pub fn table(options: &Options) -> Result<Table> {
    let columns = [
        "Workload",
        "`aelmdb`",
        "`split_at_pages`",
        "`NO_READAHEAD`",
        "Crate, loaded first",
    ];
    let mut table = Table::new("cold", &columns);
    let groups = [
        ("cold", 0, &SCATTERED[..]),
        ("cold-values", VALUE_LEN, &SCATTERED[1..2]),
    ];
    let workloads = groups.into_iter().flat_map(|(group, value_len, cases)| {
        let cases = options.cases(group, RECORDS, cases).into_iter();
        cases.map(move |(name, differences)| (name, value_len, differences))
    });
    for (name, value_len, differences) in workloads {
        eprintln!("{name}");
        let mut replicas = Replicas::new(&sets::common(RECORDS), value_len)?;
        let found = replicas.differ_by(differences.records(RECORDS))?;
        let task = Task::new(Terms::EVERYTHING, found, &replicas.stores)?;
        let terms = Terms {
            split_at_pages: true,
            ..Terms::EVERYTHING
        };
        let at_pages = Task::new(terms, found, &replicas.stores)?;
        let dirs = replicas.close();
        let dirs = dirs.each_ref().map(TempDir::path);

        let seconds = take_turns(4, TURNS, |contestant| match contestant {
            0 => in_place(&task, dirs, EnvironmentFlags::empty()),
            1 => in_place(&at_pages, dirs, EnvironmentFlags::empty()),
            2 => in_place(&task, dirs, EnvironmentFlags::NO_READAHEAD),
            _ => loaded_first(&task, dirs),
        })?;
        table.row(&name, seconds.into_iter().map(duration));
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
