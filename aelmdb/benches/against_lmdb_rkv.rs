//! Times plain databases here and in the published `lmdb-rkv`, turn about, and prints the ratios.
//!
//! `cargo bench -p aelmdb --bench against_lmdb_rkv [-- ROUNDS]`

use std::hint::black_box;

const RECORDS: usize = 100_000;
const VALUE: [u8; 64] = [7; 64];

/// Keys in random order, and the same keys in the database's order.
struct Workload {
    shuffled: Vec<Vec<u8>>,
    sorted: Vec<Vec<u8>>,
    integers: bool,
}

impl Workload {
    fn new(integers: bool) -> Workload {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut numbers: Vec<usize> = (0..RECORDS).map(|_| rng.usize(..)).collect();
        let key = |n: &usize| match integers {
            true => n.to_ne_bytes().to_vec(),
            false => format!("item/{n:016x}").into_bytes(),
        };
        let shuffled = numbers.iter().map(key).collect();
        numbers.sort_unstable();
        let sorted = numbers.iter().map(key).collect();
        Workload {
            shuffled,
            sorted,
            integers,
        }
    }
}

/// The name of an operation, and nanoseconds for each record.
type Timing = (&'static str, f64);

/// Nanoseconds that this thread has spent on a processor, so that other programs don't count.
#[cfg(unix)]
fn clock() -> f64 {
    // SAFETY: zero is a valid time, and the call only writes to it.
    let now = unsafe {
        let mut now = std::mem::zeroed();
        assert_eq!(
            libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut now),
            0
        );
        now
    };
    now.tv_sec as f64 * 1e9 + now.tv_nsec as f64
}

#[cfg(not(unix))]
fn clock() -> f64 {
    static START: std::sync::OnceLock<std::time::Instant> = std::sync::OnceLock::new();
    START
        .get_or_init(std::time::Instant::now)
        .elapsed()
        .as_nanos() as f64
}

fn time(name: &'static str, work: impl FnOnce()) -> Timing {
    let start = clock();
    work();
    (name, (clock() - start) / RECORDS as f64)
}

/// The same source text, compiled against each crate.
macro_rules! round {
    ($name:ident, $krate:ident) => {
        fn $name(load: &Workload) -> Vec<Timing> {
            use $krate::*;

            let dir = tempfile::tempdir().unwrap();
            let env = Environment::new()
                .set_flags(EnvironmentFlags::NO_SYNC)
                .set_max_dbs(2)
                .set_map_size(1 << 30)
                .open(dir.path())
                .unwrap();
            let mut flags = DatabaseFlags::empty();
            flags.set(DatabaseFlags::INTEGER_KEY, load.integers);
            let [db, ordered] = ["a", "b"].map(|name| env.create_db(Some(name), flags).unwrap());
            let put = |db, keys: &[Vec<u8>]| {
                let mut txn = env.begin_rw_txn().unwrap();
                for key in keys {
                    txn.put(db, key, &VALUE, WriteFlags::empty()).unwrap();
                }
                txn.commit().unwrap();
            };
            let scan = || {
                let txn = env.begin_ro_txn().unwrap();
                let mut cursor = txn.open_ro_cursor(db).unwrap();
                let bytes: usize = cursor.iter().map(|record| record.unwrap().1.len()).sum();
                assert_eq!(bytes, RECORDS * VALUE.len());
            };

            let mut timings = vec![
                time("put, random", || put(db, &load.shuffled)),
                time("put, ascending", || put(ordered, &load.sorted)),
            ];
            // Takes the page faults of the map.
            scan();
            timings.push(time("iterate", scan));
            timings.push(time("get", || {
                let txn = env.begin_ro_txn().unwrap();
                for key in &load.shuffled {
                    black_box(txn.get(db, key).unwrap());
                }
            }));
            timings.push(time("begin and get", || {
                for key in &load.shuffled {
                    black_box(env.begin_ro_txn().unwrap().get(db, key).unwrap());
                }
            }));
            timings.push(time("open cursor and seek", || {
                let txn = env.begin_ro_txn().unwrap();
                for key in &load.shuffled {
                    let mut cursor = txn.open_ro_cursor(db).unwrap();
                    black_box(cursor.iter_from(key).next().unwrap().unwrap());
                }
            }));
            timings
        }
    };
}
round!(ours, aelmdb);
round!(theirs, lmdb);

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn main() {
    let given = std::env::args().find_map(|argument| argument.parse().ok());
    let rounds: usize = given.unwrap_or(31).max(1);
    println!(
        "{RECORDS} records, medians of {rounds} rounds; a ratio below 1 means that aelmdb is faster"
    );
    for (title, integers) in [("21-byte keys", false), ("INTEGER_KEY", true)] {
        let load = Workload::new(integers);
        let pairs: Vec<_> = (0..rounds)
            .map(|round| {
                let early = (round % 2 == 0).then(|| theirs(&load));
                (ours(&load), early.unwrap_or_else(|| theirs(&load)))
            })
            .collect();
        println!(
            "\n{title:<22} {:>10} {:>12} {:>6}",
            "aelmdb ns", "lmdb-rkv ns", "ratio"
        );
        for (i, (name, _)) in pairs[0].0.iter().enumerate() {
            let times = || pairs.iter().map(|(ours, theirs)| (ours[i].1, theirs[i].1));
            println!(
                "{name:<22} {:>10.1} {:>12.1} {:>6.2}",
                median(times().map(|pair| pair.0)),
                median(times().map(|pair| pair.1)),
                median(times().map(|pair| pair.0 / pair.1)),
            );
        }
    }
}
