//! `Need::find` reads in proportion to the ids that it is given, and that suffices for every need
//! that an initiator reports.

use std::cell::Cell;
use std::ops::Range;

use aelmdb_negentropy::{
    Aggregate, Bound, Error, Initiator, Need, Options, Record, Responder, Result, Storage,
    VectorStorage,
};
use fastrand::Rng;

use crate::support::messages::{bytes, id_list, varint};
use crate::support::session::{drive, vector};
use crate::support::sets::sorted;

struct Counting {
    storage: VectorStorage,
    reads: Cell<u64>,
}

impl Storage for Counting {
    fn size(&self) -> Result<u64> {
        self.storage.size()
    }

    fn rank(&self, bound: &Bound) -> Result<u64> {
        self.storage.rank(bound)
    }

    fn select(&self, rank: u64) -> Result<Record> {
        self.reads.set(self.reads.get() + 1);
        self.storage.select(rank)
    }

    fn aggregate(&self, ranks: Range<u64>) -> Result<Aggregate> {
        self.storage.aggregate(ranks)
    }
}

fn records(rng: &mut Rng, count: u64) -> Vec<Record> {
    let record = |n| Record::new(n, std::array::from_fn(|_| rng.u8(..))).unwrap();
    (0..count).map(record).collect()
}

#[test]
fn wide_bounds_are_refused_after_a_short_read() {
    let all = records(&mut Rng::with_seed(1), 20_000);
    let (storage, reads) = (vector(&all), Cell::new(0));
    let counting = Counting { storage, reads };
    let find = |ids: &[_]| Need::new(Bound::ZERO, Bound::INFINITY, ids).find(&counting);

    // Repeating an id buys no more reading.
    let refusal = find(&[*all[19_999].id(); 100]).unwrap_err();
    assert!(matches!(
        refusal,
        Error::NeedTooWide {
            ids: 1,
            records: 20_000
        }
    ));
    assert!(counting.reads.get() <= 512);
    assert_eq!(find(&[*all[7].id()]).unwrap(), [all[7]]);
}

#[test]
fn any_list_threshold_is_served() {
    let b = records(&mut Rng::with_seed(2), 6000);
    let missing = [0, 1, 2000, 2002, 5000, 5999];
    let a = Vec::from_iter(
        b.iter()
            .copied()
            .filter(|record| !missing.contains(&record.timestamp())),
    );
    let need = missing.map(|n| b[n as usize]);
    let (a, b) = (vector(&a), vector(&b));
    for thresholds in [[2, 10_000], [10_000, 2], [400, 400], [66, 66]] {
        let [ours, theirs] = thresholds.map(|size| Options::unlimited().list_threshold(size));
        let mut responder = Responder::new(theirs).unwrap();
        drive(&a, ours, |query| responder.respond(&b, query).unwrap()).assert_found(&[], &need, &b);

        let (mut initiator, mut found) = (Initiator::new(ours).unwrap(), Vec::new());
        let mut next = Some(initiator.initiate(&a).unwrap());
        while let Some(query) = next {
            let reply = responder.respond(&b, &query).unwrap();
            next = initiator
                .reconcile_streaming(&a, &reply, |new| {
                    found.extend(new.need().flat_map(|need| need.find(&b).unwrap()));
                })
                .unwrap();
        }
        assert_eq!(sorted(found), need);
    }
}

/// After a frame cut, the responder may list a long run again, with a few new ids beside it.
#[test]
fn ids_beside_a_long_run_of_repeats_are_found() {
    let all = records(&mut Rng::with_seed(3), 3000);
    let ids = Vec::from_iter(all.iter().map(|record| *record.id()));
    let (a, b) = (vector(&[]), vector(&all));
    // Skips up to time 2, and lists the ids from there up to time 2998.
    let (distance, count) = (varint(2996 + 1), varint(2996));
    let middle = [
        &bytes("61 030000"),
        &distance,
        &bytes("0002"),
        &count,
        ids[2..2998].as_flattened(),
    ];

    let mut initiator = Initiator::new(Options::unlimited()).unwrap();
    initiator.reconcile(&a, &middle.concat()).unwrap();
    initiator.reconcile(&a, &id_list(&ids)).unwrap();
    let found = initiator
        .new_differences()
        .need()
        .flat_map(|need| need.find(&b).unwrap());
    assert_eq!(sorted(found), [0, 1, 2998, 2999].map(|n| all[n]));
}
