//! The change feed beside two cursors that compare every record.

mod application;

use std::cmp::Ordering;
use std::hint::black_box;
use std::time::{Duration, Instant};

use aelmdb::{Cursor, Database, OwnedRoTransaction, Transaction};
use aelmdb_benches::options::{self, Options};
use aelmdb_benches::table::{Table, duration, times};
use aelmdb_benches::timing::{take_cold_turns, take_turns};
use anyhow::{Result, ensure};

use crate::application::Application;

const TURNS: usize = 21;

/// Runs the groups `cursors` and `sizes` on records with 16-byte keys and 100-byte values, which
/// the system's LMDB puts in random order. It needs `cc` and liblmdb-dev, and works under TMPDIR.
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    options: Options,

    /// How many records the file has. The group `sizes` also makes one with ten times as many
    #[arg(long, default_value_t = 1_000_000)]
    records: usize,
}

type Snapshots = [OwnedRoTransaction; 2];

fn by_feed([old, new]: &Snapshots) -> Result<usize> {
    let mut changes = 0;
    for difference in new.changes_since(old)? {
        black_box(difference?);
        changes += 1;
    }
    Ok(changes)
}

fn by_cursors([old, new]: &Snapshots, db: Database) -> Result<usize> {
    let (mut olds, mut news) = (
        old.open_ro_cursor(db)?.iter(),
        new.open_ro_cursor(db)?.iter(),
    );
    let (mut old, mut new) = (olds.next().transpose()?, news.next().transpose()?);
    let mut changes = 0;
    loop {
        let order = match (old, new) {
            (Some(old), Some(new)) => old.0.cmp(new.0),
            (Some(_), None) => Ordering::Less,
            (None, Some(_)) => Ordering::Greater,
            (None, None) => return Ok(changes),
        };
        changes += usize::from(order.is_ne() || old.map(|old| old.1) != new.map(|new| new.1));
        if order.is_le() {
            old = olds.next().transpose()?;
        }
        if order.is_ge() {
            new = news.next().transpose()?;
        }
    }
}

fn timed(expected: usize, list: impl FnOnce() -> Result<usize>) -> Result<Duration> {
    let start = Instant::now();
    let found = list()?;
    let time = start.elapsed();
    ensure!(found == expected, "found {found} changes of {expected}");
    Ok(time)
}

/// The times of two contestants, with the processor's caches as the last run left them, and cold.
fn race(mut run: impl FnMut(usize) -> Result<Duration>) -> Result<[Vec<f64>; 2]> {
    Ok([
        take_turns(2, TURNS, &mut run)?,
        take_cold_turns(2, TURNS, &mut run)?,
    ])
}

fn beside_cursors(application: &Application) -> Result<Table> {
    let columns = [
        "Changed records",
        "Feed",
        "Two cursors",
        "Lead",
        "Feed, cold",
        "Lead, cold",
    ];
    let (mut table, db) = (Table::new("feed", &columns), application.env.open_db(None)?);
    for count in [1, 100, 10_000] {
        let snapshots = application.change(count)?;
        let [warm, cold] = race(|contestant| match contestant {
            0 => timed(count, || by_feed(&snapshots)),
            _ => timed(count, || by_cursors(&snapshots, db)),
        })?;
        let cells = [
            duration(warm[0]),
            duration(warm[1]),
            times(warm[1] / warm[0]),
            duration(cold[0]),
            times(cold[1] / cold[0]),
        ];
        table.plain_row(count.to_string(), cells);
    }
    Ok(table)
}

fn by_size(small: &Application, records: usize) -> Result<Table> {
    let large = Application::new(10 * records)?;
    let snapshots = [small.change(100)?, large.change(100)?];
    let medians = race(|size| timed(100, || by_feed(&snapshots[size])))?;
    let [few, many] = [records, 10 * records].map(|count| format!("{count:e} records"));
    let mut table = Table::new("feed-sizes", &["100 changes", &few, &many, "Ratio"]);
    for (caches, time) in ["Warm", "Cold"].into_iter().zip(medians) {
        let cells = [
            duration(time[0]),
            duration(time[1]),
            times(time[1] / time[0]),
        ];
        table.plain_row(caches.into(), cells);
    }
    Ok(table)
}

fn main() -> Result<()> {
    let Some(Args { options, records }) = options::parse() else {
        return Ok(());
    };
    ensure!(records >= 10_000, "--records must be at least 10000");
    let application = Application::new(records)?;
    if options.selects("cursors") {
        options.publish(&beside_cursors(&application)?)?;
    }
    if options.selects("sizes") {
        options.publish(&by_size(&application, records)?)?;
    }
    Ok(())
}
