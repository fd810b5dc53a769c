//! With either side lean or both, and beside any peer, exactly the true differences are found.

use std::collections::BTreeSet;

use aelmdb_negentropy::{Aggregate, Initiator, Options, Record, Responder, Storage};
use fastrand::Rng;

use crate::support::messages::{bytes, varint};
use crate::support::published::oracle;
use crate::support::replica::Replica;
use crate::support::session::{Outcome, drive, reconcile, vector};
use crate::support::sets::{
    Pair, SHAPES, Shape, difference, random_id, records, sorted, sorted_ids,
};

const LEAN: Options = Options::unlimited().lean(true);

fn limit(rng: &mut Rng) -> Option<usize> {
    [None, None, Some(4096), Some(rng.usize(4096..70_000))][rng.usize(..4)]
}

/// Any valid options, and their frame limit.
fn options(rng: &mut Rng, lean: bool) -> (Options, usize) {
    let limit = limit(rng);
    let mut options = LEAN.lean(lean).frame_limit(limit);
    if rng.u8(..4) == 0 {
        let most = if limit.is_some() { 100 } else { 1000 };
        options = options.split_factor(rng.usize(2..50));
        options = options.list_threshold(rng.usize(2..most));
    }
    let options = options.split_at_pages(rng.bool()).max_rounds(Some(20_000));
    (options, limit.unwrap_or(usize::MAX))
}

/// Half are of the kind that lean answers are for: few differences among many records.
fn pair(rng: &mut Rng, most: usize) -> Pair {
    if rng.bool() {
        return Pair::arbitrary(rng, most / 4);
    }
    let (shape, common) = (SHAPES[rng.usize(..SHAPES.len())], rng.usize(..most));
    let few = common >> rng.u32(2..12);
    let (only_a, only_b) = (rng.usize(..=few), rng.usize(..=few));
    Pair::new(rng, shape, common, only_a, only_b)
}

fn with_ourselves(rng: &mut Rng, pair: &Pair, a: &dyn Storage, b: &dyn Storage) {
    let (have, need) = (pair.have(), pair.need());
    for (lean_a, lean_b) in [(true, true), (true, false), (false, true)] {
        let ((ours, our_limit), (theirs, their_limit)) =
            (options(rng, lean_a), options(rng, lean_b));
        let mut responder = Responder::new(theirs).unwrap();
        let outcome = drive(a, ours, |query| {
            let reply = responder.respond(b, query).unwrap();
            assert!(query.len() <= our_limit && reply.len() <= their_limit);
            reply
        });
        outcome.assert_found(&have, &need, b);
        assert_streams_the_same(a, ours, &outcome);
    }
}

fn assert_streams_the_same(a: &dyn Storage, options: Options, outcome: &Outcome) {
    let mut initiator = Initiator::new(options).unwrap();
    let (mut have, mut need) = (BTreeSet::<Record>::new(), BTreeSet::new());
    for (at, reply) in outcome.messages.iter().enumerate().skip(1).step_by(2) {
        let next = initiator.reconcile_streaming(a, reply, |found| {
            have.extend(found.have());
            need.extend(found.need_ids().iter().copied());
        });
        assert_eq!(next.unwrap().as_ref(), outcome.messages.get(at + 1));
    }
    let found = outcome.initiator.differences();
    assert_eq!(have, found.have().iter().copied().collect());
    assert_eq!(need, found.need_ids().iter().copied().collect());
}

fn with_the_crate(rng: &mut Rng, pair: &Pair, a: &dyn Storage, b: &dyn Storage) {
    let mut responder = oracle(&pair.b, limit(rng));
    let outcome = drive(a, options(rng, true).0, |query| {
        responder.reconcile(query).unwrap()
    });
    outcome.assert_found(&pair.have(), &pair.need(), b);

    let mut initiator = oracle(&pair.a, limit(rng));
    let mut responder = Responder::new(options(rng, true).0).unwrap();
    let (mut have, mut need) = (Vec::new(), Vec::new());
    let mut next = Some(initiator.initiate().unwrap());
    while let Some(query) = next {
        let reply = responder.respond(b, &query).unwrap();
        next = initiator
            .reconcile_with_ids(&reply, &mut have, &mut need)
            .unwrap();
    }
    for (found, expected) in [(have, pair.have()), (need, pair.need())] {
        let found = BTreeSet::from_iter(found.iter().map(|id| id.to_bytes()));
        assert_eq!(Vec::from_iter(found), sorted_ids(&expected));
    }
}

