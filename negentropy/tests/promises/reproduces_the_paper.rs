//! The paper's 48 scenarios, from AELMDB files, give the published transcripts.

use aelmdb_negentropy::{Options, Record};
use sha2::{Digest, Sha256};

use crate::support::replica::Replica;
use crate::support::scenarios::{self, Scenario, Side};
use crate::support::session::reconcile;

fn records(items: impl Iterator<Item = (u64, [u8; 32])>) -> Vec<Record> {
    items
        .map(|(timestamp, id)| Record::new(timestamp, id).unwrap())
        .collect()
}

fn check(scenario: &Scenario) {
    println!("{}", scenario.name);
    let expected = scenario.expected;
    let [a, b] = [Side::A, Side::B].map(|side| {
        let records = records(scenario.records(side));
        assert_eq!(records.len() as u64, expected.records_per_side);
        Replica::new(&records)
    });
    let [have, need] = [Side::A, Side::B].map(|side| records(scenario.only(side)));
    assert_eq!(have.len() as u64, expected.have);

    let outcome = b.read(scenario.slice(), |b| {
        let outcome = a.read(scenario.slice(), |a| reconcile(a, b, Options::unlimited()));
        outcome.assert_found(&have, &need, b);
        outcome
    });
    let bytes = |first| -> u64 {
        let sent = outcome.messages.iter().skip(first).step_by(2);
        sent.map(|message| message.len() as u64).sum()
    };
    assert_eq!(outcome.rounds(), expected.rounds);
    assert_eq!(
        (bytes(0), bytes(1)),
        (expected.bytes_a_to_b, expected.bytes_b_to_a)
    );
    let digest = Sha256::digest(outcome.messages.concat());
    assert_eq!(hex::encode(digest), expected.transcript_sha256);
}

#[test]
fn in_every_scenario_of_every_family() {
    let all = Vec::from_iter(scenarios::all());
    let families = all.chunk_by(|a, b| a.family == b.family);
    assert_eq!(Vec::from_iter(families.map(<[_]>::len)), [8; 6]);
    all.iter().for_each(check);
}
