//! Seeded pairs of sets, in the shapes that break implementations.

use std::collections::BTreeSet;

use aelmdb_negentropy::{Id, Record};
use fastrand::Rng;

#[derive(Clone, Copy, Debug)]
pub enum Shape {
    /// Seconds, with some ties.
    Seconds,
    /// Timestamps beyond 32 bits.
    Milliseconds,
    OneTimestamp,
    NearInfinity,
    NearZero,
    /// Few timestamps, and ids that part only in their last bytes. Any fewer
    /// random bytes, and different sets would have equal sums by chance.
    SharedPrefixes,
    /// One timestamp, and ids that look like hashes but need longer bounds.
    SharedHashPrefix,
    /// Distances that need the longest varints.
    AnyTimestamp,
}

pub const SHAPES: [Shape; 8] = [
    Shape::Seconds,
    Shape::Milliseconds,
    Shape::OneTimestamp,
    Shape::NearInfinity,
    Shape::NearZero,
    Shape::SharedPrefixes,
    Shape::SharedHashPrefix,
    Shape::AnyTimestamp,
];

pub fn random_id(rng: &mut Rng) -> Id {
    let mut id = [0; 32];
    rng.fill(&mut id);
    id
}

/// Records with distinct ids, in no order.
pub fn records(rng: &mut Rng, shape: Shape, count: usize) -> Vec<Record> {
    let spread = count as u64 + 1;
    let mut ids = BTreeSet::new();
    let mut records = Vec::new();
    while records.len() < count {
        let mut id = random_id(rng);
        let timestamp = match shape {
            Shape::Seconds => 1_700_000_000 + rng.u64(..spread),
            Shape::Milliseconds => 1_700_000_000_000 + rng.u64(..1000 * spread),
            Shape::OneTimestamp => 42,
            Shape::NearInfinity => u64::MAX - 1 - rng.u64(..spread),
            Shape::NearZero => rng.u64(..3),
            Shape::SharedPrefixes => {
                id[..rng.usize(23..27)].fill([0, 0xff][rng.usize(..2)]);
                rng.u64(7..9)
            }
            Shape::SharedHashPrefix => {
                id[..7].copy_from_slice(b"prefix:");
                1 << 60
            }
            Shape::AnyTimestamp => rng.u64(..u64::MAX) >> (rng.u32(..8) * 9),
        };
        if ids.insert(id) {
            records.push(Record::new(timestamp, id).unwrap());
        }
    }
    records
}

/// The sets of an initiator and a responder.
#[derive(Clone, Debug)]
pub struct Pair {
    pub a: Vec<Record>,
    pub b: Vec<Record>,
}

impl Pair {
    /// The differences are scattered over the sets.
    pub fn new(rng: &mut Rng, shape: Shape, common: usize, only_a: usize, only_b: usize) -> Self {
        let all = records(rng, shape, only_a + common + only_b);
        Self {
            a: all[..only_a + common].to_vec(),
            b: all[only_a..].to_vec(),
        }
    }

    /// Any shape, with each of the three parts empty, small or of up to `most` records.
    pub fn arbitrary(rng: &mut Rng, most: usize) -> Self {
        let shape = SHAPES[rng.usize(..SHAPES.len())];
        let mut size = || {
            let limit = [0, 3, 40, most / 4, most][rng.usize(..5)];
            rng.usize(..=limit)
        };
        let (common, only_a, only_b) = (size(), size(), size());
        if rng.bool() {
            return Self::new(rng, shape, common, only_a, only_b);
        }
        // Each side's own records form one run, at one end.
        let mut all = records(rng, shape, only_a + common + only_b);
        all.sort();
        if rng.bool() {
            all.reverse();
        }
        Self {
            a: all[..only_a + common].to_vec(),
            b: all[only_a..].to_vec(),
        }
    }

    pub fn have(&self) -> Vec<Record> {
        difference(&self.a, &self.b)
    }

    pub fn need(&self) -> Vec<Record> {
        difference(&self.b, &self.a)
    }
}

/// The records of `left` that are not in `right`, in order.
pub fn difference(left: &[Record], right: &[Record]) -> Vec<Record> {
    let set = |records: &[Record]| BTreeSet::from_iter(records.iter().copied());
    set(left).difference(&set(right)).copied().collect()
}

pub fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.sort();
    items
}

pub fn sorted_ids(records: &[Record]) -> Vec<Id> {
    sorted(records.iter().map(|record| *record.id()))
}
