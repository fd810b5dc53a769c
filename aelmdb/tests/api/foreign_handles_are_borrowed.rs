use std::ffi::{CString, c_int};
use std::ptr;
use std::sync::Arc;

use aelmdb::feed::Change;
use aelmdb::rsos::{Entries, Schema};
use aelmdb::{Environment, Error, ForeignTransaction, Result, Stop, Transaction};
use aelmdb_sys as ffi;
use tempfile::TempDir;

use crate::support::{PLAIN, PUT, contents, on_three_threads};

const EINVAL: Error = Error::Other(libc::EINVAL);

/// An environment of one MiB, as a C program holds it.
struct Owner(*mut ffi::MDB_env, TempDir);

// SAFETY: any thread may use or close an environment.
unsafe impl Send for Owner {}
// SAFETY: as above.
unsafe impl Sync for Owner {}

impl Owner {
    fn open(reserve: usize) -> Arc<Owner> {
        let (mut raw, dir) = (ptr::null_mut(), tempfile::tempdir().unwrap());
        let path = CString::new(dir.path().to_str().unwrap()).unwrap();
        // SAFETY: the handle is new.
        unsafe {
            ffi::mdb_env_create(&mut raw);
            ffi::mdb_env_set_maxdbs(raw, 1);
            ffi::mdb_env_set_reserve(raw, reserve);
            assert_eq!(Environment::from_raw(raw, ()).unwrap_err(), EINVAL);
            let flags = ffi::MDB_NOSYNC | ffi::MDB_NOTLS;
            assert_eq!(ffi::mdb_env_open(raw, path.as_ptr(), flags, 0o600), 0);
        }
        Arc::new(Owner(raw, dir))
    }

    fn lend(self: &Arc<Owner>) -> Result<Environment> {
        // SAFETY: the clone keeps it open, and the tests open no database in C.
        unsafe { Environment::from_raw(self.0, Arc::clone(self)) }
    }

    /// Runs `work` in a transaction that is begun and committed in C.
    fn with_txn<T>(&self, flags: u32, work: impl FnOnce(&ForeignTransaction) -> T) -> T {
        let mut txn = ptr::null_mut();
        // SAFETY: the transaction is live until the borrow has ended.
        unsafe {
            assert_eq!(
                ffi::mdb_txn_begin(self.0, ptr::null_mut(), flags, &mut txn),
                0
            );
            let outcome = work(ForeignTransaction::from_raw(txn).unwrap());
            assert_eq!(ffi::mdb_txn_commit(txn), 0);
            outcome
        }
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        // SAFETY: this is the last use.
        unsafe { ffi::mdb_env_close(self.0) }
    }
}

#[test]
fn the_owner_is_kept_for_as_long_as_anything_uses_its_environment() -> Result<()> {
    let owner = Owner::open(0);
    let (env, is_open) = (owner.lend()?, Arc::downgrade(&owner));
    let db = env.open_db(None)?;
    env.with_rw_txn(|txn| txn.put(db, &"key", &"value", PUT))?;
    let again = Environment::new().open(owner.1.path());
    assert_eq!(again.unwrap_err(), Error::ALREADY_OPEN);

    let txn = env.begin_owned_ro_txn()?;
    drop((env, owner));
    assert_eq!(contents(&txn, db), "key=value");
    drop(txn);
    assert!(is_open.upgrade().is_none());
    Ok(())
}

#[test]
fn threads_can_borrow_one_environment_again_and_again() -> Result<()> {
    let owner = &Owner::open(0);
    on_three_threads(|thread| {
        (0..50).try_for_each(|n| {
            let env = owner.lend()?;
            let db = env.create_db(Some("db"), PLAIN)?;
            env.with_rw_txn(|txn| txn.put(db, &[thread, n], b"", PUT))
        })
    })?;
    let env = owner.lend()?;
    let db = env.open_db(Some("db"))?;
    assert_eq!(env.begin_ro_txn()?.stat(db)?.entries(), 150);
    Ok(())
}

