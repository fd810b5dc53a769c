//! Makes safe calls with no regard for their rules. They may fail, but the process must live, no
//! slice may change, and the database must stay in order.

use aelmdb::rsos::{Entries, Keys, Schema};
use aelmdb::{
    Cursor, Database, DatabaseFlags, Error, KeyValue, Result, RwTransaction, Transaction,
    WriteFlags,
};
use aelmdb_sys as ffi;
use fastrand::Rng;

use crate::support::{Scratch, owned, seeds};

/// Makes keys or values that are mostly of one size, and often repeat.
struct Items {
    usual_size: usize,
    smallest_size: usize,
    variety: u32,
}

impl Items {
    fn new(rng: &mut Rng, integers: bool) -> Items {
        let sizes: &[usize] = if integers {
            &[4, 8]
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

fn misuse_cursor(
    txn: &mut RwTransaction<'_>,
    db: Database,
    items: &[Items; 2],
    rng: &mut Rng,
) -> Result<()> {
    let mut cursor = txn.open_rw_cursor(db)?;
    let mut lent = Vec::new();
    let mut current_key = Vec::new();
    for _ in 0..rng.usize(..300) {
        let key = if rng.u8(..4) == 0 {
            current_key.clone()
        } else {
            items[0].any(rng)
        };
        let value = items[1].any(rng);
        let outcome = match rng.u8(..10) {
            0..4 => cursor.put(&key, &value, write_flags(rng)),
            4 => cursor.del(write_flags(rng)),
            5 => cursor.seek_rank(rng.u64(..50)).map(drop),
            _ => cursor
                .get(Some(&key), Some(&value), rng.u32(..20))
                .map(|(key, value)| {
                    current_key = key.unwrap_or_default().to_vec();
                    lent.push((value, value.to_vec()));
                }),
        };
        let harmless = matches!(
            outcome,
            Ok(())
                | Err(Error::NotFound | Error::KeyExist | Error::BadValSize | Error::Incompatible)
                | Err(Error::Other(libc::EINVAL))
        );
        assert!(harmless, "{outcome:?}");
    }
    assert!(lent.iter().all(|(slice, copy)| slice == copy));
    Ok(())
}

fn misuse_transaction(
    txn: &mut RwTransaction<'_>,
    db: Database,
    items: &[Items; 2],
    rng: &mut Rng,
) {
    let (key, value) = (items[0].any(rng), items[1].any(rng));
    let _may_fail = match rng.u8(..40) {
        0 => txn.clear_db(db),
        1 => db.convert(txn, Schema::<(Entries, Keys)>::new()).map(drop),
        2 => db.convert_to_plain(txn),
        3..10 => txn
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
    };
}

fn assert_in_order(txn: &RwTransaction<'_>, db: Database, values: &Items) -> Result<()> {
    let has_duplicates = txn.db_flags(db)?.contains(DatabaseFlags::DUP_SORT);
    let records: Vec<_> = txn
        .open_ro_cursor(db)?
        .iter()
        .map(|record| record.map(owned))
        .collect::<Result<_>>()?;
    // In a plain database, as in LMDB, a duplicate replaces an empty value and is counted as new.
    let may_miscount = has_duplicates && values.smallest_size == 0 && db.schema(txn)?.is_none();
    assert!(may_miscount || records.len() == txn.stat(db)?.entries());
    assert_eq!(db.check_aggregates(txn), Ok(()));
    for (key, value) in &records {
        let op = if has_duplicates && !value.is_empty() {
            ffi::MDB_GET_BOTH
        } else {
            ffi::MDB_SET
        };
        assert_eq!(
            txn.open_ro_cursor(db)?.get(Some(key), Some(value), op)?.1,
            value
        );
    }
    Ok(())
}

#[test]
fn under_every_combination_of_flags() -> Result<()> {
    for seed in seeds(400) {
        let rng = &mut Rng::with_seed(seed);
        let mut flags = DatabaseFlags::from_bits_truncate(seed as u32 * 2);
        if flags.contains(DatabaseFlags::DUP_FIXED) {
            flags |= DatabaseFlags::DUP_SORT;
        }
        println!("seed {seed}: {flags:?}");
        let items = [DatabaseFlags::INTEGER_KEY, DatabaseFlags::INTEGER_DUP]
            .map(|integers| Items::new(rng, flags.contains(integers)));
        let env = Scratch::new();
        let db = env.create_db(rng.bool().then_some("db"), flags)?;
        for _ in 0..4 {
            let mut txn = env.begin_rw_txn()?;
            for _ in 0..5 {
                misuse_cursor(&mut txn, db, &items, rng)?;
                (0..4).for_each(|_| misuse_transaction(&mut txn, db, &items, rng));
            }
            assert_in_order(&txn, db, &items[1])?;
            txn.commit()?;
        }
    }
    Ok(())
}
