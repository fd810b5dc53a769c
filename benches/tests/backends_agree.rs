//! Every backend does the same work, and a run that does other work is caught.

use aelmdb_benches::backends::{Backend, RsosMaps};
use aelmdb_benches::task::{Found, Pair, Task, Terms};
use aelmdb_benches::{paper, sets};
use aelmdb_negentropy::Record;
use anyhow::{Context, Result};
use tempfile::TempDir;

fn build(
    backend: Backend,
    records: &[Vec<Record>; 2],
    slice: &std::ops::Range<u64>,
) -> Result<(Box<dyn Pair>, [TempDir; 2])> {
    let dirs = [TempDir::new()?, TempDir::new()?];
    for (dir, records) in dirs.iter().zip(records) {
        backend.write(dir.path(), records)?;
    }
    let records = records.each_ref().map(|side| side.iter().copied());
    Ok((
        backend.open(dirs.each_ref().map(TempDir::path), records, slice)?,
        dirs,
    ))
}

#[test]
fn on_the_papers_transcripts() -> Result<()> {
    for scenario in paper::all().filter(|scenario| scenario.expected.records_per_side < 12_000) {
        let records = paper::records(&scenario).map(Vec::from_iter);
        for backend in Backend::ALL {
            let (pair, _dirs) = build(backend, &records, &scenario.slice())?;
            paper::task(&scenario, &*pair)
                .with_context(|| format!("{backend:?}, {}", scenario.name))?;
        }
    }
    Ok(())
}

#[test]
fn on_random_sets_in_random_order_under_a_frame_limit() -> Result<()> {
    let common = sets::common(20_000);
    let own = sets::Differences::Scattered(301).records(common.len());
    let found = Found::of_records([&own[0], &own[1]]);
    let records = own.map(|own| sets::shuffled([&common[..], &own].concat()));
    let terms = Terms {
        frame_limit: Some(4096),
        ..Terms::EVERYTHING
    };
    let (reference, _) = build(Backend::Published, &records, &terms.slice)?;
    let task = Task::new(terms.clone(), found, &*reference)?;
    for backend in Backend::ALL {
        let (pair, _dirs) = build(backend, &records, &terms.slice)?;
        task.run(&*pair).context(backend.name())?;
    }
    Ok(())
}

#[test]
fn rbsr_finds_the_same_differences_under_each_policy() -> Result<()> {
    use sets::Differences::{Recent, Scattered};
    for (common, differences) in [
        (3000, Scattered(0)),
        (3000, Scattered(301)),
        (3000, Recent(301)),
        (0, Recent(1)),
    ] {
        let own = differences.records(common);
        let found = Found::of_records([&own[0], &own[1]]);
        let mut sides = own.map(|own| [sets::common(common), own].concat());
        sides.iter_mut().for_each(|side| side.sort());
        for pair in RsosMaps::new(&sides).pairs() {
            Task::new(Terms::EVERYTHING, found, &*pair).with_context(|| differences.to_string())?;
        }
    }
    Ok(())
}

#[test]
fn other_differences_or_messages_fail_the_check() -> Result<()> {
    let all = sets::common(100);
    let vectors = |a: &[Record], b: &[Record]| {
        build(
            Backend::Vector,
            &[a.to_vec(), b.to_vec()],
            &Terms::EVERYTHING.slice,
        )
    };
    let nothing = Found::of_records([&[], &[]]);
    let task = Task::new(Terms::EVERYTHING, nothing, &*vectors(&all, &all)?.0)?;
    let fault = |pair: Box<dyn Pair>| task.run(&*pair).unwrap_err().to_string();
    assert!(fault(vectors(&all, &all[1..])?.0).contains("differences"));
    assert!(fault(vectors(&all[1..], &all[1..])?.0).contains("messages"));
    Ok(())
}
