use aelmdb::{Cursor, DatabaseFlags, EnvironmentFlags, Error, Result, Transaction, WriteFlags};
use aelmdb_sys as ffi;

use crate::support::{PUT, Scratch, contents};

#[test]
fn reserve_lends_zeroes() -> Result<()> {
    let env = Scratch::with(EnvironmentFlags::NO_MEM_INIT, 1 << 20);
    let db = env.open_db(None)?;
    let mut txn = env.begin_rw_txn()?;
    for size in [0, 100, 100, 9000, 9000] {
        let space = txn.reserve(db, b"k", size, PUT)?;
        assert!(*space == vec![0; size]);
        space.fill(7);
        assert!(txn.get(db, b"k")? == vec![7; size]);
    }
    Ok(())
}

#[test]
fn reserve_refuses_duplicates() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(DatabaseFlags::DUP_SORT, &[("k", "v")]);
    assert_eq!(
        env.begin_rw_txn()?.reserve(db, b"k", 1, PUT),
        Err(Error::Incompatible)
    );
    Ok(())
}

#[test]
fn del_with_a_value_deletes_only_that_one() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(
        DatabaseFlags::DUP_SORT,
        &[("a", "1"), ("a", "2"), ("b", "3")],
    );
    let mut txn = env.begin_rw_txn()?;
    for (key, absent) in [("a", "3"), ("b", "1"), ("b", "")] {
        assert_eq!(
            txn.del(db, &key, Some(absent.as_bytes())),
            Err(Error::NotFound)
        );
    }
    txn.del(db, &"a", Some(b"2"))?;
    assert_eq!(contents(&txn, db), "a=1 b=3");
    Ok(())
}

#[test]
fn replacing_the_current_record_keeps_the_order() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(
        DatabaseFlags::DUP_SORT,
        &[("a", "1"), ("a", "2"), ("b", "3")],
    );
    let mut txn = env.begin_rw_txn()?;
    let mut cursor = txn.open_rw_cursor(db)?;
    let invalid = Err(Error::Other(libc::EINVAL));
    assert_eq!(cursor.put(b"a", b"1", WriteFlags::CURRENT), invalid);
    cursor.get(None, None, ffi::MDB_FIRST)?;
    assert_eq!(
        cursor.put(b"a", &[0; 600], WriteFlags::CURRENT),
        Err(Error::BadValSize)
    );
    cursor.put(b"a", b"9", WriteFlags::CURRENT)?;
    assert_eq!(cursor.get(None, None, ffi::MDB_GET_CURRENT)?.1, b"9");
    cursor.get(None, None, ffi::MDB_LAST)?;
    assert_eq!(cursor.put(b"0", b"longer", WriteFlags::CURRENT), invalid);
    assert_eq!(contents(&txn, db), "a=2 a=9 b=3");
    Ok(())
}

#[test]
#[cfg(target_pointer_width = "64")]
fn integers_must_have_the_size_of_those_stored() -> Result<()> {
    let env = Scratch::new();
    let flags = DatabaseFlags::INTEGER_KEY | DatabaseFlags::DUP_SORT | DatabaseFlags::INTEGER_DUP;
    let db = env.create_db(None, flags)?;
    let (narrow, wide) = (7u32.to_ne_bytes(), 7u64.to_ne_bytes());
    let mut txn = env.begin_rw_txn()?;
    assert_eq!(txn.put(db, b"odd", &wide, PUT), Err(Error::BadValSize));
    assert_eq!(txn.put(db, &wide, b"odd", PUT), Err(Error::BadValSize));

    for n in (0..2000u32).rev() {
        let unaligned = [&[0][..], &n.to_ne_bytes()].concat();
        txn.put(db, &&unaligned[1..], &wide, PUT)?;
    }
    assert_eq!(db.range(&txn, narrow..300u32.to_ne_bytes())?.count(), 293);
    let errors = [
        txn.put(db, &wide, &wide, PUT).err(),
        txn.put(db, &narrow, &narrow, PUT).err(),
        txn.get(db, &wide).err(),
        txn.del(db, &narrow, Some(&narrow)).err(),
        txn.open_ro_cursor(db)?
            .get(Some(&narrow), None, ffi::MDB_GET_BOTH)
            .err(),
        txn.open_rw_cursor(db)?.put(&wide, &wide, PUT).err(),
        db.range(&txn, wide..).err(),
    ];
    assert_eq!(errors, [Some(Error::BadValSize); 7]);

    // Once the database is empty, other sizes can take over.
    let mut child = txn.begin_nested_txn()?;
    child.clear_db(db)?;
    child.put(db, &wide, &narrow, PUT)?;
    child.commit()?;
    assert_eq!(txn.get(db, &narrow), Err(Error::BadValSize));
    assert_eq!(txn.get(db, &wide)?, narrow);
    Ok(())
}

