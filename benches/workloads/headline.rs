//! Time, bytes and rounds for few, some and many differences in a million records.

use std::time::Duration;

use aelmdb_benches::backends::{AgainstPublished, RsosMaps, published_vector, riblt};
use aelmdb_benches::sets::{self, Replicas};
use aelmdb_benches::table::{Table, duration, size, times};
use aelmdb_benches::task::{Found, Pair, Task, Terms};
use aelmdb_negentropy::Record;
use anyhow::{Context, Result, ensure};

use crate::peers::Bench;
use crate::{RECORDS, SCATTERED};

const TURNS: usize = 41;

/// The link of the link time, which is computed.
const ROUND_TRIP_SECONDS: f64 = 0.020;
const BYTES_PER_SECOND: f64 = 100e6 / 8.0;

/// How long `do-riblt` may take for its one run.
const PATIENCE: Duration = Duration::from_secs(10);

/// One contestant's figures.
#[derive(Clone, Copy)]
struct Cost {
    seconds: Option<f64>,
    /// Bytes and rounds, if it has a wire format.
    sent: Option<(u64, u64)>,
}

impl Cost {
    fn link_seconds(self) -> Option<f64> {
        let (bytes, rounds) = self.sent?;
        Some(self.seconds? + rounds as f64 * ROUND_TRIP_SECONDS + bytes as f64 / BYTES_PER_SECOND)
    }

    fn bytes(self) -> Option<f64> {
        self.sent.map(|(bytes, _)| bytes as f64)
    }

    /// Each figure, and its lead over the faster peer's time or the crate's traffic.
    fn cells(self, fastest: f64, published: Self) -> [String; 7] {
        let lead = |theirs: Option<f64>, ours: Option<f64>| Some(times(theirs? / ours?));
        [
            self.seconds.map(duration),
            lead(Some(fastest), self.seconds),
            self.sent.map(|(bytes, _)| size(bytes)),
            lead(published.bytes(), self.bytes()),
            self.sent.map(|(_, rounds)| rounds.to_string()),
            self.link_seconds().map(duration),
            lead(published.link_seconds(), self.link_seconds()),
        ]
        .map(Option::unwrap_or_default)
    }
}

pub fn table(bench: &Bench<'_>) -> Result<Table> {
    #[rustfmt::skip]
    let columns = ["Differences, and who", "CPU time", "Lead", "Bytes", "Lead", "Rounds", "Link time", "Lead"];
    let mut table = Table::new("headline", &columns);
    let cases = bench.options.cases("random", RECORDS, &SCATTERED);
    if cases.is_empty() {
        return Ok(table);
    }
    let common = sets::common(RECORDS);
    let mut replicas = Replicas::new(&common, 0)?;
    for (name, differences) in cases {
        eprintln!("{name}");
        let own = differences.records(RECORDS);
        let found = replicas.differ_by(own.clone())?;
        let sides = replicas.sides(&common);
        let [lean, at_pages, default, one_lean, published, rbsr] =
            costs(bench, &replicas, &sides, found)?;
        let times = [published.seconds, rbsr.seconds].into_iter().flatten();
        let fastest = times.fold(f64::MAX, f64::min);
        for (who, cost) in [
            ("AELMDB, lean", lean),
            ("AELMDB, lean at pages", at_pages),
            ("AELMDB, default", default),
            ("lean against `negentropy`", one_lean),
            ("`negentropy`", published),
            ("`rbsr`", rbsr),
            ("`do-riblt`", rateless(&sides, &own, found)?),
        ] {
            let name = format!("{}: {who}", differences.count());
            table.plain_row(name, cost.cells(fastest, published));
        }
    }
    Ok(table)
}

/// Ours when lean, also at pages, by default and when lean against the crate; the crate's, and `rbsr`'s.
fn costs(
    bench: &Bench<'_>,
    replicas: &Replicas,
    sides: &[Vec<Record>; 2],
    found: Found,
) -> Result<[Cost; 6]> {
    let ours = &replicas.stores as &dyn Pair;
    let published = sides
        .each_ref()
        .map(|side| published_vector(side.iter().copied()));
    let mixed = AgainstPublished(&replicas.stores[0], &published[1]);
    let maps = RsosMaps::new(sides);
    let policies = maps.pairs();

    let task = |reference, lean, split_at_pages| {
        let terms = Terms {
            lean,
            split_at_pages,
            ..Terms::EVERYTHING
        };
        Task::new(terms, found, reference)
    };
    // The crate is held to our default messages.
    let mut contestants = vec![
        (task(ours, true, false)?, ours),
        (task(ours, true, true)?, ours),
        (task(ours, false, false)?, ours),
        (task(&mixed, true, false)?, &mixed),
        (task(ours, false, false)?, &published),
    ];
    for policy in &policies {
        contestants.push((task(&**policy, false, false)?, &**policy));
    }
    let seconds = bench.time(&contestants, TURNS)?;
    let cost = |i: usize| {
        let traffic = contestants[i].0.traffic();
        Cost {
            seconds: Some(seconds[i]),
            sent: Some((traffic.bytes(), traffic.rounds)),
        }
    };
    let rbsr = Cost {
        seconds: seconds[5..].iter().copied().reduce(f64::min),
        sent: None,
    };
    Ok([cost(0), cost(1), cost(2), cost(3), cost(4), rbsr])
}

/// Common records cancel out of its symbols. So where it takes too long, a run on each side's
/// `own` records still tells its bytes.
fn rateless(sides: &[Vec<Record>; 2], own: &[Vec<Record>; 2], found: Found) -> Result<Cost> {
    let whole = riblt::run(sides, PATIENCE);
    let seconds = whole.as_ref().map(|run| run.elapsed.as_secs_f64());
    let run = whole.or_else(|| riblt::run(own, PATIENCE));
    let run = run.context("do-riblt did not end")?;
    ensure!(run.found == found, "do-riblt found the wrong differences");
    Ok(Cost {
        seconds,
        sent: Some((run.bytes, 1)),
    })
}
