use std::thread;

use aelmdb::rsos::{HashSlice, HashSum, Schema};
use aelmdb::{Database, DatabaseFlags, Environment, Error, Result, Transaction};
use aelmdb_sys as ffi;

use crate::support::{PLAIN, PUT, Scratch, contents};

fn assert_refused(env: &Environment, db: Database) {
    let mut txn = env.begin_rw_txn().unwrap();
    let errors = [
        txn.get(db, b"k").err(),
        txn.put(db, b"k", b"v", PUT).err(),
        txn.reserve(db, b"k", 1, PUT).err(),
        txn.del(db, b"k", None).err(),
        txn.clear_db(db).err(),
        txn.stat(db).err(),
        txn.db_flags(db).err(),
        txn.open_ro_cursor(db).err(),
        txn.open_rw_cursor(db).err(),
        db.range(&txn, ..).err(),
        db.schema(&txn).err(),
        db.convert_to_plain(&mut txn).err(),
    ];
    assert_eq!(errors, [Some(Error::BadDbi); 12]);
}

#[test]
fn a_handle_of_another_environment_is_refused() -> Result<()> {
    let (ours, other) = (Scratch::new(), Scratch::new());
    let (db, foreign) = (ours.filled(PLAIN, &[("k", "v")]), other.filled(PLAIN, &[]));
    assert_eq!(db.dbi(), foreign.dbi());
    assert_refused(&ours, foreign);
    assert_refused(&ours, other.open_db(None)?);
    assert_eq!(ours.open_db(Some("db"))?, db);
    Ok(())
}

#[test]
fn a_handle_dies_with_the_transaction_that_opened_it() -> Result<()> {
    let env = Scratch::new();
    let mut txn = env.begin_rw_txn()?;
    let child = txn.begin_nested_txn()?;
    // SAFETY: no other transaction opens a database meanwhile.
    let of_child = unsafe { child.create_db(Some("child"), PLAIN) }?;
    child.commit()?;
    txn.put(of_child, b"k", b"v", PUT)?;
    // SAFETY: as above.
    let of_parent = unsafe { txn.create_db(Some("parent"), PLAIN) }?;
    txn.abort();

    let successors = [
        env.create_db(Some("x"), PLAIN)?,
        env.create_db(Some("y"), PLAIN)?,
    ];
    assert_eq!(
        successors.map(|db| db.dbi()),
        [of_child.dbi(), of_parent.dbi()]
    );
    assert_refused(&env, of_child);
    assert_refused(&env, of_parent);
    Ok(())
}

#[test]
fn an_abort_leaves_a_handle_that_was_open_before() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(PLAIN, &[("k", "v")]);
    // SAFETY: no other transaction opens a database meanwhile.
    assert_eq!(unsafe { env.begin_ro_txn()?.open_db(Some("db")) }?, db);
    assert_eq!(contents(&env.begin_ro_txn()?, db), "k=v");
    Ok(())
}

#[test]
fn a_closed_or_dropped_handle_is_refused() -> Result<()> {
    let mut scratch = Scratch::new();
    let closed = scratch.filled(PLAIN, &[]);
    // SAFETY: there is no transaction.
    unsafe { scratch.env.close_db(closed) };
    let dropped = scratch.open_db(Some("db"))?;
    assert_refused(&scratch, closed);

    // SAFETY: there is no other transaction, and no cursor.
    scratch.with_rw_txn(|txn| unsafe { txn.drop_db(dropped) })?;
    scratch.create_db(Some("successor"), PLAIN)?;
    assert_refused(&scratch, dropped);
    Ok(())
}

#[test]
fn threads_can_open_databases_while_they_write() {
    let env = Scratch::new();
    let work = |name: &str| -> Result<String> {
        for _ in 0..50 {
            let db = env.create_db(Some(name), PLAIN)?;
            let mut txn = env.begin_rw_txn()?;
            assert_eq!(env.open_db(Some(name))?, db);
            txn.put(db, &name, &"", PUT)?;
            txn.commit()?;
        }
        let db = env.open_db(Some(name))?;
        Ok(contents(&env.begin_ro_txn()?, db))
    };
    thread::scope(|threads| {
        let names = ["a", "b", "c", "d"];
        for (name, thread) in names.map(|name| (name, threads.spawn(move || work(name)))) {
            assert_eq!(thread.join().unwrap(), Ok(format!("{name}=")));
        }
    });
}

#[test]
fn the_unnamed_database_takes_flags_only_when_nothing_depends_on_the_old_ones() -> Result<()> {
    let env = Scratch::new();
    let db = env.open_db(None)?;
    let txn = env.begin_rw_txn()?;
    let cursor = txn.open_ro_cursor(db)?;
    // SAFETY: no other transaction opens a database, and no slice is in use.
    let under_a_cursor = unsafe { txn.create_db(None, DatabaseFlags::DUP_SORT) };
    assert_eq!(under_a_cursor, Err(Error::Incompatible));
    drop(cursor);
    drop(txn);

    env.with_rw_txn(|txn| txn.put(db, b"odd", b"", PUT))?;
    assert_eq!(
        env.create_db(None, DatabaseFlags::INTEGER_KEY),
        Err(Error::Incompatible)
    );
    let old_snapshot = env.begin_ro_txn()?;
    env.with_rw_txn(|txn| txn.clear_db(db))?;
    assert_eq!(env.create_db(None, DatabaseFlags::INTEGER_KEY)?, db);
    assert_eq!(old_snapshot.get(db, b"odd"), Ok(&b""[..]));
    drop(old_snapshot);
    assert_eq!(env.begin_ro_txn()?.get(db, b"odd"), Err(Error::BadValSize));
    Ok(())
}

