//! Finding ids in a list that the peer chose.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::sync::LazyLock;

use foldhash::SharedSeed;
use foldhash::fast::FoldHasher;
use hashbrown::HashTable;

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
pub(crate) trait Index {
    /// Adds the id at `position`, unless it is indexed already. Returns whether it was new.
    fn insert(&mut self, list: &[impl HasId], position: usize) -> bool;

    fn position(&self, list: &[impl HasId], id: &Id) -> Option<usize>;
}

/// The index of a list of any length.
#[derive(Debug, Default)]
pub(crate) struct IdIndex(HashTable<usize>);

impl IdIndex {
    pub fn with_capacity(len: usize) -> Self {
        Self(HashTable::with_capacity(len))
    }

    pub fn reserve(&mut self, list: &[impl HasId], more: usize) {
        self.0.reserve(more, |&other| hash(list[other].id()));
    }
}

impl Index for IdIndex {
    #[inline]
    fn insert(&mut self, list: &[impl HasId], position: usize) -> bool {
        let id = list[position].id();
        let is_same = |&other: &usize| list[other].id() == id;
        let rehash = |&other: &usize| hash(list[other].id());
        *self
            .0
            .entry(hash(id), is_same, rehash)
            .or_insert(position)
            .get()
            == position
    }

    #[inline]
    fn position(&self, list: &[impl HasId], id: &Id) -> Option<usize> {
        let is_same = |&other: &usize| list[other].id() == id;
        self.0.find(hash(id), is_same).copied()
    }
}

/// The index of a short list, as nearly all are: a sparse table on the stack.
/// Its hash has no key, since collisions among so few ids cost little.
pub(crate) struct ShortIndex([u8; Self::SLOTS]);

impl ShortIndex {
    pub const CAPACITY: usize = 64;
    const SLOTS: usize = 256;
    /// Not a position in any short list.
    const VACANT: u8 = u8::MAX;

    #[inline]
    pub fn new() -> Self {
        Self([Self::VACANT; Self::SLOTS])
    }

    /// The slot that holds this id, or else the vacant one where it belongs.
    #[inline]
    fn slot(&self, list: &[impl HasId], id: &Id) -> usize {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        let (words, _) = id.as_chunks();
        let ends = u64::from_le_bytes(words[0]) ^ u64::from_be_bytes(words[3]);
        let mut slot = (ends.wrapping_mul(GOLDEN_RATIO) >> (64 - Self::SLOTS.ilog2())) as usize;
        while self.0[slot] != Self::VACANT && list[usize::from(self.0[slot])].id() != id {
            slot = (slot + 1) % Self::SLOTS;
        }
        slot
    }
}

impl Index for ShortIndex {
    #[inline]
    fn insert(&mut self, list: &[impl HasId], position: usize) -> bool {
        debug_assert!(list.len() <= Self::CAPACITY);
        let slot = self.slot(list, list[position].id());
        let is_new = self.0[slot] == Self::VACANT;
        if is_new {
            self.0[slot] = position as u8;
        }
        is_new
    }

    #[inline]
    fn position(&self, list: &[impl HasId], id: &Id) -> Option<usize> {
        let position = self.0[self.slot(list, id)];
        (position != Self::VACANT).then_some(position.into())
    }
}

/// Searches a list of a few ids, for which clearing a table would take longer.
pub(crate) struct NoIndex;

impl NoIndex {
    pub const CAPACITY: usize = 4;
}

impl Index for NoIndex {
    #[inline]
    fn insert(&mut self, list: &[impl HasId], position: usize) -> bool {
        self.position(&list[..position], list[position].id())
            .is_none()
    }

    #[inline]
    fn position(&self, list: &[impl HasId], id: &Id) -> Option<usize> {
        list.iter().position(|other| other.id() == id)
    }
}
