//! The time and the heap of a session, at three sizes of the set.

use aelmdb_benches::options::Options;
use aelmdb_benches::sets::Differences::{self, Scattered};
use aelmdb_benches::sets::{self, Replicas};
use aelmdb_benches::table::{Table, duration, size, times};
use aelmdb_benches::task::{Found, Pair, Task, Terms};
use aelmdb_benches::timing::take_turns;
use anyhow::{Result, ensure};

use crate::heap;

const SIZES: [usize; 3] = [100_000, 1_000_000, 10_000_000];
const CASES: [Differences; 3] = [Scattered(2), Scattered(100), Scattered(10_000)];
const FRAME_LIMITS: [(&str, Option<usize>); 2] = [("", None), ("/frames", Some(60_000))];
const TURNS: usize = 21;

pub fn tables(options: &Options) -> Result<[Table; 2]> {
    let columns = [
        "Workload",
        "1e5 records",
        "1e6 records",
        "1e7 records",
        "1e7 over 1e6",
    ];
    let (mut time, mut heap) = (
        Table::new("growth", &columns),
        Table::new("heap", &columns[..4]),
    );
    // Built when first needed, so that a filter can spare the wait.
    let mut replicas = Vec::new();
    for differences in CASES {
        let time_name = format!("time/{differences}");
        let heap_rows =
            FRAME_LIMITS.map(|(suffix, limit)| (format!("heap/{differences}{suffix}"), limit));
        let heap_rows = Vec::from_iter(
            heap_rows
                .into_iter()
                // The limit hardly matters to smaller sessions.
                .filter(|(_, limit)| limit.is_none() || differences.count() > 100)
                .filter(|(name, _)| options.selects(name)),
        );
        if heap_rows.is_empty() && !options.selects(&time_name) {
            continue;
        }
        eprintln!("{differences}");
        for records in &SIZES[replicas.len()..] {
            replicas.push(Replicas::new(&sets::common(*records), 0)?);
        }
        let mut sized = Vec::new();
        for (replicas, records) in replicas.iter_mut().zip(SIZES) {
            let found = replicas.differ_by(differences.records(records))?;
            sized.push((&replicas.stores as &dyn Pair, found));
        }

        if options.selects(&time_name) {
            time.row(&time_name, time_cells(&sized)?);
        }
        for (name, frame_limit) in heap_rows {
            let cells = sized
                .iter()
                .map(|&(pair, found)| heap_cell(pair, found, frame_limit));
            heap.row(&name, Result::<Vec<_>>::from_iter(cells)?);
        }
    }
    Ok([time, heap])
}

fn time_cells(sized: &[(&dyn Pair, Found)]) -> Result<Vec<String>> {
    let task = |&(pair, found)| Task::new(Terms::EVERYTHING, found, pair);
    let tasks: Vec<_> = sized.iter().map(task).collect::<Result<_>>()?;
    let seconds = take_turns(sized.len(), TURNS, |i| tasks[i].run(sized[i].0))?;
    let growth = times(seconds[2] / seconds[1]);
    Ok(seconds.into_iter().map(duration).chain([growth]).collect())
}

/// The peak of both sides together, and the longest message in brackets.
fn heap_cell(pair: &dyn Pair, found: Found, frame_limit: Option<usize>) -> Result<String> {
    let terms = Terms {
        frame_limit,
        ..Terms::EVERYTHING
    };
    let mut longest = 0;
    let (run, peak) =
        heap::peak(|| pair.run(&terms, &mut |message| longest = longest.max(message.len())));
    ensure!(
        run?.1 == found,
        "the metered run found the wrong differences"
    );
    Ok(format!("{} ({})", size(peak), size(longest as u64)))
}
