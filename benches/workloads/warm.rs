//! One session at a time, with the files in the page cache.

use aelmdb_benches::backends::published_vector;
use aelmdb_benches::options::Options;
use aelmdb_benches::sets::Differences::{self, Recent, Scattered};
use aelmdb_benches::sets::{self, Replicas};
use aelmdb_benches::table::{Table, duration, size, times};
use aelmdb_benches::task::{Found, Pair, Task, Terms};
use aelmdb_benches::timing::take_turns;
use aelmdb_negentropy::{Record, VectorStorage};
use anyhow::{Context, Result};

use crate::RECORDS;

const TURNS: usize = 11;
const FRAME_LIMIT: Option<usize> = Some(60_000);
const SCATTERED: [Differences; 3] = [Scattered(1), Scattered(100), Scattered(10_000)];
const COLUMNS: [&str; 7] = [
    "Workload",
    "Rounds",
    "Sent",
    "`aelmdb`",
    "`vector`",
    "`negentropy-crate`",
    "Speed-up",
];

/// How the databases are filled and the sessions held.
#[derive(Clone, Copy, Default)]
struct Setting {
    shuffled: bool,
    value_len: usize,
    frame_limit: Option<usize>,
}

struct Bench<'a> {
    options: &'a Options,
    table: Table,
}

/// Sets of three sizes, with few or many differences.
pub fn sizes(options: &Options) -> Result<Table> {
    let table = Table::new("random", &COLUMNS);
    let mut bench = Bench { options, table };
    let cases = [
        &[Scattered(0)][..],
        &SCATTERED,
        &[Recent(1), Recent(100), Recent(10_000)],
    ]
    .concat();
    for records in [100_000, 1_000_000, 10_000_000] {
        bench.differing("random", records, Setting::default(), &cases)?;
    }
    Ok(bench.table)
}

/// One size, under other conditions.
pub fn variants(options: &Options) -> Result<Table> {
    let table = Table::new("variants", &COLUMNS);
    let mut bench = Bench { options, table };
    let plain = Setting::default();
    for (group, setting) in [
        (
            "shuffled",
            Setting {
                shuffled: true,
                ..plain
            },
        ),
        (
            "values",
            Setting {
                value_len: 500,
                ..plain
            },
        ),
        (
            "frames",
            Setting {
                frame_limit: FRAME_LIMIT,
                ..plain
            },
        ),
    ] {
        bench.differing(group, RECORDS, setting, &SCATTERED)?;
    }
    bench.empty_side("frames", "empty-initiator", 1, FRAME_LIMIT)?;
    bench.empty_side("random", "empty-initiator", 1, None)?;
    bench.empty_side("random", "empty-responder", 0, None)?;
    Ok(bench.table)
}

impl Bench<'_> {
    fn differing(
        &mut self,
        group: &str,
        records: usize,
        setting: Setting,
        cases: &[Differences],
    ) -> Result<()> {
        let cases = self.options.cases(group, records, cases);
        if cases.is_empty() {
            return Ok(());
        }
        let common = sets::common(records);
        let mut replicas = if setting.shuffled {
            Replicas::new(&sets::shuffled(common.clone()), setting.value_len)?
        } else {
            Replicas::new(&common, setting.value_len)?
        };
        for (name, differences) in cases {
            let found = replicas.differ_by(differences.records(records))?;
            self.compare(&name, &replicas, &common, found, setting.frame_limit)?;
        }
        Ok(())
    }

    fn empty_side(
        &mut self,
        group: &str,
        case: &str,
        full_side: usize,
        frame_limit: Option<usize>,
    ) -> Result<()> {
        let name = sets::name(group, RECORDS, case);
        if !self.options.selects(&name) {
            return Ok(());
        }
        let mut own = [Vec::new(), Vec::new()];
        own[full_side] = sets::common(RECORDS);
        let mut replicas = Replicas::new(&[], 0)?;
        let found = replicas.differ_by(own)?;
        self.compare(&name, &replicas, &[], found, frame_limit)
    }

    fn compare(
        &mut self,
        name: &str,
        replicas: &Replicas,
        common: &[Record],
        found: Found,
        frame_limit: Option<usize>,
    ) -> Result<()> {
        eprintln!("{name}");
        let sides = replicas.sides(common);
        let published = sides
            .each_ref()
            .map(|side| published_vector(side.iter().copied()));
        let pairs: [&dyn Pair; 3] = [
            &replicas.stores,
            &sides.map(VectorStorage::from),
            &published,
        ];
        let task = Task::new(
            Terms {
                frame_limit,
                ..Terms::EVERYTHING
            },
            found,
            pairs[0],
        )?;
        let seconds = take_turns(pairs.len(), TURNS, |i| {
            task.run(pairs[i]).context(COLUMNS[3 + i])
        })?;

        let traffic = task.traffic();
        let cells = [
            traffic.rounds.to_string(),
            size(traffic.bytes_a_to_b + traffic.bytes_b_to_a),
        ];
        let cells = cells
            .into_iter()
            .chain(seconds.iter().copied().map(duration));
        self.table
            .row(name, cells.chain([times(seconds[2] / seconds[0])]));
        Ok(())
    }
}
