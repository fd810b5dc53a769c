//! Random calls within one transaction.

use aelmdb::rsos::{Entries, Keys, Schema};
use aelmdb::{
    Cursor, Database, DatabaseFlags, Error, KeyValue, Result, RwTransaction, Transaction,
    WriteFlags,
};
use aelmdb_sys as ffi;
use fastrand::Rng;

use super::leak;
use crate::support::owned;

/// Makes keys or values that are mostly of one size, and often repeat.
struct Items {
    usual_size: usize,
    smallest_size: usize,
    variety: u32,
}

impl Items {
    fn new(rng: &mut Rng, integers: bool) -> Items {
        let sizes: &[usize] = if integers {
            &[4, size_of::<usize>()]
        } else {
            &[0, 3, 8, 100, 500]
        };
        Items {
            usual_size: sizes[rng.usize(..sizes.len())],
            smallest_size: rng.usize(..2),
            variety: [2, 30, 3000][rng.usize(..3)],
        }
    }

    fn any(&self, rng: &mut Rng) -> Vec<u8> {
        if rng.u8(..60) == 0 {
            // In the unnamed database, this key may describe a named one.
            return b"db".to_vec();
        }
        let odd_size = [0, 1, 2, 4, 8, 9, 511, 512, 3000][rng.usize(..9)];
        let mut item = rng.u32(..self.variety).to_le_bytes().to_vec();
        let size = if rng.u8(..12) == 0 {
            odd_size
        } else {
            self.usual_size
        };
        item.resize(size.max(self.smallest_size), 0);
        item
    }
}

fn write_flags(rng: &mut Rng) -> WriteFlags {
    WriteFlags::from_bits_truncate(rng.u32(..) & rng.u32(..) & rng.u32(..))
}

/// A database, with the makers of its keys and its values.
pub struct Subject {
    pub db: Database,
    items: [Items; 2],
}

impl Subject {
    pub fn new(db: Database, flags: DatabaseFlags, rng: &mut Rng) -> Subject {
        let items = [DatabaseFlags::INTEGER_KEY, DatabaseFlags::INTEGER_DUP]
            .map(|integers| Items::new(rng, flags.contains(integers)));
        Subject { db, items }
    }
}

/// Passes over a refusal, and passes on an error that fails the transaction.
#[track_caller]
fn unless_refused(outcome: Result<()>) -> Result<()> {
    use Error::{BadDbi, BadTxn, BadValSize, Incompatible, KeyExist, MapFull, NotFound, Other};
    match outcome {
        Ok(()) | Err(BadTxn | MapFull) => outcome,
        Err(NotFound | KeyExist | BadValSize | Incompatible | BadDbi | Other(libc::EINVAL)) => {
            Ok(())
        }
        Err(error) => panic!("{error:?}"),
    }
}

pub fn misuse_cursor(
    txn: &mut RwTransaction<'_>,
    Subject { db, items }: &Subject,
    rng: &mut Rng,
) -> Result<()> {
    let mut cursor = txn.open_rw_cursor(*db)?;
    // Writes and seeks move these under their feet.
    let (mut records, mut keys) = (cursor.iter(), cursor.iter_dup());
    let mut outcome = Ok(());
    let mut lent = Vec::new();
    let mut current_key = Vec::new();
    for _ in 0..rng.usize(..200) {
        let key = if rng.u8(..4) == 0 {
            current_key.clone()
        } else {
            items[0].any(rng)
        };
        let value = items[1].any(rng);
        let mut keep = |record| lent.push((record, owned(record)));
        outcome = unless_refused(match rng.u8(..28) {
            0..10 => cursor.put(&key, &value, write_flags(rng)),
            10..12 => cursor.del(write_flags(rng)),
            12 => cursor.replace_value(&value),
            13 => cursor.advance_to(&key).map(drop),
            14 => cursor.advance().map(drop),
            15 => cursor.seek_rank(rng.u64(..50)).map(keep),
            16..18 => records
                .by_ref()
                .take(3)
                .try_for_each(|record| record.map(&mut keep)),
            18 => keys
                .by_ref()
                .flatten()
                .take(3)
                .try_for_each(|record| record.map(&mut keep)),
            19 => {
                records = cursor.iter_dup_of(&key);
                Ok(())
            }
            _ => cursor
                .get(Some(&key), Some(&value), rng.u32(..20))
                .map(|(key, value)| {
                    current_key = key.unwrap_or_default().to_vec();
                    keep((key.unwrap_or_default(), value));
                }),
        });
        if outcome.is_err() {
            break;
        }
    }
    match rng.u8(..40) {
        0 => leak(cursor),
        _ => drop(cursor),
    }
    records.take(3).for_each(drop);
    assert!(lent.iter().all(|(record, copy)| owned(*record) == *copy));
    outcome
}

pub fn misuse_transaction(
    txn: &mut RwTransaction<'_>,
    subject: &Subject,
    rng: &mut Rng,
) -> Result<()> {
    let (db, items) = (subject.db, &subject.items);
    let (key, value) = (items[0].any(rng), items[1].any(rng));
    unless_refused(match rng.u8(..40) {
        0 => txn.clear_db(db),
        1 => db.convert(txn, Schema::<(Entries, Keys)>::new()).map(drop),
        2 => db.convert_to_plain(txn),
        3 => db.track(txn).map(drop),
        4..7 => txn.spill(0),
        7..10 => txn
            .reserve(db, &key, value.len(), write_flags(rng))
            .map(drop),
        10..20 => txn.del(db, &key, rng.bool().then_some(&value)),
        20..30 => db
            .range(
                txn,
                KeyValue(&key, &value)..=KeyValue(&items[0].any(rng), &value),
            )
            .map(|range| {
                range.rev().for_each(drop);
            }),
        _ => txn.put(db, &key, &value, write_flags(rng)),
    })
}

pub fn assert_in_order(txn: &RwTransaction<'_>, subject: &Subject) -> Result<()> {
    let db = subject.db;
    if txn.stat(db).err() == Some(Error::BadDbi) {
        return Ok(());
    }
    let has_duplicates = txn.db_flags(db)?.contains(DatabaseFlags::DUP_SORT);
    let records: Vec<_> = txn
        .open_ro_cursor(db)?
        .iter()
        .map(|record| record.map(owned))
        .collect::<Result<_>>()?;
    // In a plain database, as in LMDB, a duplicate replaces an empty value and is counted as new.
    let may_miscount =
        has_duplicates && subject.items[1].smallest_size == 0 && db.schema(txn)?.is_none();
    assert!(may_miscount || records.len() == txn.stat(db)?.entries());
    assert_eq!(db.check_aggregates(txn), Ok(()));
    for (key, value) in &records {
        let op = if has_duplicates && !value.is_empty() {
            ffi::MDB_GET_BOTH
        } else {
            ffi::MDB_SET
        };
        let found = txn.open_ro_cursor(db)?.get(Some(key), Some(value), op);
        assert_eq!(found.map(|found| found.1), Ok(&value[..]), "{key:?}");
    }
    Ok(())
}
