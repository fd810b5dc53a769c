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

const HEADLINE_TURNS: usize = 15;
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
    /// Whether it is for the first table, which takes more turns and tries no option.
    headline: bool,
}

/// The median times of one workload, in seconds.
struct Outcome {
    traffic: Traffic,
    ours: f64,
    published: f64,
    at_pages: Option<f64>,
    /// Under its faster policy. It has no frame limit.
    rbsr: Option<f64>,
}

impl Outcome {
    /// Our time, the peers' and our lead over the faster of them.
    fn cells(&self) -> [String; 4] {
        let fastest = self.published.min(self.rbsr.unwrap_or(f64::MAX));
        [
            duration(self.ours),
            self.rbsr.map(duration).unwrap_or_default(),
            duration(self.published),
            times(fastest / self.ours),
        ]
    }
}

impl Bench<'_> {
    /// Few, some and many differences in a million records.
    pub fn headline(&self) -> Result<Table> {
        let columns = [
            "Differences in a million",
            "AELMDB, on disk",
            "`rbsr`, in memory",
            "`negentropy`, in memory",
            "Lead over the faster",
        ];
        let mut table = Table::new("headline", &columns);
        let setting = Setting {
            headline: true,
            ..Setting::default()
        };
        for (_, differences, outcome) in self.differing("random", setting, &SCATTERED)? {
            table.plain_row(differences.count().to_string(), outcome.cells());
        }
        Ok(table)
    }

    /// The same size, under other conditions.
    pub fn variants(&self) -> Result<Table> {
        let plain = Setting::default();
        #[rustfmt::skip]
        let groups = [
            ("random",   plain,                                          &[Scattered(0), Recent(10_000)][..]),
            ("shuffled", Setting { shuffled: true, ..plain },            &SCATTERED),
            ("values",   Setting { value_len: VALUE_LEN, ..plain },      &SCATTERED[1..]),
            ("frames",   Setting { frame_limit: Some(60_000), ..plain }, &SCATTERED[2..]),
        ];
        let mut rows = Vec::new();
        for (group, setting, cases) in groups {
            let outcomes = self.differing(group, setting, cases)?.into_iter();
            rows.extend(outcomes.map(|(name, _, outcome)| (name, outcome)));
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
            "Rounds",
            "Sent",
            "`aelmdb`",
            "`rbsr`",
            "`negentropy-crate`",
            "Lead",
            "`split_at_pages`",
        ];
        let mut table = Table::new("variants", &columns);
        for (name, outcome) in rows {
            let traffic = &outcome.traffic;
            let sent = size(traffic.bytes_a_to_b + traffic.bytes_b_to_a);
            let at_pages = outcome.at_pages.map(duration).unwrap_or_default();
            let cells = [traffic.rounds.to_string(), sent].into_iter();
            table.row(&name, cells.chain(outcome.cells()).chain([at_pages]));
        }
        Ok(table)
    }

    fn differing(
        &self,
        group: &str,
        setting: Setting,
        cases: &[Differences],
    ) -> Result<Vec<(String, Differences, Outcome)>> {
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
            Ok((name, differences, outcome))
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

        let task = |reference, split_at_pages| {
            let terms = Terms {
                frame_limit: setting.frame_limit,
                split_at_pages,
                ..Terms::EVERYTHING
            };
            Task::new(terms, found, reference)
        };
        // The crate is held to our messages. The others need only find the same differences.
        let mut contestants = vec![(task(ours, false)?, ours), (task(ours, false)?, &published)];
        for policy in &policies {
            contestants.push((task(&**policy, false)?, &**policy));
        }
        if !setting.headline {
            contestants.push((task(ours, true)?, ours));
        }

        let run = |i: usize| contestants[i].0.run(contestants[i].1);
        let turns = if setting.headline {
            HEADLINE_TURNS
        } else {
            TURNS
        };
        let seconds = if self.warm {
            take_turns(contestants.len(), turns, run)?
        } else {
            take_cold_turns(contestants.len(), turns, run)?
        };
        let (rbsr, at_pages) = seconds[2..].split_at(policies.len());
        Ok(Outcome {
            traffic: contestants[0].0.traffic(),
            ours: seconds[0],
            published: seconds[1],
            at_pages: at_pages.first().copied(),
            rbsr: rbsr.iter().copied().reduce(f64::min),
        })
    }
}
