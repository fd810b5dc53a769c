use aelmdb::{
    Cursor, DatabaseFlags, EnvironmentFlags, Error, Iter, Result, Transaction, WriteFlags,
};
use aelmdb_sys as ffi;

use crate::support::{PLAIN, PUT, Scratch, contents, owned, text};

const RECORDS: [(&str, &str); 4] = [("a", "1"), ("a", "2"), ("c", "3"), ("e", "4")];

#[test]
fn an_iterator_outlives_its_cursor() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(DatabaseFlags::DUP_SORT, &RECORDS);
    let txn = env.begin_ro_txn()?;
    let from_c = txn.open_ro_cursor(db)?.iter_from("b");
    let of_a = txn.open_ro_cursor(db)?.iter_dup_start().next().unwrap();
    // This one would take the place of a freed cursor.
    let mut other = txn.open_ro_cursor(db)?;
    assert_eq!(other.iter().count(), 4);
    assert_eq!(text(from_c), "c=3 e=4");
    assert_eq!(text(of_a), "a=1 a=2");
    Ok(())
}

#[test]
fn an_iterator_can_be_dropped_after_its_transaction_and_environment() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(PLAIN, &RECORDS);
    let (reader, mut writer) = (env.begin_ro_txn()?, env.begin_rw_txn()?);
    let _of_reader = reader.open_ro_cursor(db)?.iter();
    let _of_writer = writer.open_rw_cursor(db)?.iter();
    let mut child = writer.begin_nested_txn()?;
    let _of_child = child.open_rw_cursor(db)?.iter();
    child.put(db, &"b", &"5", PUT)?;
    child.commit()?;
    writer.commit()?;
    drop(reader);
    assert_eq!(contents(&env.begin_ro_txn()?, db), "a=2 b=5 c=3 e=4");
    drop(env);
    Ok(())
}

#[test]
fn slices_of_a_write_cursor_survive_later_writes() -> Result<()> {
    for flags in [EnvironmentFlags::empty(), EnvironmentFlags::WRITE_MAP] {
        for (size, commit_first) in [(20, false), (20, true), (9000, false), (9000, true)] {
            let env = Scratch::with(flags, 1 << 24);
            let db = env.create_db(None, PLAIN)?;
            let mut txn = env.begin_rw_txn()?;
            for n in 0..200 {
                txn.put(db, &[n], &vec![n; size], PUT)?;
            }
            if commit_first {
                txn.commit()?;
                txn = env.begin_rw_txn()?;
            }

            let mut cursor = txn.open_rw_cursor(db)?;
            let mut seen = Vec::new();
            for record in cursor.iter() {
                let (key, value) = record?;
                seen.push((key, value));
                match key[0] % 3 {
                    0 => cursor.del(PUT)?,
                    1 => cursor.put(&key, &vec![255; size], WriteFlags::CURRENT)?,
                    _ => cursor.put(&key, &&value[1..], PUT)?,
                }
            }
            drop(cursor);
            assert_eq!(seen.len(), 200);
            for (n, (key, value)) in (0..).zip(seen) {
                assert!(key == [n] && value == vec![n; size], "{n} changed");
            }
        }
    }
    Ok(())
}

#[test]
fn a_write_cursor_preserves_what_a_child_or_parent_wrote() -> Result<()> {
    fn overwrite(txn: &mut aelmdb::RwTransaction<'_>, db: aelmdb::Database) -> Result<()> {
        let mut cursor = txn.open_rw_cursor(db)?;
        let (_, value) = cursor.get(None, None, ffi::MDB_FIRST)?;
        cursor.put(b"k", &[2; 9000], PUT)?;
        assert!(value == [1; 9000]);
        Ok(())
    }
    let env = Scratch::new();
    let db = env.open_db(None)?;
    let mut txn = env.begin_rw_txn()?;
    let mut child = txn.begin_nested_txn()?;
    child.put(db, b"k", &[1; 9000], PUT)?;
    child.commit()?;
    overwrite(&mut txn.begin_nested_txn()?, db)?;
    overwrite(&mut txn, db)
}

