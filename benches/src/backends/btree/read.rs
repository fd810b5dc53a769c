//! Queries the auxiliary tree, reading its nodes in place.

use std::ops::Range;

use aelmdb::{Database, RoTransaction, Transaction};
use aelmdb_negentropy::{Aggregate, Bound, Record, Result};

use super::node::{BRANCH, Key, Link, ROOT, field};
use crate::backends::sliced::Tree;

pub struct Reader<'txn> {
    txn: &'txn RoTransaction<'txn>,
    db: Database,
    root: &'txn [u8],
}

struct Leaf<'txn> {
    keys: &'txn [Key],
    /// The aggregate of the tree's records before the leaf.
    before: Aggregate,
    /// The same with the leaf's own. A root has no parent to tell it.
    through: Option<Aggregate>,
}

impl Leaf<'_> {
    /// The aggregate of the tree's records before one of the leaf's, summed from the nearer end.
    fn prefix(&self, index: usize) -> Aggregate {
        let sum = |keys: &[Key]| keys.iter().map(|key| Aggregate::of(field(key, 8))).sum();
        match self.through {
            Some(through) if index > self.keys.len() / 2 => through - sum(&self.keys[index..]),
            _ => self.before + sum(&self.keys[..index]),
        }
    }
}

/// The order of the bytes, but most keys part without a call to `memcmp`.
fn is_before(key: &Key, other: &Key) -> bool {
    let parts = |key| (u64::from_be_bytes(*field(key, 0)), field::<32>(key, 8));
    parts(key) < parts(other)
}

impl<'txn> Reader<'txn> {
    pub fn new(txn: &'txn RoTransaction<'txn>, db: Database) -> Result<Self> {
        let root = txn.get(db, &ROOT.to_ne_bytes())?;
        Ok(Self { txn, db, root })
    }

    /// `choose` is given a branch and the number of records before it.
    fn descend(&self, choose: impl Fn(&[[u8; Link::SIZE]], u64) -> usize) -> Result<Leaf<'txn>> {
        let (mut node, mut before, mut through) = (self.root, Aggregate::default(), None);
        while node[0] == BRANCH {
            let (links, _) = node[1..].as_chunks();
            let at = choose(links, before.count());
            through = Some(before + Link::through(&links[at]));
            if at > 0 {
                before += Link::through(&links[at - 1]);
            }
            node = self
                .txn
                .get(self.db, &Link::child(&links[at]).to_ne_bytes())?;
        }
        let (keys, _) = node[1..].as_chunks();
        Ok(Leaf {
            keys,
            before,
            through,
        })
    }

    /// The leaf that holds a rank, and the index in it.
    fn find(&self, rank: u64) -> Result<(Leaf<'txn>, usize)> {
        let leaf = self.descend(|links, before| {
            links.partition_point(|link| before + Link::through(link).count() <= rank)
        })?;
        let index = (rank - leaf.before.count()) as usize;
        Ok((leaf, index))
    }
}

impl Tree for Reader<'_> {
    fn prefix(&self, bound: &Bound) -> Result<Aggregate> {
        let leaf = self.descend(|links, _| {
            links[1..].partition_point(|link| is_before(Link::first(link), bound.key()))
        })?;
        Ok(leaf.prefix(leaf.keys.partition_point(|key| is_before(key, bound.key()))))
    }

    fn select(&self, rank: u64) -> Result<Record> {
        let (leaf, index) = self.find(rank)?;
        Record::from_key(&leaf.keys[index])
    }

    fn cut(&self, rank: u64) -> Result<(Record, Record, Aggregate)> {
        let (leaf, index) = self.find(rank)?;
        let before = match index {
            0 => self.select(rank - 1)?,
            _ => Record::from_key(&leaf.keys[index - 1])?,
        };
        Ok((
            before,
            Record::from_key(&leaf.keys[index])?,
            leaf.prefix(index),
        ))
    }

    fn enumerate(&self, mut ranks: Range<u64>, records: &mut Vec<Record>) -> Result<()> {
        while !ranks.is_empty() {
            let (leaf, index) = self.find(ranks.start)?;
            for (key, _) in leaf.keys[index..].iter().zip(&mut ranks) {
                records.push(Record::from_key(key)?);
            }
        }
        Ok(())
    }
}