#[test]
#[cfg(target_pointer_width = "64")]
fn each_snapshot_has_its_own_integer_size() -> Result<()> {
    let env = Scratch::with(EnvironmentFlags::NO_TLS, 1 << 20);
    let db = env.filled(DatabaseFlags::INTEGER_KEY, &[("four", "old")]);
    let old = env.begin_ro_txn()?;
    env.with_rw_txn(|txn| {
        txn.clear_db(db)
            .and_then(|()| txn.put(db, b"eight...", b"new", PUT))
    })?;
    for _ in 0..2 {
        assert_eq!(env.begin_ro_txn()?.get(db, b"four"), Err(Error::BadValSize));
        assert_eq!(old.get(db, b"eight..."), Err(Error::BadValSize));
        assert_eq!(env.begin_ro_txn()?.get(db, b"eight...")?, b"new");
        assert_eq!(old.get(db, b"four")?, b"old");
    }
    Ok(())
}

#[test]
fn a_cursor_that_emptied_a_database_can_fill_it_with_narrower_integers() -> Result<()> {
    let env = Scratch::new();
    let flags = DatabaseFlags::DUP_SORT | DatabaseFlags::DUP_FIXED | DatabaseFlags::INTEGER_DUP;
    let db = env.create_db(None, flags)?;
    let mut txn = env.begin_rw_txn()?;
    let mut cursor = txn.open_rw_cursor(db)?;
    (0..2usize).try_for_each(|n| cursor.put(b"k", &n.to_ne_bytes(), PUT))?;
    cursor.del(aelmdb::WriteFlags::NO_DUP_DATA)?;
    (0..50u32).try_for_each(|n| cursor.put(b"k", &(n * 7 % 50).to_ne_bytes(), PUT))?;
    let values = cursor.iter_start().map(|record| record.unwrap().1);
    assert!(values.eq((0..50u32).map(u32::to_ne_bytes)));
    Ok(())
}

#[test]
fn a_reader_checks_integers_in_a_tree_of_any_depth() -> Result<()> {
    for count in [0, 1, 5000u32] {
        let env = Scratch::new();
        let flags =
            DatabaseFlags::INTEGER_KEY | DatabaseFlags::DUP_SORT | DatabaseFlags::INTEGER_DUP;
        let db = env.create_db(Some("db"), flags)?;
        env.with_rw_txn(|txn| {
            (0..count).try_for_each(|n| txn.put(db, &n.to_ne_bytes(), &[1; 4], PUT))
        })?;
        let txn = env.begin_ro_txn()?;
        let expected = Some(if count == 0 && cfg!(target_pointer_width = "64") {
            Error::NotFound
        } else {
            Error::BadValSize
        });
        assert_eq!(txn.get(db, &[0; 8]).err(), expected);
        let both = txn
            .open_ro_cursor(db)?
            .get(Some(&[0; 4]), Some(&[0; 8]), ffi::MDB_GET_BOTH);
        assert_eq!(both.err(), expected);
        assert_eq!(txn.get(db, &[0; 4]).is_ok(), count > 0);
    }
    Ok(())
}