#[test]
fn a_write_cursor_preserves_the_page_that_describes_a_named_database() -> Result<()> {
    let env = Scratch::new();
    let (named, unnamed) = (env.filled(PLAIN, &[]), env.open_db(None)?);
    env.with_rw_txn(|txn| txn.put(unnamed, b"k", b"old", PUT))?;
    let mut txn = env.begin_rw_txn()?;
    txn.put(named, b"k", b"v", PUT)?;
    let mut cursor = txn.open_rw_cursor(unnamed)?;
    let (_, value) = cursor.get(Some(b"k"), None, ffi::MDB_SET)?;
    cursor.put(b"k", b"new", PUT)?;
    assert_eq!(value, b"old");
    Ok(())
}

#[test]
fn a_write_cursor_does_not_copy_what_no_write_can_change() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(PLAIN, &[("a", "small"), ("b", &"x".repeat(90_000))]);
    let reader = env.begin_ro_txn()?;
    let mut txn = env.begin_rw_txn()?;
    let mut cursor = txn.open_rw_cursor(db)?;
    let (_, small) = cursor.get(None, None, ffi::MDB_FIRST)?;
    cursor.del(PUT)?;
    let (_, large) = cursor.get(None, None, ffi::MDB_NEXT)?;
    assert!(std::ptr::eq(small, reader.get(db, &"a")?));
    assert!(std::ptr::eq(large, reader.get(db, &"b")?));
    Ok(())
}

#[test]
fn a_scan_that_deletes_one_record_copies_one_page() -> Result<()> {
    for flags in [EnvironmentFlags::empty(), EnvironmentFlags::WRITE_MAP] {
        let env = Scratch::with(flags, 1 << 24);
        let db = env.open_db(None)?;
        env.with_rw_txn(|txn| {
            (0..2000u32).try_for_each(|n| txn.put(db, &n.to_be_bytes(), &[0; 500], PUT))
        })?;
        let (reader, mut txn) = (env.begin_ro_txn()?, env.begin_rw_txn()?);
        let (mut cursor, mut copied) = (txn.open_rw_cursor(db)?, 0);
        for record in cursor.iter_start() {
            let (key, value) = record?;
            if key == [0; 4] {
                cursor.del(PUT)?;
            }
            if !std::ptr::eq(value, reader.get(db, &key)?) {
                copied += value.len();
            }
        }
        assert!(
            (1..env.stat()?.page_size() as usize).contains(&copied),
            "{copied}"
        );
    }
    Ok(())
}

#[test]
fn a_write_cursor_preserves_what_lies_on_a_spilled_page() -> Result<()> {
    for flags in [EnvironmentFlags::empty(), EnvironmentFlags::WRITE_MAP] {
        let env = Scratch::with(flags, 1 << 24);
        let db = env.open_db(None)?;
        let mut txn = env.begin_rw_txn()?;
        (0..200).try_for_each(|n| txn.put(db, &[n], &[n; 900], PUT))?;
        txn.spill(0)?;
        let mut cursor = txn.open_rw_cursor(db)?;
        let (_, value) = cursor.get(Some(&[100]), None, ffi::MDB_SET)?;
        cursor.replace_value([0; 900])?;
        // SAFETY: the transaction is live. A large write would spill in the same way.
        let code = unsafe {
            cursor.get(None, None, ffi::MDB_FIRST)?;
            ffi::mdb_txn_spill(ffi::mdb_cursor_txn(cursor.cursor()), 0)
        };
        assert_eq!((code, value), (ffi::MDB_SUCCESS, &[100; 900][..]));
    }
    Ok(())
}

