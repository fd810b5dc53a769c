//! Writes and gets, beside stock LMDB built from the same source with the same flags.

use std::time::{Duration, Instant};

use aelmdb_benches::sets::{self, Differences};
use aelmdb_benches::table::{Table, duration, times};
use aelmdb_benches::timing::median;
use aelmdb_negentropy::Record;
use criterion::Criterion;

use crate::engines::{self, Engine, Operation};
use crate::summary;

const RECORDS: usize = 100_000;

type Create = fn() -> Box<dyn Engine>;

const ENGINES: [(&str, Create); 3] = [
    ("stock", engines::stock),
    ("plain", engines::plain),
    ("aggregate", engines::aggregate),
];

struct Workload<'a> {
    name: &'a str,
    /// Put before the clock starts.
    present: &'a [Record],
    operation: Operation,
    records: &'a [Record],
    per_transaction: usize,
}

impl Workload<'_> {
    fn run(&self, create: Create) -> Duration {
        let mut engine = create();
        engine.transact(Operation::Put, self.present);
        let start = Instant::now();
        for records in self.records.chunks(self.per_transaction) {
            engine.transact(self.operation, records);
        }
        start.elapsed()
    }
}

pub fn table(criterion: &mut Criterion) -> Table {
    let ordered = sets::common(RECORDS);
    let random = sets::shuffled(ordered.clone());
    let reshuffled = sets::shuffled(random.clone());
    let new = sets::shuffled(
        Differences::Scattered(RECORDS / 50)
            .records(RECORDS)
            .concat(),
    );
    #[rustfmt::skip]
    let workloads = [
        ("ordered-puts",    &[][..], Operation::Put,    &ordered[..],               RECORDS),
        ("random-puts",     &[],     Operation::Put,    &random,                    RECORDS),
        ("one-put-commits", &random, Operation::Put,    &new,                       1),
        ("gets",            &random, Operation::Get,    &reshuffled,                RECORDS),
        ("deletes",         &random, Operation::Delete, &reshuffled[..RECORDS / 2], RECORDS),
    ];

    let mut table = Table::new(
        "writes",
        &["Workload", "Stock LMDB, each", "Plain", "Aggregate"],
    );
    for (name, present, operation, records, per_transaction) in workloads {
        let workload = Workload {
            name,
            present,
            operation,
            records,
            per_transaction,
        };
        if let Some(cells) = compare(criterion, &workload) {
            table.row(name, cells);
        }
    }
    table
}

/// Criterion finishes one engine before it starts the next, and the machine drifts in
/// between. So each iteration is followed by one of stock LMDB, off criterion's clock,
/// and the ratios are those of these neighbours.
fn compare(criterion: &mut Criterion, workload: &Workload<'_>) -> Option<[String; 3]> {
    let mut group = criterion.benchmark_group(format!("write/{}", workload.name));
    let [stock, plain, aggregate] = ENGINES.map(|(name, create)| {
        let mut ratios = Vec::new();
        let mut iteration = || {
            let elapsed = workload.run(create);
            if name != "stock" {
                ratios.push(elapsed.div_duration_f64(workload.run(engines::stock)));
            }
            elapsed
        };
        let seconds = summary::bench(&mut group, name, |count| {
            (0..count).map(|_| iteration()).sum()
        })?;
        Some(match name {
            "stock" => duration(seconds / workload.records.len() as f64),
            _ => times(median(ratios)),
        })
    });
    let cells = [stock, plain, aggregate];
    cells
        .iter()
        .any(Option::is_some)
        .then(|| cells.map(Option::unwrap_or_default))
}
