//! The paper's 48 scenarios, as tasks.

#[allow(missing_docs)]
#[path = "../../negentropy/tests/promises/support/scenarios.rs"]
mod scenarios;

use aelmdb_negentropy::Record;
use anyhow::{Result, ensure};

pub use self::scenarios::{Scenario, Side, all};
use crate::task::{Found, Pair, Task, Terms, Traffic};

/// The initiator, then the responder.
pub const SIDES: [Side; 2] = [Side::A, Side::B];

fn record((timestamp, id): (u64, [u8; 32])) -> Record {
    Record::new(timestamp, id).expect("the scenarios' timestamps are small")
}

/// All records of each side, in the order to insert them.
pub fn records(scenario: &Scenario) -> [impl Iterator<Item = Record> + use<>; 2] {
    SIDES.map(|side| scenario.records(side).map(record))
}

/// The scenario's task, once `pair` has been seen to give its published transcript.
pub fn task(scenario: &Scenario, pair: &dyn Pair) -> Result<Task> {
    let terms = Terms {
        slice: scenario.slice(),
        ..Terms::EVERYTHING
    };
    let [have, need] = SIDES.map(|side| Vec::from_iter(scenario.only(side).map(record)));
    let task = Task::new(terms, Found::of_records([&have, &need]), pair)?;
    let expected = Traffic {
        rounds: scenario.expected.rounds,
        bytes_a_to_b: scenario.expected.bytes_a_to_b,
        bytes_b_to_a: scenario.expected.bytes_b_to_a,
        transcript_sha256: scenario.expected.transcript_sha256.into(),
    };
    let traffic = task.traffic();
    ensure!(traffic == expected, "got {traffic:?} for {expected:?}");
    Ok(task)
}
