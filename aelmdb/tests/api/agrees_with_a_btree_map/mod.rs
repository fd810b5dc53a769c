//! Grows a tree to depth 4 and shrinks it to nothing, comparing every query with a `BTreeMap`.

mod queries;

use std::collections::{BTreeMap, BTreeSet};

use aelmdb::rsos::{AggDatabase, Entries, HashSlice, HashSum, Keys, Schema};
use aelmdb::{DatabaseFlags, KeyValue, Result, RwTransaction, Transaction};
use fastrand::Rng;

use crate::support::{Owned, PLAIN, PUT, Scratch, seeds};

type All = (Entries, Keys, HashSum);

#[derive(Clone)]
struct Model {
    flags: DatabaseFlags,
    slice: HashSlice,
    map: BTreeMap<Vec<u8>, BTreeSet<Vec<u8>>>,
}

/// Bytes from a small alphabet, often after a long common prefix, which keeps separators long.
fn bytes(rng: &mut Rng, len: usize) -> Vec<u8> {
    let common = if rng.u8(..4) > 0 {
        len.saturating_sub(12)
    } else {
        0
    };
    (0..len)
        .map(|i| {
            if i < common {
                7
            } else {
                [0, 7, 8, 255][rng.usize(..4)]
            }
        })
        .collect()
}

impl Model {
    fn has_duplicates(&self) -> bool {
        self.flags.contains(DatabaseFlags::DUP_SORT)
    }

    fn records(&self) -> Vec<Owned> {
        let pairs = self
            .map
            .iter()
            .flat_map(|(k, values)| values.iter().map(move |v| (k, v)));
        pairs
            .map(|(key, value)| (key.clone(), value.clone()))
            .collect()
    }

    fn new_key(&self, rng: &mut Rng) -> Vec<u8> {
        let shortest = if matches!(self.slice, HashSlice::Key(_)) {
            40
        } else {
            1
        };
        let len = [
            rng.usize(shortest..=shortest + 8),
            rng.usize(shortest..=511),
            511,
        ][rng.usize(..3)];
        bytes(rng, len)
    }

    fn new_value(&self, rng: &mut Rng) -> Vec<u8> {
        let len = match rng.u8(..20) {
            _ if self.flags.contains(DatabaseFlags::DUP_FIXED) => 48,
            0 if !self.has_duplicates() => rng.usize(2000..9000),
            0..8 => rng.usize(40..=511),
            _ => rng.usize(40..60),
        };
        bytes(rng, len)
    }

    /// A stored key. The first comes often, so that it collects a tree of duplicates.
    fn old_key(&self, rng: &mut Rng) -> Option<Vec<u8>> {
        let after = self
            .map
            .range(self.new_key(rng)..)
            .next()
            .filter(|_| rng.u8(..4) > 0);
        after
            .or(self.map.first_key_value())
            .map(|(key, _)| key.clone())
    }

    fn add(
        &mut self,
        db: AggDatabase<All>,
        txn: &mut RwTransaction<'_>,
        rng: &mut Rng,
    ) -> Result<()> {
        let old_key = self.old_key(rng).filter(|_| rng.bool());
        let (key, value) = (
            old_key.unwrap_or_else(|| self.new_key(rng)),
            self.new_value(rng),
        );
        let has_duplicates = self.has_duplicates();
        let values = self.map.entry(key.clone()).or_default();
        if rng.bool() {
            let is_new = (has_duplicates || values.is_empty()) && values.insert(value.clone());
            assert_eq!(db.insert(txn, key, value)?, is_new);
        } else {
            values.retain(|_| has_duplicates);
            values.insert(value.clone());
            txn.put(*db, &key, &value, PUT)?;
        }
        Ok(())
    }

    fn remove(
        &mut self,
        db: AggDatabase<All>,
        txn: &mut RwTransaction<'_>,
        rng: &mut Rng,
    ) -> Result<()> {
        let old_key = self.old_key(rng).filter(|_| rng.u8(..8) > 0);
        let key = old_key.unwrap_or_else(|| self.new_key(rng));
        let Some(values) = self.map.get_mut(&key).filter(|_| rng.u8(..30) > 0) else {
            assert_eq!(db.delete(txn, &key)?, self.map.remove(&key).is_some());
            return Ok(());
        };
        let index = rng.usize(..values.len());
        let value = values.iter().nth(index).unwrap().clone();
        if rng.bool() {
            assert!(db.delete(txn, KeyValue(&key, &value))?);
        } else {
            let rank = db.view(txn)?.position(&key)?.unwrap() + index as u64;
            let mut cursor = txn.open_rw_cursor(*db)?;
            assert_eq!(cursor.seek_rank(rank)?, (&key[..], &value[..]));
            cursor.del(PUT)?;
        }
        values.remove(&value);
        if values.is_empty() {
            self.map.remove(&key);
        }
        Ok(())
    }
}

fn run(flags: DatabaseFlags, slice: HashSlice) -> Result<()> {
    for seed in seeds(2) {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let env = Scratch::new();
        let db = env.create_agg_db(Some("db"), flags, Schema::<All>::new().hashing(slice))?;
        let mut model = Model {
            flags,
            slice,
            map: BTreeMap::new(),
        };
        // LMDB's pages are larger on some machines, where depth 4 would take gigabytes.
        let depth = if env.stat()?.page_size() > 4096 { 3 } else { 4 };
        let mut rounds_at_depth = 0;

        while rounds_at_depth < 3 || !model.map.is_empty() {
            let mut txn = env.begin_rw_txn()?;
            let mut child = txn.begin_nested_txn()?;
            let mut changed = model.clone();
            for _ in 0..rng.usize(1..600) {
                if (rng.u8(..8) > 0) == (rounds_at_depth < 3) {
                    changed.add(db, &mut child, rng)?;
                } else {
                    changed.remove(db, &mut child, rng)?;
                }
            }
            queries::compare(&changed, db, &child, rng)?;
            if rng.u8(..6) > 0 {
                child.commit()?;
                model = changed;
            } else {
                child.abort();
            }
            txn.commit()?;

            let txn = env.begin_ro_txn()?;
            queries::compare(&model, db, &txn, rng)?;
            rounds_at_depth += u32::from(txn.stat(*db)?.depth() >= depth);
        }
        assert_eq!(env.begin_ro_txn()?.stat(*db)?.depth(), 0);
    }
    Ok(())
}

#[test]
fn summing_values() -> Result<()> {
    run(PLAIN, HashSlice::Value(-3))
}

#[test]
fn summing_keys() -> Result<()> {
    run(PLAIN, HashSlice::Key(8))
}

#[test]
fn with_duplicates() -> Result<()> {
    run(DatabaseFlags::DUP_SORT, HashSlice::Value(-1))
}

#[test]
fn with_duplicates_of_one_size() -> Result<()> {
    run(
        DatabaseFlags::DUP_SORT | DatabaseFlags::DUP_FIXED,
        HashSlice::Value(16),
    )
}