#[test]
fn the_map_grows_only_in_place() -> Result<()> {
    let fill = |env: &Environment, size| {
        let db = env.open_db(None)?;
        env.with_rw_txn(|txn| txn.put(db, &"key", &vec![0; size], PUT))
    };
    let env = Owner::open(0).lend()?;
    assert_eq!(fill(&env, 2 << 20), Err(Error::MapFull));
    assert_eq!(env.set_map_size(8 << 20), Err(Error::MAP_IN_USE));
    if cfg!(unix) {
        let env = Owner::open(8 << 20).lend()?;
        fill(&env, 2 << 20)?;
        assert_eq!(fill(&env, 9 << 20), Err(Error::MapFull));
    }
    Ok(())
}

#[test]
fn the_owners_transactions_are_queried_converted_and_compared() -> Result<()> {
    let (owner, schema) = (Owner::open(0), Schema::<Entries>::new());
    owner.with_txn(ffi::MDB_RDONLY, |txn| {
        assert_eq!(txn.database(1), Err(Error::BadTxn))
    });
    let env = owner.lend()?;
    let db = env.create_db(Some("db"), PLAIN)?;
    env.with_rw_txn(|txn| txn.put(db, &"a", &"1", PUT))?;

    owner.with_txn(0, |txn| {
        assert_eq!(txn.database(db.dbi())?, db);
        assert!(txn.stat(txn.database(77)?).is_err());
        assert_eq!(txn.changes_since(txn).unwrap_err(), EINVAL);
        // SAFETY: nothing has been read.
        let counted = unsafe { txn.ensure_schema(db, schema) }?;
        assert_eq!(counted.view(txn)?.rank("b")?, 1);
        Ok::<_, Error>(())
    })?;
    owner.with_txn(ffi::MDB_RDONLY, |old| {
        env.with_rw_txn(|txn| txn.put(db, &"b", &"2", PUT))?;
        owner.with_txn(ffi::MDB_RDONLY, |new| {
            let changes =
                Vec::from_iter(new.changes_since(old)?.map(|found| found.unwrap().change));
            assert_eq!(
                changes,
                [Change::Added {
                    key: b"b",
                    value: b"2"
                }]
            );
            Ok(())
        })
    })
}

#[test]
fn the_owner_keeps_its_comparator_and_is_never_stopped() -> Result<()> {
    unsafe extern "C" fn descending(a: *const ffi::MDB_val, b: *const ffi::MDB_val) -> c_int {
        // SAFETY: the engine passes two keys, and none is empty.
        unsafe { (*(*b).mv_data.cast::<u8>()).cmp(&*(*a).mv_data.cast()) as c_int }
    }
    let owner = Owner::open(0);
    // SAFETY: the transaction is live, and the database is empty.
    owner.with_txn(0, |txn| unsafe {
        ffi::mdb_set_compare(txn.txn(), 1, Some(descending))
    });
    let env = owner.lend()?;
    let db = env.open_db(None)?;
    env.with_rw_txn(|txn| {
        ["a", "c", "b"]
            .iter()
            .try_for_each(|key| txn.put(db, key, &"", PUT))
    })?;

    let stop = Stop::new();
    stop.watch(&env);
    stop.request();
    let txn = env.begin_ro_txn()?;
    assert_eq!(contents(&txn, db), "c= b= a=");
    assert!(txn.get(db, &"a").is_ok());
    txn.ignore_comparators()?;
    assert_eq!(txn.get(db, &"a"), Err(Error::NotFound));
    assert!(txn.reset().renew()?.get(db, &"a").is_ok());
    Ok(())
}

#[test]
fn null_and_another_bindings_environment_are_refused() {
    let (owner, mut state) = (Owner::open(0), 0_u8);
    // SAFETY: null is allowed, and the environment is open.
    unsafe {
        assert_eq!(
            Environment::from_raw(ptr::null_mut(), ()).unwrap_err(),
            EINVAL
        );
        assert_eq!(
            ForeignTransaction::from_raw(ptr::null_mut()).unwrap_err(),
            EINVAL
        );
        ffi::mdb_env_set_binding(owner.0, (&raw mut state).cast());
    }
    assert_eq!(owner.lend().unwrap_err(), Error::ALREADY_OPEN);
}
