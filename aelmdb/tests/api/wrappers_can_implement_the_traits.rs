use aelmdb::{Cursor, Error, Result, RwCursor, Transaction};
use aelmdb_sys as ffi;

use crate::support::{PLAIN, PUT, Scratch, contents, text};

struct AnyTransaction<T>(T);

impl<T: Transaction> Transaction for AnyTransaction<T> {
    fn txn(&self) -> *mut ffi::MDB_txn {
        self.0.txn()
    }
}

struct AnyCursor<'txn>(RwCursor<'txn>);

impl<'txn> Cursor<'txn> for AnyCursor<'txn> {
    fn cursor(&self) -> *mut ffi::MDB_cursor {
        self.0.cursor()
    }
}

#[test]
fn a_wrapped_transaction_reads_commits_and_lets_go() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(PLAIN, &[]);
    let mut writer = AnyTransaction(env.begin_rw_txn()?);
    let mut child = AnyTransaction(writer.0.begin_nested_txn()?);
    child.0.put(db, b"k", b"v", PUT)?;
    child.commit()?;
    assert_eq!(writer.get(db, b"k")?, b"v");
    writer.commit()?;

    let reader = AnyTransaction(env.begin_ro_txn()?);
    assert_eq!(contents(&reader, db), "k=v");
    assert_eq!(
        reader.get(Scratch::new().filled(PLAIN, &[]), b"k"),
        Err(Error::BadDbi)
    );
    reader.commit()?;

    env.set_map_size(1 << 20)?;
    env.begin_rw_txn().map(drop)
}

#[test]
fn a_wrapped_write_cursor_preserves_its_slices() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(PLAIN, &[]);
    let mut txn = env.begin_rw_txn()?;
    let mut cursor = AnyCursor(txn.open_rw_cursor(db)?);
    cursor.0.put(b"k", b"old", PUT)?;
    let before = cursor.iter_start().next();
    cursor.0.put(b"k", b"new", PUT)?;
    assert_eq!(
        text(before.into_iter().chain(cursor.iter_from("a"))),
        "k=old k=new"
    );
    Ok(())
}
