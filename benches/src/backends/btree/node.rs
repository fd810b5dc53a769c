//! The bytes of a node.

use aelmdb_negentropy::{Aggregate, Record};

pub const MAX_ITEMS: usize = 80;
pub const ROOT: usize = 0;
pub const LEAF: u8 = 0;
pub const BRANCH: u8 = 1;

pub type Key = [u8; Record::KEY_SIZE];

/// A branch's item for one child.
pub struct Link;

impl Link {
    pub const SIZE: usize = Record::KEY_SIZE + 8 + 8 + 32;

    /// `through` is the aggregate of this child and those before it in the branch.
    pub fn append(to: &mut Vec<u8>, first: &Record, child: usize, through: &Aggregate) {
        to.extend(first.key());
        to.extend((child as u64).to_le_bytes());
        to.extend(through.count().to_le_bytes());
        to.extend(through.sum());
    }

    pub fn first(link: &[u8; Self::SIZE]) -> &Key {
        field(link, 0)
    }

    pub fn child(link: &[u8; Self::SIZE]) -> usize {
        u64::from_le_bytes(*field(link, Record::KEY_SIZE)) as usize
    }

    pub fn through(link: &[u8; Self::SIZE]) -> Aggregate {
        let count = u64::from_le_bytes(*field(link, Record::KEY_SIZE + 8));
        Aggregate::new(count, field(link, Record::KEY_SIZE + 16))
    }
}

pub fn field<const LEN: usize>(item: &[u8], offset: usize) -> &[u8; LEN] {
    item[offset..]
        .first_chunk()
        .expect("the item has the field")
}
