use aelmdb::cursor_op::MDB_NEXT;
use aelmdb::{Cursor, EnvironmentFlags, Error, Result, Transaction};

use crate::support::{PLAIN, PUT, Scratch};

#[test]
fn the_unnamed_database_is_listed_unless_it_only_lists_the_others() -> Result<()> {
    let env = Scratch::new();
    let names = || {
        Vec::from_iter(
            env.open_all_dbs()
                .unwrap()
                .into_iter()
                .map(|(name, _)| name),
        )
    };
    assert_eq!(names(), [None]);
    env.filled(PLAIN, &[]);
    assert_eq!(names(), [Some(b"db".to_vec())]);
    let unnamed = env.open_db(None)?;
    env.with_rw_txn(|txn| txn.put(unnamed, b"own", b"record", PUT))?;
    assert_eq!(names(), [None, Some(b"db".to_vec())]);
    Ok(())
}

#[test]
fn a_cursor_finds_the_databases_among_records_and_starts_again() -> Result<()> {
    let env = Scratch::new();
    env.create_db(Some("b"), PLAIN)?;
    env.create_db(Some("d"), PLAIN)?;
    let unnamed = env.open_db(None)?;
    env.with_rw_txn(|txn| (["a", "c"].iter()).try_for_each(|key| txn.put(unnamed, key, key, PUT)))?;

    let txn = env.begin_ro_txn()?;
    let mut cursor = txn.open_ro_cursor(unnamed)?;
    let found = [(); 3].map(|()| cursor.seek_next_db());
    assert_eq!(found, [Ok(true), Ok(true), Ok(false)]);
    cursor.rewind()?;
    assert_eq!(cursor.get(None, None, MDB_NEXT)?.1, b"a");
    Ok(())
}

#[test]
fn a_writers_cursor_is_not_rewound() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(PLAIN, &[("a", "1"), ("b", "2")]);
    let txn = env.begin_rw_txn()?;
    let mut cursor = txn.open_ro_cursor(db)?;
    cursor.get(None, None, MDB_NEXT)?;
    assert!(cursor.rewind().is_err());
    assert_eq!(cursor.get(None, None, MDB_NEXT)?.1, b"2");
    Ok(())
}

#[test]
fn a_signed_commit_is_told_from_later_ones_and_records_its_map() -> Result<()> {
    let env = Scratch::with(EnvironmentFlags::empty(), 1 << 20);
    assert_eq!(env.last_signed_commit()?, None);
    env.with_whole_rw_txn(|txn, opener| opener.sign(txn, 1 << 24))?;
    let signed = env.info()?.last_txnid();
    assert_eq!(env.recorded_map_size()?, 1 << 24);

    env.filled(PLAIN, &[("k", "v")]);
    assert!(env.info()?.last_txnid() > signed);
    assert_eq!(env.last_signed_commit()?, Some(signed));
    Ok(())
}

#[test]
fn a_map_only_grows_and_never_moves_under_a_reader() -> Result<()> {
    let env = Scratch::cramped(EnvironmentFlags::empty(), 1 << 20);
    let txn = env.begin_ro_txn()?;
    assert_eq!(env.grow_map(1 << 22), Err(Error::MAP_IN_USE));
    drop(txn);
    env.grow_map(1 << 22)?;
    env.grow_map(1 << 21)?;
    assert_eq!(env.info()?.map_size(), 1 << 22);
    Ok(())
}
