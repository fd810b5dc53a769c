//! Aggregate, rank, select, split and fingerprint, each at random places of a million records.

use std::cell::LazyCell;
use std::hint::black_box;
use std::ops::Range;
use std::time::{Duration, Instant};

use aelmdb::Transaction;
use aelmdb_benches::backends::Store;
use aelmdb_benches::sets;
use aelmdb_benches::table::{Table, duration, times};
use aelmdb_negentropy::{AelmdbStorage, Aggregate, Bound, Record, Storage};
use anyhow::Result;
use criterion::Criterion;
use tempfile::TempDir;

use crate::summary;

const RECORDS: usize = 1_000_000;
const PARTS: usize = 16;

/// A range to ask about, by rank and by record.
struct Question {
    ranks: Range<u64>,
    low: Record,
    high: Record,
}

struct Fixture {
    store: Store,
    _dir: TempDir,
    questions: Vec<Question>,
}

impl Fixture {
    fn new() -> Result<Self> {
        let (dir, records) = (TempDir::new()?, sets::common(RECORDS));
        let store = Store::open(dir.path())?;
        store.update(&[], &records, &[])?;
        store.env.sync(true)?;
        let mut rng = fastrand::Rng::with_seed(5);
        let question = |_| {
            let low = rng.usize(..RECORDS - PARTS);
            let high = rng.usize(low + PARTS..RECORDS);
            Question {
                ranks: low as u64..high as u64,
                low: records[low],
                high: records[high],
            }
        };
        let questions = (0..1 << 17).map(question).collect();
        Ok(Self {
            store,
            _dir: dir,
            questions,
        })
    }
}

pub fn table(criterion: &mut Criterion) -> Table {
    let fixture = LazyCell::new(|| Fixture::new().expect("filling the database"));
    let mut group = criterion.benchmark_group("query");
    let mut table = Table::new("queries", &["Operation", "Time", "Over `get`"]);
    let mut get = None;
    for name in ["get", "rank", "select", "aggregate", "fingerprint", "split"] {
        let mut next = 0;
        let seconds = summary::bench(&mut group, name, |iterations| {
            let Fixture {
                store, questions, ..
            } = &*fixture;
            let questions = questions
                .iter()
                .cycle()
                .skip(next)
                .take(iterations as usize);
            next = (next + iterations as usize) % fixture.questions.len();
            ask(name, store, questions).expect(name)
        });
        if name == "get" {
            get = seconds;
        }
        if let Some(seconds) = seconds {
            let ratio = get.map(|get| times(seconds / get)).unwrap_or_default();
            table.row(name, [duration(seconds), ratio]);
        }
    }
    table
}

fn ask<'a>(
    name: &str,
    store: &Store,
    questions: impl Iterator<Item = &'a Question>,
) -> Result<Duration> {
    let txn = store.env.begin_ro_txn()?;
    let (view, storage) = (store.db.view(&txn)?, AelmdbStorage::new(&txn, store.db)?);
    match name {
        "get" => time(questions, |q| Ok(txn.get(*store.db, q.low.key())?)),
        "rank" => time(questions, |q| Ok(view.rank(q.low.key())?)),
        "select" => time(questions, |q| Ok(view.select(q.ranks.start)?)),
        "aggregate" => time(
            questions,
            |q| Ok(view.aggregate(q.low.key()..q.high.key())?),
        ),
        "fingerprint" => time(questions, |q| {
            Ok(storage.aggregate(q.ranks.clone())?.fingerprint())
        }),
        "split" => time(questions, |q| split(&storage, &q.ranks)),
        _ => unreachable!("no query is called {name}"),
    }
}

fn time<'a, T>(
    questions: impl Iterator<Item = &'a Question>,
    answer: impl Fn(&Question) -> Result<T>,
) -> Result<Duration> {
    let start = Instant::now();
    for question in questions {
        black_box(answer(question)?);
    }
    Ok(start.elapsed())
}

/// The bounds and prefix aggregates at the cuts between equal parts.
fn split(
    storage: &impl Storage,
    ranks: &Range<u64>,
) -> Result<([Bound; PARTS - 1], [Aggregate; PARTS - 1])> {
    let part = (ranks.end - ranks.start) / PARTS as u64;
    let cuts: [u64; PARTS - 1] = std::array::from_fn(|i| ranks.start + part * (i as u64 + 1));
    let (mut bounds, mut prefixes) = ([Bound::ZERO; _], [Aggregate::default(); _]);
    storage.select_many(&cuts, &mut bounds, &mut prefixes)?;
    Ok((bounds, prefixes))
}