#[test]
fn the_unnamed_database_loses_the_flags_of_an_aborted_transaction() -> Result<()> {
    let flags = DatabaseFlags::INTEGER_KEY | DatabaseFlags::DUP_SORT;
    let env = Scratch::new();
    let db = env.open_db(None)?;
    let unsuitable = Schema::<HashSum>::new().hashing(HashSlice::Key(0));
    let refused = env.create_agg_db(None, flags, unsuitable);
    assert_eq!(refused, Err(Error::Incompatible));
    assert_eq!(env.begin_ro_txn()?.get(db, b"odd"), Err(Error::NotFound));

    let mut txn = env.begin_rw_txn()?;
    // SAFETY: no other transaction opens a database, and no slice is in use.
    unsafe { txn.begin_nested_txn()?.create_db(None, flags) }?;
    // As little-endian integers, these would sort the other way.
    txn.put(db, b"abcz", b"", PUT)?;
    txn.put(db, b"zbca", b"", PUT)?;
    assert_eq!(contents(&txn, db), "abcz= zbca=");
    Ok(())
}

#[test]
fn a_comparator_outlives_the_transaction_that_gave_the_unnamed_database_flags() -> Result<()> {
    unsafe extern "C" fn by_length(a: *const ffi::MDB_val, b: *const ffi::MDB_val) -> i32 {
        // SAFETY: the engine passes two items that it holds.
        unsafe { (*a).mv_size.cmp(&(*b).mv_size) as i32 }
    }
    let env = Scratch::new();
    let txn = env.begin_rw_txn()?;
    // SAFETY: no other transaction opens a database, and no slice is in use.
    let db = unsafe { txn.create_db(None, DatabaseFlags::DUP_SORT) }?;
    // SAFETY: the transaction is live, and the database is empty.
    unsafe { ffi::mdb_set_dupsort(txn.txn(), db.dbi(), Some(by_length)) };
    txn.commit()?;

    let mut txn = env.begin_rw_txn()?;
    txn.put(db, b"k", b"aa", PUT)?;
    txn.put(db, b"k", b"z", PUT)?;
    assert_eq!(contents(&txn, db), "k=z k=aa");
    Ok(())
}

#[test]
fn readers_get_their_order_back_when_new_flags_are_aborted() -> Result<()> {
    let env = Scratch::new();
    let db = env.open_db(None)?;
    env.with_rw_txn(|txn| {
        ["az", "za"]
            .iter()
            .try_for_each(|key| txn.put(db, key, key, PUT))
    })?;
    let mut txn = env.begin_rw_txn()?;
    txn.clear_db(db)?;
    // SAFETY: no other transaction opens a database, and no slice is in use.
    unsafe { txn.create_db(None, DatabaseFlags::REVERSE_KEY) }?;
    txn.abort();
    let reader = env.begin_ro_txn()?;
    assert_eq!(
        [reader.get(db, b"az")?, reader.get(db, b"za")?],
        [b"az", b"za"]
    );
    Ok(())
}

#[test]
fn the_unnamed_database_takes_no_flags_while_a_named_one_is_open() -> Result<()> {
    let env = Scratch::new();
    env.filled(PLAIN, &[]);
    let unnamed = env.open_db(None)?;
    env.with_rw_txn(|txn| txn.clear_db(unnamed))?;
    // The next use of the named handle would fail one of the engine's assertions.
    assert_eq!(
        env.create_db(None, DatabaseFlags::DUP_SORT),
        Err(Error::Incompatible)
    );
    Ok(())
}

#[test]
fn every_named_database_is_found_and_no_other_record() -> Result<()> {
    let env = Scratch::new();
    let (db, unnamed) = (env.filled(PLAIN, &[("k", "v")]), env.open_db(None)?);
    env.with_rw_txn(|txn| {
        txn.put(unnamed, b"lookalike", &[0; 8 + 5 * size_of::<usize>()], PUT)?;
        txn.put(unnamed, b"db\0", &[0; 8 + 5 * size_of::<usize>()], PUT)?;
        let (name, mut dbi) = (c"caff\xe8".as_ptr(), 0);
        // SAFETY: no other transaction opens a database.
        let code = unsafe { ffi::mdb_dbi_open(txn.txn(), name, ffi::MDB_CREATE, &mut dbi) };
        assert_eq!(code, ffi::MDB_SUCCESS);
        Ok::<_, Error>(())
    })?;
    let (names, handles): (Vec<_>, Vec<_>) = env.open_named_dbs()?.into_iter().unzip();
    assert_eq!(names, [&b"caff\xe8"[..], b"db"]);
    assert_eq!(handles[1], db);
    assert_eq!(contents(&env.begin_ro_txn()?, handles[0]), "");

    let Scratch { env, dir } = env;
    drop(env);
    let env = Environment::new().set_max_dbs(1).open(dir.path())?;
    assert_eq!(env.open_named_dbs(), Err(Error::DbsFull));
    // The one slot is still free.
    env.open_db(Some("db"))?;

    // The lookalike comes up when no slot is left.
    drop(env);
    let env = Environment::new().set_max_dbs(2).open(dir.path())?;
    assert_eq!(env.open_named_dbs()?.len(), 2);
    Ok(())
}

#[test]
fn fixed_size_without_duplicates_makes_an_ordinary_database() -> Result<()> {
    for name in [None, Some("db")] {
        let env = Scratch::new();
        let db = env.create_db(name, DatabaseFlags::DUP_FIXED)?;
        let mut txn = env.begin_rw_txn()?;
        txn.put(db, b"a", b"1", PUT)?;
        txn.put(db, b"bc", b"234", PUT)?;
        assert_eq!(contents(&txn, db), "a=1 bc=234");
    }
    Ok(())
}