fn arbitrary_pairs(seeds: std::ops::Range<u64>, most: usize) {
    for seed in seeds {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let whole = pair(rng, most);
        if seed % 4 != 0 {
            let (a, b) = (vector(&whole.a), vector(&whole.b));
            with_ourselves(rng, &whole, &a, &b);
            with_the_crate(rng, &whole, &a, &b);
            continue;
        }
        // From files, and often in a window of time.
        let times = sorted(whole.a.iter().map(Record::timestamp));
        let slice = match times.is_empty() || rng.bool() {
            true => 0..=u64::MAX - 1,
            false => times[times.len() / 5]..=times[times.len() * 4 / 5],
        };
        let within = |side: &[Record]| {
            Vec::from_iter(
                side.iter()
                    .copied()
                    .filter(|r| slice.contains(&r.timestamp())),
            )
        };
        let (a, b) = (within(&whole.a), within(&whole.b));
        let pair = Pair { a, b };
        Replica::new(&whole.a).read(slice.clone(), |a| {
            Replica::new(&whole.b).read(slice.clone(), |b| {
                with_ourselves(rng, &pair, a, b);
                with_the_crate(rng, &pair, a, b);
            })
        });
    }
}

#[test]
fn on_arbitrary_sets_options_and_storages() {
    arbitrary_pairs(0..160, 12_000);
}

#[test]
#[ignore = "long tier"]
fn on_many_more_and_larger_sets() {
    arbitrary_pairs(160..6000, 12_000);
    arbitrary_pairs(6000..6100, 300_000);
}

#[test]
fn whichever_one_record_is_missing() {
    let all = sorted(records(&mut Rng::with_seed(1), Shape::Seconds, 1100));
    let whole = vector(&all);
    for at in 0..all.len() {
        let (one, rest) = (
            &all[at..=at],
            vector(&[&all[..at], &all[at + 1..]].concat()),
        );
        reconcile(&whole, &rest, LEAN).assert_found(one, &[], &rest);
        reconcile(&rest, &whole, LEAN).assert_found(&[], one, &whole);
    }
}

#[test]
fn ids_that_are_counters_are_not_left_out() {
    let rng = &mut Rng::with_seed(2);
    let constant = random_id(rng);
    let patterns: [&dyn Fn(u16) -> Vec<u8>; 5] = [
        &|n| [&n.to_le_bytes()[..], &[0; 30]].concat(),
        &|n| [&[0; 30], &n.to_be_bytes()[..]].concat(),
        &|n| format!("warehouse-b/Picking_List/{n:04}   ").into_bytes(),
        &|n| [&constant[..30], &n.to_be_bytes()].concat(),
        &|n| [&n.to_le_bytes(), &constant[2..]].concat(),
    ];
    let hashes = records(rng, Shape::NearZero, 1000);
    for pattern in patterns {
        let record = |n: &u16| Record::new((*n).into(), pattern(*n).try_into().unwrap()).unwrap();
        for common in [
            Vec::from_iter((1..1000).map(|n| record(&n))),
            hashes.clone(),
        ] {
            let side = |own: &[u16]| [common.clone(), own.iter().map(record).collect()].concat();
            // Without 1001, the one side has the count and the sum of the other.
            let (more, fewer) = (side(&[1001, 1002, 1003]), side(&[1001, 1004]));
            for (a, b) in [(&more, &fewer), (&fewer, &more)] {
                let outcome = reconcile(&vector(a), &vector(b), LEAN);
                outcome.assert_found(&difference(a, b), &difference(b, a), &vector(b));
            }
        }
    }
}

/// The C++ implementation leaves a range that it had no room for out of its last fingerprint.
#[test]
fn the_last_fingerprint_of_a_full_message_names_no_record() {
    let rng = &mut Rng::with_seed(3);
    let listed = records(rng, Shape::NearZero, 120);
    let later = sorted(records(rng, Shape::Seconds, 200));
    let but_first: Aggregate = later[1..].iter().map(|r| Aggregate::of(r.id())).sum();
    let mut reply = [bytes("61 0a0002"), varint(120)].concat();
    reply.extend(sorted(listed.clone()).iter().flat_map(Record::id));
    reply.extend(
        bytes("000001")
            .iter()
            .chain(but_first.fingerprint().as_bytes()),
    );

    let mut initiator = Initiator::new(LEAN).unwrap();
    let next = initiator.reconcile(&vector(&[listed, later].concat()), &reply);
    assert!(next.unwrap().is_some() && initiator.differences().is_empty());
}
