//! The backend `btree-lmdb`: a counted, summed B-tree whose nodes are values in a plain database.
//!
//! A node's key is its number, and the root's is 0. Its value is a tag and up to 80 items.
//! A leaf's items are records' keys. A branch's are [links](node::Link), with running aggregates, so
//! that a question reads one node on each level and never a child's siblings.

mod node;
mod read;
mod write;

use std::path::Path;
use std::time::Duration;

use aelmdb::{Database, DatabaseFlags, Environment, EnvironmentFlags, Transaction, WriteFlags};
use aelmdb_negentropy::Record;
use anyhow::Result;

use self::read::Reader;
use self::write::Writer;
use super::sliced::Sliced;
use crate::task::{Found, Pair, Sink, Terms, reconcile};

pub struct Btree {
    env: Environment,
    db: Database,
}

impl Btree {
    pub fn open(dir: &Path) -> Result<Self> {
        let env = super::environment::open(dir, EnvironmentFlags::empty())?;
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
