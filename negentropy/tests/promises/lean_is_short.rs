//! Lean messages save bytes and rounds where differences are scattered, cost next to nothing
//! elsewhere, and bound what a peer can make us read and hash.

use std::cell::Cell;
use std::ops::Range;

use aelmdb_negentropy::{
    Aggregate, Bound, Options, Record, Responder, Result, Storage, VectorStorage,
};
use fastrand::Rng;

use crate::support::messages::{bytes, varint};
use crate::support::session::{drive, vector};
use crate::support::sets::{Shape, random_id, records, sorted};

/// The bytes and rounds of a reconciliation in which these sides are lean.
fn cost([a, b]: &[VectorStorage; 2], lean: [bool; 2]) -> (f64, u64) {
    let [ours, theirs] = lean.map(|lean| Options::unlimited().lean(lean));
    let mut responder = Responder::new(theirs).unwrap();
    let outcome = drive(a, ours, |query| responder.respond(b, query).unwrap());
    (outcome.bytes() as f64, outcome.rounds())
}

/// Whichever sides are lean, they take at most 5% more bytes than the reference, and one round.
fn assert_costs_no_more(sides: &[VectorStorage; 2], case: &str) {
    let reference = cost(sides, [false; 2]);
    for lean in [[true, true], [true, false], [false, true]] {
        let (bytes, rounds) = cost(sides, lean);
        assert!(
            bytes <= 1.05 * reference.0 && rounds <= reference.1 + 1,
            "{case}, {lean:?}: {bytes}, {rounds} for {reference:?}"
        );
    }
}

fn random(rng: &mut Rng, count: usize, times: Range<u64>) -> Vec<Record> {
    let record = |_| Record::new(rng.u64(times.clone()), random_id(rng)).unwrap();
    sorted((0..count).map(record))
}

/// Each side has the common records and this many of its own.
fn sides(
    rng: &mut Rng,
    common: &[Record],
    own: [usize; 2],
    times: Range<u64>,
) -> [VectorStorage; 2] {
    own.map(|own| sorted([common, &random(rng, own, times.clone())].concat()).into())
}

#[test]
fn on_scattered_differences_in_a_million() {
    let (rng, times) = (&mut Rng::with_seed(1), 1_700_000_000..1_701_000_000);
    let common = random(rng, 1_000_000, times.clone());
    for (count, both, initiator) in [(2, 1.8, 1.4), (100, 3., 1.7), (10_000, 5., 2.5)] {
        let sides = sides(rng, &common, [count / 2; 2], times.clone());
        let reference = cost(&sides, [false; 2]);
        for (lean, gain) in [
            ([true, true], both),
            ([true, false], initiator),
            ([false, true], 1.5),
        ] {
            let (bytes, rounds) = cost(&sides, lean);
            assert!(
                reference.0 >= gain * bytes && rounds <= reference.1,
                "{count}, {lean:?}: {bytes}, {rounds}"
            );
        }
    }
    // Two differences in one small range can still take the reference's third round.
    let mut rounds = || cost(&sides(rng, &common, [50; 2], times.clone()), [true; 2]).1;
    assert!((0..6).filter(|_| rounds() == 2).count() >= 4);
}

/// How many records a set has decides at which size its ranges come to be listed.
fn sets_of_many_sizes(steps: impl Iterator<Item = i32>) {
    let rng = &mut Rng::with_seed(4);
    for size in steps.map(|step| (2000. * 1.26f64.powi(step)) as usize) {
        let common = random(rng, size, 0..size as u64);
        for count in [20, size / 100, size / 15] {
            for own in [[count, 0], [0, count], [count / 2; 2]] {
                let sides = sides(rng, &common, own, 0..size as u64);
                assert_costs_no_more(&sides, &format!("{size}, {own:?}"));
            }
        }
    }
}

#[test]
fn on_sets_of_any_size_and_density() {
    sets_of_many_sizes((0..22).step_by(3));
}

#[test]
#[ignore = "long tier"]
fn on_more_and_larger_sets() {
    sets_of_many_sizes(0..32);
}

#[test]
fn on_a_cluster_or_against_an_empty_side() {
    let rng = &mut Rng::with_seed(2);
    for size in [0, 20, 3000, 20_000, 70_000] {
        let common = random(rng, size, 0..100_000);
        for start in [0, 55_555, 100_000] {
            for count in [3, 100, 5000] {
                for own in [[count, 0], [0, count], [count, count]] {
                    let sides = sides(rng, &common, own, start..start + 10);
                    assert_costs_no_more(&sides, &format!("{size}, {own:?} at {start}"));
                }
            }
        }
    }
}

/// Counts the records that are read in bulk, as all are that get left out.
struct Counting(VectorStorage, Cell<u64>);

impl Storage for Counting {
    fn size(&self) -> Result<u64> {
        self.0.size()
    }

    fn rank(&self, bound: &Bound) -> Result<u64> {
        self.0.rank(bound)
    }

    fn select(&self, rank: u64) -> Result<Record> {
        self.0.select(rank)
    }

    fn aggregate(&self, ranks: Range<u64>) -> Result<Aggregate> {
        self.0.aggregate(ranks)
    }

    fn enumerate(&self, ranks: Range<u64>, records: &mut Vec<Record>) -> Result<()> {
        self.1.set(self.1.get() + ranks.end - ranks.start);
        self.0.enumerate(ranks, records)
    }
}

#[test]
fn a_message_makes_a_server_read_no_more_than_is_stated() {
    let ids = records(&mut Rng::with_seed(3), Shape::Seconds, 100_000);
    let timed = (0..)
        .zip(&ids)
        .map(|(time, r)| Record::new(time, *r.id()).unwrap());
    let storage = Counting(vector(&Vec::from_iter(timed)), Cell::new(0));
    let wrong_fingerprint = [bytes("0001"), vec![0xee; 16]].concat();
    for (ranges, size) in [(1, 512), (15, 512), (190, 512), (1000, 100), (10, 513)] {
        let range = [varint(size + 1), wrong_fingerprint.clone()].concat();
        let query = [bytes("61"), range.repeat(ranges)].concat();
        let mut responder = Responder::new(Options::unlimited().lean(true)).unwrap();
        responder.respond(&storage, &query).unwrap();
        let read = storage.1.take();
        assert!(read <= 2048 + 2 * query.len() as u64, "{ranges} of {size}");
        assert_eq!(read > 0, size <= 512);
    }
}
