//! The peer `rbsr`: the same paper's algorithm, on the in-memory tree of the crate `rsos`.
//!
//! It has no wire format, so it encodes nothing. Nor is it made to copy its lists: the
//! ranges that either side would list are compared in place.

use std::cmp::{Ordering, Reverse};
use std::ops::Bound;
use std::time::{Duration, Instant};

use aelmdb_negentropy::{Id, Record};
use anyhow::{Result, ensure};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rbsr::rsos::FingerprintTreeMap;
use rbsr::{EnumerateBelowThreshold, EnumerationRange, FixedFanOut, RefinementPolicy};

use crate::task::{Found, Pair, Sink, Terms};

/// The timestamp is a number, so that most comparisons take one instruction.
type Key = (u64, Id);
type Map = FingerprintTreeMap<Key, ()>;

/// Two replicas in trees of the crate `rsos`.
pub struct RsosMaps([Map; 2]);

impl RsosMaps {
    /// Loads each side's records, which are in order, into a packed tree.
    pub fn new(sides: &[Vec<Record>; 2]) -> Self {
        let entry = |record: &Record| ((record.timestamp(), *record.id()), ());
        let map = |side: &Vec<Record>| Map::from_sorted_iter(side.iter().map(entry));
        Self(sides.each_ref().map(map))
    }

    /// The maps under each policy of `rbsr` that splits in 16, as Negentropy does: its
    /// default, and the paper's.
    pub fn pairs(&self) -> [Box<dyn Pair + '_>; 2] {
        [
            Box::new(Rbsr(self, FixedFanOut::default())),
            Box::new(Rbsr(self, EnumerateBelowThreshold::PAPER)),
        ]
    }
}

struct Rbsr<'a, P>(&'a RsosMaps, P);

impl<P: RefinementPolicy + Sync> Pair for Rbsr<'_, P> {
    fn run(&self, terms: &Terms, _: Sink<'_>) -> Result<(Duration, Found)> {
        ensure!(*terms == Terms::EVERYTHING, "rbsr has no slices or frames");
        let Self(RsosMaps(maps), policy) = self;
        let mut rng = StdRng::seed_from_u64(1);

        let start = Instant::now();
        let (mut active, mut listed) = (rbsr::initial_ranges(&maps[0]), Vec::new());
        for map in maps.iter().cycle().skip(1) {
            if active.is_empty() {
                break;
            }
            let asked = std::mem::take(&mut active);
            rbsr::protocol_round_with_policy(
                map,
                policy,
                asked,
                &mut active,
                &mut listed,
                &mut rng,
            );
        }
        let (mut have, mut need) = (Vec::new(), Vec::new());
        for range in outermost(listed) {
            compare(maps, range, &mut have, &mut need);
        }
        Ok((start.elapsed(), Found::new(have.iter(), need.iter())))
    }
}

/// Both sides list most ranges, and one may list a part of what the other did.
fn outermost(mut ranges: Vec<EnumerationRange<Key>>) -> Vec<EnumerationRange<Key>> {
    let key = |bound: Bound<Key>, unbounded| match bound {
        Bound::Included(key) | Bound::Excluded(key) => key,
        Bound::Unbounded => unbounded,
    };
    let start = |range: &EnumerationRange<Key>| key(range.0, (0, [0; 32]));
    let end = |range: &EnumerationRange<Key>| key(range.1, (u64::MAX, [0; 32]));
    ranges.sort_by_key(|range| (start(range), Reverse(end(range))));
    ranges.dedup_by(|next, kept| start(next) < end(kept));
    ranges
}

fn compare(maps: &[Map; 2], range: EnumerationRange<Key>, have: &mut Vec<Id>, need: &mut Vec<Id>) {
    let [mut a, mut b] = maps
        .each_ref()
        .map(|map| map.range(range).map(|(key, ())| key).peekable());
    while let (Some(ours), Some(theirs)) = (a.peek(), b.peek()) {
        match ours.cmp(theirs) {
            Ordering::Less => have.extend(a.next().map(|key| key.1)),
            Ordering::Greater => need.extend(b.next().map(|key| key.1)),
            Ordering::Equal => _ = (a.next(), b.next()),
        }
    }
    have.extend(a.map(|key| key.1));
    need.extend(b.map(|key| key.1));
}
