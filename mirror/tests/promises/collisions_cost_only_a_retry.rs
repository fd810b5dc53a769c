//! Real collisions of the four-byte hashes, found with the source's secret.

use std::collections::HashMap;

use aelmdb::rsos::Secret;

use crate::support::{Record, Site, counts, key, mirror, pull, try_mirror};

/// Two records, one of each family, whose digests end in the same 32 bits.
fn collide(source: &Site, families: [&dyn Fn(u32) -> Record; 2]) -> [Record; 2] {
    let secret = Secret::of(&source.env.begin_ro_txn().unwrap())
        .unwrap()
        .unwrap();
    let short = |(key, value): Record| secret.digest(&key, &value) as u32;
    let known: HashMap<_, _> = (0..1 << 16).map(|n| (short(families[0](n)), n)).collect();
    let found = (1 << 16..).find_map(|n| Some((*known.get(&short(families[1](n)))?, n)));
    let (first, second) = found.unwrap();
    [families[0](first), families[1](second)]
}

fn values_of(key: Vec<u8>) -> impl Fn(u32) -> Record {
    move |n| (key.clone(), n.to_le_bytes().to_vec())
}

fn assert_retried(source: &Site, destination: &Site, expected: [u64; 4], plain_rounds: u64) {
    let mut dry_run = pull();
    dry_run.dry_run = true;
    assert_eq!(
        counts(&try_mirror(source, destination, dry_run).1.unwrap()),
        expected
    );

    let commit = destination.last_commit();
    let summary = mirror(source, destination);
    assert_eq!(counts(&summary), expected);
    assert!(summary.rounds > plain_rounds, "there was no retry");
    assert_eq!(destination.last_commit(), commit + 1);
}

#[test]
fn in_a_list_and_in_a_range() {
    // The smaller database is listed at once, and the larger split first.
    for size in [20, 3000] {
        let (source, destination) = (Site::filled(size), Site::new());
        source.track("data");
        let values = values_of(key(7));
        let [old, new] = collide(&source, [&values, &values]);
        mirror(&source, &destination);
        source.put("data", [old]);
        let plain_rounds = mirror(&source, &destination).rounds;

        source.put("data", [new]);
        assert_retried(&source, &destination, [0, 0, 1, 0], plain_rounds);
    }
}

#[test]
fn with_a_record_that_was_passed() {
    let (source, destination) = (Site::new(), Site::new());
    source.track("data");
    let [first, last] = collide(&source, [&values_of(b"a".into()), &values_of(b"c".into())]);
    source.put("data", [first]);
    mirror(&source, &destination);

    // "b" makes the destination remove "a", which the source then takes for its "c".
    let db = source.db("data");
    source.env.with_rw_txn(|txn| txn.clear_db(db)).unwrap();
    source.put("data", [(b"b".into(), Vec::new()), last]);
    assert_retried(&source, &destination, [2, 1, 0, 0], 2);
}
