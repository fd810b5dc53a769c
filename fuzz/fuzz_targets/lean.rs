//! Two sides with any options, lean or not, find exactly the differences that the fuzzer places.

#![no_main]

use std::collections::BTreeSet;
use std::sync::LazyLock;

use aelmdb_negentropy::{Initiator, Options, Record, Responder, VectorStorage};
use arbitrary::Arbitrary;

/// In order, and a few to a timestamp.
static RECORDS: LazyLock<Vec<Record>> = LazyLock::new(|| {
    let mut rng = fastrand::Rng::with_seed(1);
    let record = |_| Record::new(rng.u64(..4000), std::array::from_fn(|_| rng.u8(..))).unwrap();
    Vec::from_iter(BTreeSet::from_iter((0..12_000).map(record)))
});

#[derive(Arbitrary, Debug)]
struct Side {
    lean: bool,
    frame_limit: Option<u16>,
    split_factor: Option<u8>,
    list_threshold: Option<u8>,
    /// Runs of records that it lacks: the first, how many more, and the step between them.
    lacks: Vec<(u16, u8, u8)>,
}

impl Side {
    fn options(&self) -> Options {
        let at_least = |least: usize, more: Option<usize>| more.map(|more| least + more);
        Options::default()
            .lean(self.lean)
            .frame_limit(at_least(4096, self.frame_limit.map(usize::from)))
            .split_factor(
                self.split_factor
                    .map_or(16, |parts| 2 + usize::from(parts % 50)),
            )
            .list_threshold(
                self.list_threshold
                    .map_or(32, |ids| 2 + usize::from(ids % 100)),
            )
    }

    fn holds(&self, size: usize) -> Vec<bool> {
        let mut holds = vec![true; size];
        for &(first, more, step) in &self.lacks {
            for number in 0..=usize::from(more) {
                holds[(usize::from(first) + number * usize::from(step)) % size] = false;
            }
        }
        holds
    }
}

libfuzzer_sys::fuzz_target!(|input: (u16, Side, Side)| {
    let (size, a, b) = input;
    let size = 1 + usize::from(size) % RECORDS.len();
    let (in_a, in_b) = (a.holds(size), b.holds(size));
    let those = |test: &dyn Fn(usize) -> bool| {
        Vec::from_iter((0..size).filter(|&at| test(at)).map(|at| RECORDS[at]))
    };
    let ours = VectorStorage::from(those(&|at| in_a[at]));
    let theirs = VectorStorage::from(those(&|at| in_b[at]));

    let mut initiator = Initiator::new(a.options()).unwrap();
    let mut responder = Responder::new(b.options()).unwrap();
    let mut next = Some(initiator.initiate(&ours).unwrap());
    while let Some(query) = next {
        let reply = responder.respond(&theirs, &query).unwrap();
        next = initiator.reconcile(&ours, &reply).unwrap();
    }

    let found = initiator.differences();
    let mut have = found.have().to_vec();
    let mut need = Vec::from_iter(found.need().flat_map(|need| need.find(&theirs).unwrap()));
    have.sort_unstable();
    need.sort_unstable();
    assert_eq!(have, those(&|at| in_a[at] && !in_b[at]));
    assert_eq!(need, those(&|at| in_b[at] && !in_a[at]));
    assert_eq!(need.len(), found.need_ids().len());
});
