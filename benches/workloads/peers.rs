//! One session at a time beside the peers, with the files in the page cache.
//!
//! Half of the differences are on each side. A shuffled fill leaves pages part full and out of
//! order in the file. The crate `negentropy` adds up every id of a range, so its time follows the
//! size of the set. `benches/src/task.rs` says what a run is.

use aelmdb_benches::backends::{RsosMaps, published_vector};
use aelmdb_benches::options::Options;
use aelmdb_benches::sets::Differences::{self, Recent, Scattered};
use aelmdb_benches::sets::{self, Replicas};
use aelmdb_benches::table::{Table, duration, size, times};
use aelmdb_benches::task::{Found, Pair, Task, Terms, Traffic};
use aelmdb_benches::timing::{take_cold_turns, take_turns};
use aelmdb_negentropy::Record;
use anyhow::Result;

use crate::{RECORDS, SCATTERED, VALUE_LEN};

const TURNS: usize = 7;

/// What to run, and whether the processor's caches stay warm.
pub struct Bench<'a> {
    pub options: &'a Options,
    pub warm: bool,
}

/// How the databases are filled and the sessions held.
#[derive(Clone, Copy, Default)]
struct Setting {
    shuffled: bool,
    value_len: usize,
    frame_limit: Option<usize>,
}

/// The median times of one workload, in seconds.
struct Outcome {
    traffic: Traffic,
    ours: f64,
    at_pages: f64,
    lean_traffic: Traffic,
    lean: f64,
    published: f64,
    /// Under its faster policy. It has no frame limit.
    rbsr: Option<f64>,
}

impl Outcome {
    fn cells(&self) -> [String; 8] {
        let fastest = self.published.min(self.rbsr.unwrap_or(f64::MAX));
        let sent = |traffic: &Traffic| format!("{} ({})", size(traffic.bytes()), traffic.rounds);
        [
            sent(&self.traffic),
            sent(&self.lean_traffic),
            duration(self.ours),
            duration(self.at_pages),
            duration(self.lean),
            self.rbsr.map(duration).unwrap_or_default(),
            duration(self.published),
            times(fastest / self.lean),
        ]
    }
}

impl Bench<'_> {
    /// A million records, under other conditions than the first table's.
    pub fn variants(&self) -> Result<Table> {
        let plain = Setting::default();
        #[rustfmt::skip]
        let groups = [
            ("random",   plain,                                          &[Scattered(0), Recent(100), Recent(10_000)][..]),
            ("shuffled", Setting { shuffled: true, ..plain },            &SCATTERED),
            ("values",   Setting { value_len: VALUE_LEN, ..plain },      &SCATTERED[1..]),
            ("frames",   Setting { frame_limit: Some(60_000), ..plain }, &SCATTERED[2..]),
        ];
        let mut rows = Vec::new();
        for (group, setting, cases) in groups {
            rows.extend(self.differing(group, setting, cases)?);
        }
        for (case, full_side) in [("empty-initiator", 1), ("empty-responder", 0)] {
            let name = sets::name("random", RECORDS, case);
            if self.options.selects(&name) {
                let outcome = self.one_side_empty(&name, full_side)?;
                rows.push((name, outcome));
            }
        }

        let columns = [
            "Workload",
            "Sent",
            "Sent, lean",
            "Default",
            "`split_at_pages`",
            "Lean",
            "`rbsr`",
            "`negentropy`",
            "Lead, lean",
        ];
        let mut table = Table::new("variants", &columns);
        for (name, outcome) in rows {
            table.row(&name, outcome.cells());
        }
        Ok(table)
    }

    fn differing(
        &self,
        group: &str,
        setting: Setting,
        cases: &[Differences],
    ) -> Result<Vec<(String, Outcome)>> {
        let cases = self.options.cases(group, RECORDS, cases);
        if cases.is_empty() {
            return Ok(Vec::new());
        }
        let common = sets::common(RECORDS);
        let mut replicas = if setting.shuffled {
            let one = sets::shuffled(common.clone());
            Replicas::in_orders([&one, &sets::shuffled(one.clone())], setting.value_len)?
        } else {
            Replicas::new(&common, setting.value_len)?
        };
        let measure = |(name, differences): (String, Differences)| {
            let found = replicas.differ_by(differences.records(RECORDS))?;
            let outcome = self.compare(&name, &replicas, &common, found, setting)?;
            Ok((name, outcome))
        };
        cases.into_iter().map(measure).collect()
    }

    fn one_side_empty(&self, name: &str, full_side: usize) -> Result<Outcome> {
        let mut own = [Vec::new(), Vec::new()];
        own[full_side] = sets::common(RECORDS);
        let mut replicas = Replicas::new(&[], 0)?;
        let found = replicas.differ_by(own)?;
        self.compare(name, &replicas, &[], found, Setting::default())
    }

    fn compare(
        &self,
        name: &str,
        replicas: &Replicas,
        common: &[Record],
        found: Found,
        setting: Setting,
    ) -> Result<Outcome> {
        eprintln!("{name}");
        let (ours, sides) = (&replicas.stores as &dyn Pair, replicas.sides(common));
        let published = sides
            .each_ref()
            .map(|side| published_vector(side.iter().copied()));
        let maps = setting.frame_limit.is_none().then(|| RsosMaps::new(&sides));
        let policies = Vec::from_iter(maps.iter().flat_map(RsosMaps::pairs));

        let task = |reference, split_at_pages, lean| {
            let terms = Terms {
                frame_limit: setting.frame_limit,
                split_at_pages,
                lean,
                ..Terms::EVERYTHING
            };
            Task::new(terms, found, reference)
        };
        // The crate is held to our messages. The others need only find the same differences.
        let mut contestants = vec![
            (task(ours, false, false)?, ours),
            (task(ours, true, false)?, ours),
            (task(ours, false, true)?, ours),
            (task(ours, false, false)?, &published),
        ];
        for policy in &policies {
            contestants.push((task(&**policy, false, false)?, &**policy));
        }

        let seconds = self.time(&contestants, TURNS)?;
        Ok(Outcome {
            traffic: contestants[0].0.traffic(),
            ours: seconds[0],
            at_pages: seconds[1],
            lean_traffic: contestants[2].0.traffic(),
            lean: seconds[2],
            published: seconds[3],
            rbsr: seconds[4..].iter().copied().reduce(f64::min),
        })
    }

    /// The median time of each contestant, in seconds.
    pub fn time(&self, contestants: &[(Task, &dyn Pair)], turns: usize) -> Result<Vec<f64>> {
        let run = |i: usize| contestants[i].0.run(contestants[i].1);
        if self.warm {
            take_turns(contestants.len(), turns, run)
        } else {
            take_cold_turns(contestants.len(), turns, run)
        }
    }
}
