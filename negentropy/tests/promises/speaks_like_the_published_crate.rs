//! Every message equals that of `negentropy` 0.5.3, in both roles, and have and
//! need are the plain set difference.

use aelmdb_negentropy::{Options, Record, Responder, Storage};
use fastrand::Rng;

use crate::support::messages::bytes;
use crate::support::published::oracle;
use crate::support::replica::Replica;
use crate::support::session::{Outcome, drive, vector};
use crate::support::sets::{Pair, SHAPES, Shape, records};

/// The frame limits of the initiator and the responder.
type Limits = (Option<usize>, Option<usize>);

fn options(frame_limit: Option<usize>) -> Options {
    Options::unlimited().frame_limit(frame_limit)
}

/// Runs our two sides, with the crate's two in step beside them.
fn compare_on(pair: &Pair, a: &dyn Storage, b: &dyn Storage, limits: Limits) -> Outcome {
    let (mut initiator, mut responder) = (oracle(&pair.a, limits.0), oracle(&pair.b, limits.1));
    let mut ours = Responder::new(options(limits.1)).unwrap();
    let mut expected = Some(initiator.initiate().unwrap());
    let outcome = drive(a, options(limits.0), |query| {
        assert_eq!(Some(query), expected.as_deref());
        let reply = ours.respond(b, query).unwrap();
        assert_eq!(reply, responder.reconcile(query).unwrap());
        assert!(query.len() <= limits.0.unwrap_or(usize::MAX));
        assert!(reply.len() <= limits.1.unwrap_or(usize::MAX));
        expected = initiator
            .reconcile_with_ids(&reply, &mut Vec::new(), &mut Vec::new())
            .unwrap();
        reply
    });
    assert_eq!(expected, None);
    outcome.assert_found(&pair.have(), &pair.need(), b);
    outcome
}

fn compare(pair: &Pair, limits: Limits) -> Outcome {
    compare_on(pair, &vector(&pair.a), &vector(&pair.b), limits)
}

fn compare_from_files(pair: &Pair, limits: Limits) -> Outcome {
    let (a, b) = (Replica::new(&pair.a), Replica::new(&pair.b));
    a.read(.., |a| b.read(.., |b| compare_on(pair, a, b, limits)))
}

fn arbitrary_pairs(seeds: std::ops::Range<u64>, most: usize) {
    for seed in seeds {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let pair = Pair::arbitrary(rng, most);
        let mut limit = || [None, Some(4096), Some(rng.usize(4096..20_000))][rng.usize(..3)];
        let limits = (limit(), limit());
        if seed % 2 == 0 {
            compare(&pair, limits);
        } else {
            compare_from_files(&pair, limits);
        }
    }
}

#[test]
fn on_arbitrary_sets_and_limits() {
    arbitrary_pairs(0..400, 2000);
}

#[test]
#[ignore = "long tier"]
fn on_many_more_and_larger_sets() {
    arbitrary_pairs(400..20_000, 2000);
    arbitrary_pairs(20_000..20_200, 50_000);
}

#[test]
fn on_sizes_around_the_thresholds() {
    let rng = &mut Rng::with_seed(1);
    let sizes = [0usize, 1, 15, 16, 31, 32, 33, 511, 512, 513];
    for shape in SHAPES {
        for (a, b) in sizes.into_iter().flat_map(|a| sizes.map(|b| (a, b))) {
            let most = a.min(b);
            for common in [0, most.saturating_sub(1), most] {
                let pair = Pair::new(rng, shape, common, a - common, b - common);
                let limit = rng.bool().then_some(4096);
                compare(&pair, (limit, limit));
            }
        }
    }
}

#[test]
fn on_ids_that_part_in_their_last_byte() {
    let record = |number: u16| {
        let mut id = [0xab; 32];
        id[30..].copy_from_slice(&number.to_be_bytes());
        Record::new(7, id).unwrap()
    };
    let all: Vec<_> = (0..3000).map(record).collect();
    let most: Vec<_> = (0..3000)
        .filter(|number| number % 23 > 0)
        .map(record)
        .collect();
    for limit in [None, Some(4096)] {
        for (a, b) in [(all.clone(), most.clone()), (most.clone(), all.clone())] {
            compare(&Pair { a, b }, (limit, limit));
        }
    }
}

#[test]
fn wherever_the_frame_ends() {
    let pair = Pair::new(&mut Rng::with_seed(2), Shape::Seconds, 900, 40, 300);
    for limit in 4096..4300 {
        compare(&pair, (Some(limit), Some(limit)));
    }
}

#[test]
fn on_the_pair_whose_frame_cut_loses_ids_elsewhere() {
    let read = |csv: &str| {
        let rows = csv.lines().skip(1).map(|row| row.split_once(',').unwrap());
        let record = |(timestamp, id): (&str, &str)| {
            Record::new(timestamp.parse().unwrap(), bytes(id).try_into().unwrap()).unwrap()
        };
        rows.map(record).collect()
    };
    let pair = Pair {
        a: read(include_str!("../data/frame-cut-a.csv")),
        b: read(include_str!("../data/frame-cut-b.csv")),
    };
    let outcome = compare_from_files(&pair, (Some(4096), Some(4096)));
    let found = outcome.initiator.differences();
    assert_eq!((found.have().len(), found.need_ids().len()), (15, 185));
}

#[test]
fn when_a_range_follows_infinity() {
    let b = records(&mut Rng::with_seed(3), Shape::Seconds, 122);
    let outcome = compare(&Pair { a: vec![], b }, (Some(4096), Some(4096)));
    let [query, reply] = &outcome.messages[..] else {
        panic!("{} rounds", outcome.rounds());
    };
    assert_eq!(*query, bytes("6100000200"));
    assert_eq!(reply[..5], bytes("61 0000 02 7a"));
    assert_eq!(reply[5 + 122 * 32..][..3], bytes("0000 01"));
}

#[test]
fn but_reports_once_what_the_crate_finds_twice() {
    // The responder lists its few late records at once. The early ones take
    // many rounds, whose frame cuts reopen all that is later.
    let rng = &mut Rng::with_seed(4);
    let mut pair = Pair::new(rng, Shape::Seconds, 3000, 400, 400);
    let late = Pair::new(rng, Shape::Milliseconds, 0, 3000, 20);
    pair.a.extend(late.a);
    pair.b.extend(late.b);
    let outcome = compare(&pair, (None, Some(4096)));

    let mut initiator = oracle(&pair.a, None);
    let (mut have, mut need) = (Vec::new(), Vec::new());
    initiator.initiate().unwrap();
    for reply in outcome.messages.iter().skip(1).step_by(2) {
        initiator
            .reconcile_with_ids(reply, &mut have, &mut need)
            .unwrap();
    }
    assert!(
        have.len() > 3400 && need.len() > 420,
        "nothing came twice: {} and {}",
        have.len(),
        need.len()
    );
}
