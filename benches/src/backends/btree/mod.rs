//! The backend `btree-lmdb`: a counted, summed B-tree whose nodes are values in a plain database.
//!
//! A node's key is its number, and the root's is 0. Its value is a tag and up to 80 items.
//! A leaf's items are records' keys. A branch's are [`Link`]s, with running aggregates, so
//! that a question reads one node on each level and never a child's siblings.

mod read;
mod write;

use std::path::Path;
use std::time::Duration;

use aelmdb::{Database, DatabaseFlags, Environment, EnvironmentFlags, Transaction, WriteFlags};
use aelmdb_negentropy::{Aggregate, Record};
use anyhow::Result;

use self::read::Reader;
use self::write::Writer;
use super::sliced::Sliced;
use crate::task::{Found, Pair, Sink, Terms, reconcile};

const MAX_ITEMS: usize = 80;
const ROOT: usize = 0;
const LEAF: u8 = 0;
const BRANCH: u8 = 1;

type Key = [u8; Record::KEY_SIZE];

/// A branch's item for one child.
struct Link;

impl Link {
    const SIZE: usize = Record::KEY_SIZE + 8 + 8 + 32;

    /// `through` is the aggregate of this child and those before it in the branch.
    fn append(to: &mut Vec<u8>, first: &Record, child: usize, through: &Aggregate) {
        to.extend(first.key());
        to.extend((child as u64).to_le_bytes());
        to.extend(through.count().to_le_bytes());
        to.extend(through.sum());
    }

    fn first(link: &[u8; Self::SIZE]) -> &Key {
        field(link, 0)
    }

    fn child(link: &[u8; Self::SIZE]) -> usize {
        u64::from_le_bytes(*field(link, Record::KEY_SIZE)) as usize
    }

    fn through(link: &[u8; Self::SIZE]) -> Aggregate {
        let count = u64::from_le_bytes(*field(link, Record::KEY_SIZE + 8));
        Aggregate::new(count, field(link, Record::KEY_SIZE + 16))
    }
}

fn field<const LEN: usize>(item: &[u8], offset: usize) -> &[u8; LEN] {
    item[offset..]
        .first_chunk()
        .expect("the item has the field")
}

pub struct Btree {
    env: Environment,
    db: Database,
}

impl Btree {
    pub fn open(dir: &Path) -> Result<Self> {
        let env = super::environment(dir, EnvironmentFlags::empty())?;
        let db = env.create_db(None, DatabaseFlags::INTEGER_KEY)?;
        Ok(Self { env, db })
    }

    /// Inserts the records one by one into an empty tree. Its nodes stay in memory
    /// until the transaction commits, so that each is put once.
    pub fn fill(&self, records: &[Record]) -> Result<()> {
        let mut txn = self.env.begin_rw_txn()?;
        let mut tree = Writer::new();
        for record in records {
            tree.insert(record);
        }
        for (number, node) in tree.encoded_nodes().enumerate() {
            txn.put(self.db, &number.to_ne_bytes(), &node, WriteFlags::APPEND)?;
        }
        Ok(txn.commit()?)
    }
}

impl Pair for [Btree; 2] {
    fn run(&self, terms: &Terms, sink: Sink<'_>) -> Result<(Duration, Found)> {
        let txns = [self[0].env.begin_ro_txn()?, self[1].env.begin_ro_txn()?];
        let side = |i: usize| Sliced::new(Reader::new(&txns[i], self[i].db)?, terms.slice.clone());
        reconcile(|| Ok([side(0)?, side(1)?]), terms, sink, |side| side)
    }
}
