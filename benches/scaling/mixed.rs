//! A put and a range query by turns, in one write transaction: each query finds
//! the aggregates stale, and must bring only one path up to date.
//!
//! A transaction copies a page when it first writes to it. The larger set has more pages, so more
//! of its puts pay for a copy.

use std::time::{Duration, Instant};

use aelmdb_benches::backends::Store;
use aelmdb_benches::options::Options;
use aelmdb_benches::sets::{self, Differences};
use aelmdb_benches::table::{Table, duration, times};
use aelmdb_benches::timing::take_turns;
use aelmdb_negentropy::{Aggregate, Bound, Record, Storage, VectorStorage};
use anyhow::{Result, ensure};
use tempfile::TempDir;

const SIZES: [usize; 2] = [100_000, 1_000_000];
const TURNS: usize = 21;

/// A database, and a transaction to repeat on it.
struct Script {
    store: Store,
    _dir: TempDir,
    /// A record to put, and the ends of a range to ask for.
    steps: Vec<(Record, [Record; 2])>,
    answers: Vec<Aggregate>,
}

impl Script {
    fn new(records: usize, pairs: usize) -> Result<Self> {
        let dir = TempDir::new()?;
        let store = Store::open(dir.path())?;
        let common = sets::common(records);
        store.update(&[], &sets::shuffled(common.clone()), &[])?;
        store.env.sync(true)?;

        let mut rng = fastrand::Rng::with_seed(4);
        let puts = sets::shuffled(Differences::Scattered(pairs).records(records).concat());
        let steps = Vec::from_iter(puts.iter().map(|&put| {
            let [a, b] = [(); 2].map(|()| common[rng.usize(..records)]);
            (put, [a.min(b), a.max(b)])
        }));

        let model = VectorStorage::from(common);
        let mut answers = Vec::new();
        for (step, &(_, [low, high])) in steps.iter().enumerate() {
            let ranks = model.rank(&Bound::from(low))?..model.rank(&Bound::from(high))?;
            let new = puts[..=step].iter().filter(|put| (low..high).contains(put));
            answers.push(model.aggregate(ranks)? + new.map(|put| Aggregate::of(put.id())).sum());
        }
        Ok(Self {
            store,
            _dir: dir,
            steps,
            answers,
        })
    }

    /// The time of the whole transaction, which is then aborted.
    fn run(&self) -> Result<Duration> {
        let (db, mut txn) = (self.store.db, self.store.env.begin_rw_txn()?);
        let mut answers = Vec::with_capacity(self.steps.len());
        let start = Instant::now();
        for (put, [low, high]) in &self.steps {
            db.insert(&mut txn, put.key(), [])?;
            let answer = db.view(&txn)?.aggregate(low.key()..high.key())?;
            answers.push(Aggregate::new(answer.entries(), &answer.sum().to_bytes()));
        }
        let elapsed = start.elapsed();
        ensure!(answers == self.answers, "a range query gave a wrong answer");
        Ok(elapsed)
    }
}

pub fn table(options: &Options) -> Result<Table> {
    let mut table = Table::new(
        "mixed",
        &["Workload", "1e5 records", "1e6 records", "1e6 over 1e5"],
    );
    for pairs in [100, 10_000] {
        let name = format!("mixed/{pairs}-pairs");
        if options.selects(&name) {
            eprintln!("{name}");
            let scripts = [Script::new(SIZES[0], pairs)?, Script::new(SIZES[1], pairs)?];
            let seconds = take_turns(scripts.len(), TURNS, |i| scripts[i].run())?;
            let per_pair = seconds.iter().map(|time| duration(time / pairs as f64));
            table.row(&name, per_pair.chain([times(seconds[1] / seconds[0])]));
        }
    }
    Ok(table)
}
