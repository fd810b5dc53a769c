use std::ptr;

use aelmdb::{Cursor, Error, Result, RwCursor, Transaction};
use aelmdb_sys as ffi;

use crate::support::{PLAIN, PUT, Scratch, contents, text};

pub struct AnyTransaction<T>(pub T);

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

#[test]
fn a_wrapped_writer_without_locks_can_end_on_another_thread() -> Result<()> {
    struct Movable<'env>(AnyTransaction<aelmdb::RwTransaction<'env>>);
    // SAFETY: under NO_LOCK nothing ties a transaction to a thread, and it has no cursors.
    unsafe impl Send for Movable<'_> {}

    let env = Scratch::with(aelmdb::EnvironmentFlags::NO_LOCK, 1 << 20);
    let db = env.filled(PLAIN, &[]);
    let mut writer = Movable(AnyTransaction(env.begin_rw_txn()?));
    writer.0.0.put(db, b"k", b"v", PUT)?;
    std::thread::scope(|threads| threads.spawn(|| { writer }.0.commit()).join().unwrap())?;
    env.set_map_size(1 << 21)?;
    assert_eq!(contents(&env.begin_rw_txn()?, db), "k=v");
    Ok(())
}

/// A transaction that this crate did not begin.
struct Homemade(*mut ffi::MDB_txn);

impl Transaction for Homemade {
    fn txn(&self) -> *mut ffi::MDB_txn {
        self.0
    }
}

#[test]
fn committing_a_homemade_transaction_leaves_ours_counted() -> Result<()> {
    let env = Scratch::with(aelmdb::EnvironmentFlags::NO_TLS, 1 << 20);
    let db = env.filled(PLAIN, &[("k", "v")]);
    for flags in [ffi::MDB_RDONLY, 0] {
        let ours = env.begin_ro_txn()?;
        // Its address is free for the homemade one to take.
        assert!(!env.begin_ro_txn()?.txn().is_null());
        let mut raw = ptr::null_mut();
        // SAFETY: the environment is open, and the commit ends the transaction.
        let code = unsafe { ffi::mdb_txn_begin(env.env.env(), ptr::null_mut(), flags, &mut raw) };
        assert_eq!(code, ffi::MDB_SUCCESS);
        let homemade = Homemade(raw);
        assert_eq!(contents(&homemade, db), "k=v");
        homemade.commit()?;

        assert_eq!(env.set_map_size(1 << 21), Err(Error::MAP_IN_USE));
        ours.commit()?;
        env.set_map_size(1 << 21)?;
    }
    Ok(())
}

/// The engine frees a write transaction's cursors when it ends.
#[test]
fn a_cursor_can_be_dropped_after_a_homemade_writer() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(PLAIN, &[("k", "v")]);
    let reader = env.begin_ro_txn()?;
    let open_some = || (0..16).map(|_| reader.open_ro_cursor(db).unwrap());
    let mut cursors = Vec::new();
    {
        let mut raw = ptr::null_mut();
        // SAFETY: the environment is open, and the commit ends the transaction.
        let code = unsafe { ffi::mdb_txn_begin(env.env.env(), ptr::null_mut(), 0, &mut raw) };
        assert_eq!(code, ffi::MDB_SUCCESS);
        let homemade = Homemade(raw);
        let _dropped_last = homemade.open_ro_cursor(db)?;
        homemade.commit()?;
        cursors.extend(open_some());
    }
    // Had its memory been freed twice, two of these would share it.
    cursors.extend(open_some());
    for mut cursor in cursors {
        assert_eq!(text(cursor.iter()), "k=v");
    }
    Ok(())
}
