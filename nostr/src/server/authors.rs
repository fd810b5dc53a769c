//! The records of each author by kind, in memory.

use std::collections::{BTreeMap, BinaryHeap, HashMap};

use aelmdb_negentropy::{Aggregate, Bound, Record};

use crate::filter::Filter;
use crate::signed::LowerHex;

/// An author and a kind.
pub type Label = (LowerHex<32>, u64);

#[derive(Default)]
pub struct Authors {
    /// Each list is in order.
    records: BTreeMap<Label, Vec<Record>>,
    total: Aggregate,
}

/// Records that wait to be added, so that each list is put in order once.
#[derive(Default)]
pub struct Additions(HashMap<Label, Vec<Record>>);

impl Additions {
    /// The records must come in order.
    pub fn push(&mut self, label: Label, record: Record) {
        self.0.entry(label).or_default().push(record);
    }
}

impl Authors {
    /// The aggregate of all its records.
    pub fn total(&self) -> Aggregate {
        self.total
    }

    /// Passes over the records that it has.
    pub fn add(&mut self, additions: Additions) {
        for (label, mut new) in additions.0 {
            let known = self.records.entry(label).or_default();
            new.retain(|record| known.binary_search(record).is_err());
            self.total += new.iter().map(|record| Aggregate::of(record.id())).sum();
            if known.is_empty() {
                new.shrink_to_fit();
                *known = new;
            } else if let Some(first) = new.first() {
                let unmoved = known.partition_point(|record| record < first);
                if known.capacity() < known.len() + new.len() {
                    // Doubling would leave half of a large index unused.
                    known.reserve_exact(new.len().max(known.len() / 8));
                }
                known.append(&mut new);
                known[unmoved..].sort();
            }
        }
    }

    pub fn remove(&mut self, label: &Label, record: &Record) {
        if let Some(known) = self.records.get_mut(label)
            && let Ok(position) = known.binary_search(record)
        {
            known.remove(position);
            self.total = self.total - Aggregate::of(record.id());
        }
    }

    /// The last `len` records of the filter's authors and kinds from `lower` up to `upper`, from the last back.
    pub fn newest(
        &self,
        filter: &Filter,
        (lower, upper): (Bound, Bound),
        len: usize,
    ) -> Vec<Record> {
        let authors = filter.authors.iter().flatten();
        let lists =
            authors.flat_map(|&author| self.records.range((author, 0)..=(author, u64::MAX)));
        let lists =
            lists.filter(|((_, kind), _)| filter.kinds.iter().all(|all| all.contains(kind)));
        let mut heads = BinaryHeap::from_iter(lists.filter_map(|(_, all)| {
            let rank = |bound: Bound| all.partition_point(|record| record.key() < bound.key());
            all.get(rank(lower)..rank(upper))?.split_last()
        }));
        let mut records = Vec::new();
        while records.len() < len
            && let Some((last, rest)) = heads.pop()
        {
            records.push(*last);
            heads.extend(rest.split_last());
        }
        records
    }
}
