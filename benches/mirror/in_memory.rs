//! Finding the differences within one process: warm files against `rbsr` on `rsos` in memory.

use std::time::Instant;

use aelmdb::Environment;
use aelmdb_benches::table::{Table, duration, times};
use aelmdb_benches::timing::take_turns;
use aelmdb_mirror::Snapshot;
use anyhow::{Result, ensure};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rbsr::rsos::{FingerprintTreeMap, LiftKey};
use rbsr::{EnumerateBelowThreshold, FanOut, FixedFanOut, RefinementPolicy};

use crate::application::{Key, Record};
use crate::commands::Commands;
use crate::source::{self, CHANGES, Source};

type Map = FingerprintTreeMap<Key, Vec<u8>>;

pub fn table(commands: &Commands, source: &mut Source) -> Result<Table> {
    let (mirror, _) = commands.copy(source)?;
    let (old, new) = (source::open(&mirror.path())?, source::open(source.path())?);
    let mut maps = [load(&old)?, load(&new)?];
    let columns = [
        "Changed",
        "`Snapshot::diff`",
        "`rbsr`, its best of three policies",
        "Speed",
    ];
    let mut table = Table::new("mirror-diff", &columns);
    for changes in CHANGES {
        let records = source.change_in(&new, changes)?;
        update(&mut maps[1], &records);
        let seconds = take_turns(4, 7, |contestant| {
            let start = Instant::now();
            let found = match contestant {
                0 => diff(&old, &new)?,
                1 => reconcile(&maps, &FixedFanOut::new(FanOut::NEGENTROPY)),
                2 => reconcile(&maps, &FixedFanOut::new(FanOut::BINARY)),
                _ => reconcile(&maps, &EnumerateBelowThreshold::PAPER),
            };
            let time = start.elapsed();
            ensure!(
                found == changes,
                "contestant {contestant} found {found} of {changes}"
            );
            Ok(time)
        })?;
        let best = seconds[1..].iter().copied().fold(f64::MAX, f64::min);
        let cells = [
            duration(seconds[0]),
            duration(best),
            times(best / seconds[0]),
        ];
        table.row(&changes.to_string(), cells);
        commands.update(source, &mirror.path(), changes)?;
        update(&mut maps[0], &records);
    }
    Ok(table)
}

fn diff(old: &Environment, new: &Environment) -> Result<usize> {
    let (old, new) = (Snapshot::of(old)?, Snapshot::of(new)?);
    old.diff(&new, &[])?
        .try_fold(0, |count, found| Ok(found.map(|_| count + 1)?))
}

fn load(env: &Environment) -> Result<Map> {
    let (db, txn) = (env.open_db(None)?, env.begin_ro_txn()?);
    let mut records = Vec::new();
    for record in db.range(&txn, ..)? {
        let (key, value) = record?;
        records.push((key.try_into()?, value.to_vec()));
    }
    Ok(Map::from_sorted_iter_keyed(records, LiftKey::new([7; 32])))
}

fn update(map: &mut Map, records: &[Record]) {
    for (key, value) in records {
        map.insert(*key, value.clone());
    }
}

/// Counts the changed values. Nothing is serialised, and it is spared looking for other keys.
fn reconcile([old, new]: &[Map; 2], policy: &impl RefinementPolicy) -> usize {
    let mut rng = StdRng::seed_from_u64(1);
    let (mut active, mut listed) = (rbsr::initial_ranges(old), [Vec::new(), Vec::new()]);
    for side in [1, 0].into_iter().cycle() {
        if active.is_empty() {
            break;
        }
        let (map, asked) = ([old, new][side], std::mem::take(&mut active));
        rbsr::protocol_round_with_policy(
            map,
            policy,
            asked,
            &mut active,
            &mut listed[side],
            &mut rng,
        );
    }
    let pairs = listed[1]
        .iter()
        .flat_map(|&range| old.range(range).zip(new.range(range)));
    pairs.filter(|(old, new)| old != new).count()
}
