//! What the facade does differently from both `aelmdb` and the published `lmdb` 0.8.

use lmdb::{Cursor, DatabaseFlags, Environment, Error, RoCursor, Transaction, WriteFlags};

struct Wrapper<'txn>(RoCursor<'txn>);

impl<'txn> Cursor<'txn> for Wrapper<'txn> {
    fn cursor(&self) -> *mut lmdb_sys::MDB_cursor {
        self.0.cursor()
    }
}

#[test]
fn iterators_yield_tuples_and_outlive_their_cursor() -> lmdb::Result<()> {
    let dir = tempfile::tempdir().unwrap();
    let env = Environment::new().open(dir.path())?;
    let db = env.create_db(None, DatabaseFlags::DUP_SORT)?;
    let mut txn = env.begin_rw_txn()?;
    assert_eq!(txn.open_ro_cursor(db)?.iter_start().count(), 0);

    for value in ["1", "2", "3"] {
        txn.put(db, &"k", &value, WriteFlags::empty())?;
    }
    txn.del(db, &"k", Some(b"2"))?;

    let values = txn.open_ro_cursor(db)?.iter_dup_of(&"k")?;
    assert_eq!(
        values.map(|(_, value)| value).collect::<Vec<_>>(),
        [b"1", b"3"]
    );

    let mut cursor = Wrapper(txn.open_ro_cursor(db)?);
    assert_eq!(cursor.iter_dup_of(&"j").unwrap_err(), Error::NotFound);
    assert_eq!(cursor.iter_from("z").count(), 0);
    assert_eq!(cursor.iter_dup_from(&"j").flatten().count(), 2);
    Ok(())
}

#[test]
fn starting_over_moves_the_cursor_before_the_first_item_is_taken() -> lmdb::Result<()> {
    let dir = tempfile::tempdir().unwrap();
    let env = Environment::new().open(dir.path())?;
    let db = env.open_db(None)?;
    let mut txn = env.begin_rw_txn()?;
    let mut cursor = txn.open_rw_cursor(db)?;
    for key in ["a", "b", "c"] {
        cursor.put(&key, &"", WriteFlags::empty())?;
    }
    cursor.iter_start();
    assert_eq!(cursor.iter().count(), 2);
    cursor.iter_dup_start();
    assert_eq!(cursor.iter().count(), 2);
    Ok(())
}