#[test]
fn replace_value_keeps_the_key_while_records_move() -> Result<()> {
    let env = Scratch::new();
    let db = env.open_db(None)?;
    let mut txn = env.begin_rw_txn()?;
    (0..=255).try_for_each(|n| txn.put(db, &[n, n], &[n], PUT))?;
    let mut cursor = txn.open_rw_cursor(db)?;
    assert_eq!(cursor.replace_value(""), Err(Error::Other(libc::EINVAL)));
    assert_eq!(cursor.advance_to([255; 3])?, None);
    let mut record = cursor.advance_to([100])?;
    while let Some((_, value)) = record {
        let longer = value.repeat(700);
        cursor.replace_value(longer)?;
        record = cursor.advance()?;
    }
    let expected = (0..=255).map(|n| (vec![n, n], vec![n; if n < 100 { 1 } else { 700 }]));
    assert!(
        db.range(&txn, ..)?
            .map(|record| owned(record.unwrap()))
            .eq(expected)
    );
    Ok(())
}

#[test]
fn advance_visits_each_record_once_while_deleting() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(DatabaseFlags::DUP_SORT, &RECORDS);
    let mut txn = env.begin_rw_txn()?;
    let mut cursor = txn.open_rw_cursor(db)?;
    while let Some((_, value)) = cursor.advance()? {
        if value[0] % 2 == 1 {
            cursor.del(PUT)?;
        }
    }
    assert_eq!(contents(&txn, db), "a=2 e=4");
    Ok(())
}

#[test]
fn iter_dup_of_yields_only_its_own_key() -> Result<()> {
    for (flags, of_a) in [(DatabaseFlags::DUP_SORT, "a=1 a=2"), (PLAIN, "a=2")] {
        let env = Scratch::new();
        let db = env.filled(flags, &RECORDS);
        let txn = env.begin_ro_txn()?;
        let mut cursor = txn.open_ro_cursor(db)?;
        assert_eq!(text(cursor.iter_dup_of("a")), of_a);
        for missing in ["0", "b", "d", "z"] {
            assert_eq!(text(cursor.iter_dup_of(missing)), "");
        }
        assert_eq!(
            cursor.iter_dup_start().map(text).collect::<Vec<_>>(),
            [of_a, "c=3", "e=4"]
        );
    }
    Ok(())
}

#[test]
fn an_iterator_ends_after_an_error() -> Result<()> {
    let env = Scratch::with(EnvironmentFlags::empty(), 1 << 19);
    let db = env.filled(PLAIN, &RECORDS);
    let mut txn = env.begin_rw_txn()?;
    let mut cursor = txn.open_rw_cursor(db)?;
    let first_three = |iter: &mut dyn Iterator<Item = _>| iter.take(3).collect::<Vec<_>>();

    assert!(matches!(cursor.iter_from(""), Iter::Err(Error::BadValSize)));
    assert_eq!(
        first_three(&mut cursor.iter_from("")),
        [Err(Error::BadValSize)]
    );
    assert_eq!(
        first_three(&mut cursor.iter_dup_from("").flatten()),
        [Err(Error::BadValSize)]
    );

    assert_eq!(
        cursor.put(b"big", &vec![0; 1 << 20], PUT),
        Err(Error::MapFull)
    );
    assert_eq!(first_three(&mut cursor.iter()), [Err(Error::BadTxn)]);
    assert_eq!(
        first_three(&mut cursor.iter_dup().flatten()),
        [Err(Error::BadTxn)]
    );
    Ok(())
}

#[test]
fn get_never_returns_the_callers_own_bytes() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(DatabaseFlags::DUP_SORT | DatabaseFlags::DUP_FIXED, &RECORDS);
    let txn = env.begin_ro_txn()?;
    let cursor = txn.open_ro_cursor(db)?;
    for op in [
        ffi::MDB_SET,
        ffi::MDB_SET_KEY,
        ffi::MDB_GET_BOTH,
        ffi::MDB_GET_MULTIPLE,
    ] {
        let (mut key, mut value) = (*b"c", *b"3");
        let found = cursor.get(Some(&key), Some(&value), op)?;
        std::hint::black_box(&mut key).fill(0);
        std::hint::black_box(&mut value).fill(0);
        assert_eq!(
            found,
            ((op == ffi::MDB_SET_KEY).then_some(&b"c"[..]), &b"3"[..])
        );
    }
    Ok(())
}
