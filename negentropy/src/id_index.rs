//! Finding ids in a list that the peer chose.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::sync::LazyLock;

use foldhash::SharedSeed;
use foldhash::fast::FoldHasher;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use crate::{Id, Record};

/// From the system's randomness, so that a peer cannot choose ids that collide.
static SEEDS: LazyLock<(u64, SharedSeed)> = LazyLock::new(|| {
    let random = RandomState::new();
    (random.hash_one(0), SharedSeed::from_u64(random.hash_one(1)))
});

#[inline]
fn hash(id: &Id) -> u64 {
    let (seed, shared_seed) = &*SEEDS;
    let mut hasher = FoldHasher::with_seed(*seed, shared_seed);
    for half in id.as_chunks().0 {
        hasher.write_u128(u128::from_ne_bytes(*half));
    }
    hasher.finish()
}

/// An element of a list that can be indexed.
pub(crate) trait HasId {
    fn id(&self) -> &Id;
}

impl HasId for Id {
    #[inline]
    fn id(&self) -> &Id {
        self
    }
}

impl HasId for Record {
    #[inline]
    fn id(&self) -> &Id {
        self.id()
    }
}

/// A hash table of positions in a list, which every call is given.
#[derive(Debug, Default)]
pub(crate) struct IdIndex(HashTable<usize>);

impl IdIndex {
    /// Empties the index and makes room for `len` ids, in time linear in `len`.
    pub fn reset(&mut self, len: usize) {
        if (len..=8 * len).contains(&self.0.capacity()) {
            self.0.clear();
        } else {
            self.0 = HashTable::with_capacity(2 * len);
        }
    }

    /// Adds the id at `position`, unless it is indexed already. Returns whether it was new.
    #[inline]
    pub fn insert(&mut self, list: &[impl HasId], position: usize) -> bool {
        let id = list[position].id();
        let is_same = |&other: &usize| list[other].id() == id;
        let rehash = |&other: &usize| hash(list[other].id());
        match self.0.entry(hash(id), is_same, rehash) {
            Entry::Occupied(_) => false,
            Entry::Vacant(entry) => {
                entry.insert(position);
                true
            }
        }
    }

    #[inline]
    pub fn position(&self, list: &[impl HasId], id: &Id) -> Option<usize> {
        let is_same = |&other: &usize| list[other].id() == id;
        self.0.find(hash(id), is_same).copied()
    }
}
