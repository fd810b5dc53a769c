use aelmdb::rsos::{Entries, Keys, Schema};
use aelmdb::{DatabaseFlags, Environment, EnvironmentFlags, Error, Result, Transaction};

use crate::processes::OtherProcess;
use crate::support::{PLAIN, PUT, Scratch, contents, open};

fn in_another_process(dir: &std::path::Path, work: impl FnOnce(&Environment) -> Result<()>) {
    OtherProcess::start(dir, |path| {
        work(&open(path, EnvironmentFlags::empty(), 1 << 24)?)
    })
    .finish();
}

fn outgrow(env: &Environment) -> Result<()> {
    let db = env.open_db(None)?;
    env.with_rw_txn(|txn| txn.put(db, b"big", &vec![0; 1 << 21], PUT))
}

#[test]
fn the_helpers_follow_a_map_that_another_process_grew() -> Result<()> {
    let env = Scratch::with(EnvironmentFlags::empty(), 1 << 20);
    let db = env.open_db(None)?;
    in_another_process(env.dir.path(), outgrow);
    assert_eq!(env.begin_rw_txn().unwrap_err(), Error::MapResized);
    assert_eq!(
        env.with_ro_txn(|txn| txn.get(db, b"big").map(<[u8]>::len))?,
        1 << 21
    );
    Ok(())
}

#[test]
fn a_backup_follows_a_map_that_another_process_grew() -> Result<()> {
    let env = Scratch::with(EnvironmentFlags::empty(), 1 << 20);
    in_another_process(env.dir.path(), outgrow);
    let path = env.dir.path().join("copy");
    env.backup(&path)?;
    assert_eq!(Environment::new().open(&path)?.stat()?.entries(), 1);
    Ok(())
}

#[test]
fn a_read_only_opening_follows_a_file_that_grows_within_its_map() -> Result<()> {
    let original = Scratch::with(EnvironmentFlags::empty(), 1 << 24);
    let copy = original.dir.path().join("copy");
    original.backup_compacted(&copy)?;
    let env = open(&copy, EnvironmentFlags::READ_ONLY, 1 << 24)?;
    let db = env.open_db(None)?;
    in_another_process(&copy, outgrow);
    let last = env.with_ro_txn(|txn| txn.get(db, b"big").map(|big| big[(1 << 21) - 1]))?;
    assert_eq!(last, 0);
    Ok(())
}

#[test]
fn a_map_that_another_thread_has_resized_is_left_in_place() -> Result<()> {
    let env = Scratch::cramped(EnvironmentFlags::NO_TLS, 1 << 20);
    in_another_process(env.dir.path(), outgrow);
    let mut long_read = None;
    env.following_growth(|| {
        let begun = env.begin_ro_txn();
        // What another thread may do between this refusal and the resize.
        if long_read.is_none() {
            long_read = Some(env.following_growth(|| env.begin_ro_txn())?);
        }
        begun.map(drop)
    })
}

#[test]
fn the_growth_of_another_environment_is_an_error() {
    let [env, other] = [(); 2].map(|()| Scratch::with(EnvironmentFlags::empty(), 1 << 20));
    in_another_process(other.dir.path(), outgrow);
    let begun = env.following_growth(|| other.begin_ro_txn());
    assert_eq!(begun.unwrap_err(), Error::MapResized);
}

#[test]
fn a_failed_renewal_frees_its_reader_slot() -> Result<()> {
    let dir = tempfile::tempdir().unwrap();
    let env = Environment::new()
        .set_flags(EnvironmentFlags::NO_TLS)
        .set_max_readers(2)
        .set_map_size(1 << 20)
        .open(dir.path())?;
    let inactive = env.begin_ro_txn()?.reset();
    in_another_process(dir.path(), outgrow);
    assert_eq!(inactive.renew().unwrap_err(), Error::MapResized);

    env.set_map_size(0)?;
    let slots = env.info()?.max_readers();
    (0..slots)
        .map(|_| env.begin_ro_txn())
        .collect::<Result<Vec<_>>>()
        .map(drop)
}

#[test]
fn the_slot_of_a_dead_reader_can_be_cleared() -> Result<()> {
    let env = Scratch::new();
    // Windows remembers a process that has ended for as long as a handle to it is held.
    let _handle = OtherProcess::start(env.dir.path(), |path| {
        let other = open(path, EnvironmentFlags::empty(), 1 << 24)?;
        let _reader = other.begin_ro_txn()?;
        std::process::exit(0)
    })
    .finish();
    assert_eq!(
        [env.clear_stale_readers()?, env.clear_stale_readers()?],
        [1, 0]
    );
    Ok(())
}

#[test]
fn flags_that_another_process_gave_the_unnamed_database_are_followed() -> Result<()> {
    let env = Scratch::new();
    let db = env.open_db(None)?;
    in_another_process(env.dir.path(), |other| {
        let db = other.create_db(None, DatabaseFlags::DUP_SORT)?;
        other.with_rw_txn(|txn| txn.put(db, b"k", b"2", PUT))
    });
    let mut txn = env.begin_rw_txn()?;
    txn.put(db, b"k", b"1", PUT)?;
    assert_eq!(txn.reserve(db, b"k", 1, PUT), Err(Error::Incompatible));
    assert_eq!(contents(&txn, db), "k=1 k=2");
    Ok(())
}

#[test]
fn an_older_snapshot_does_not_take_those_flags_back() -> Result<()> {
    let env = Scratch::new();
    let older = env.begin_ro_txn()?;
    in_another_process(env.dir.path(), |other| {
        other.create_db(None, DatabaseFlags::DUP_SORT).map(drop)
    });
    let mut txn = env.begin_rw_txn()?;
    // SAFETY: no other transaction of this process opens a database.
    let db = unsafe { older.open_db(None) }?;
    txn.put(db, b"k", b"2", PUT)?;
    txn.put(db, b"k", b"1", PUT)?;
    assert_eq!(contents(&txn, db), "k=1 k=2");
    Ok(())
}

#[test]
fn an_older_snapshot_keeps_its_own_order() -> Result<()> {
    let env = Scratch::new();
    let db = env.open_db(None)?;
    let keys = ["az", "by", "cx", "d"];
    env.with_rw_txn(|txn| keys.iter().try_for_each(|key| txn.put(db, key, key, PUT)))?;
    let older = env.begin_ro_txn()?;
    in_another_process(env.dir.path(), |other| {
        let db = other.open_db(None)?;
        other.with_rw_txn(|txn| txn.clear_db(db))?;
        other.create_db(None, DatabaseFlags::INTEGER_KEY).map(drop)
    });
    env.with_rw_txn(|txn| txn.put(db, &1_u32.to_ne_bytes(), b"", PUT))?;
    for key in keys {
        assert_eq!(older.get(db, &key)?, key.as_bytes());
    }
    assert_eq!(older.get(db, b"z"), Err(Error::NotFound));
    Ok(())
}

#[test]
fn a_typed_handle_notices_a_conversion_by_another_process() -> Result<()> {
    let env = Scratch::new();
    let db = env.create_agg_db(Some("db"), PLAIN, Schema::<Entries>::new())?;
    env.with_rw_txn(|txn| db.insert(txn, "k", "v"))?;
    let before = env.begin_ro_txn()?;
    in_another_process(env.dir.path(), |other| {
        let db = other.open_db(Some("db"))?;
        other.with_rw_txn(|txn| db.convert(txn, Schema::<Keys>::new()).map(drop))
    });
    assert_eq!(db.view(&before)?.count(..)?, 1);
    before.abort();
    assert_eq!(
        db.view(&env.begin_ro_txn()?).unwrap_err(),
        Error::Incompatible
    );
    Ok(())
}

#[test]
fn a_handle_is_refused_once_another_process_has_made_its_database_anew() -> Result<()> {
    let env = Scratch::new();
    let stale = env.filled(PLAIN, &[]);
    in_another_process(env.dir.path(), |other| {
        let db = other.open_db(Some("db"))?;
        // SAFETY: that process has no other transaction.
        other.with_rw_txn(|txn| unsafe { txn.drop_db(db) })?;
        let db = other.create_db(Some("db"), DatabaseFlags::DUP_SORT)?;
        other.with_rw_txn(|txn| txn.put(db, b"k", b"2", PUT))
    });
    assert_eq!(env.get_db_flags(stale), Err(Error::BadDbi));
    let fresh = env.open_db(Some("db"))?;
    let mut txn = env.begin_rw_txn()?;
    assert_eq!(txn.put(stale, b"k", b"3", PUT), Err(Error::BadDbi));
    txn.put(fresh, b"k", b"1", PUT)?;
    assert_eq!(contents(&txn, fresh), "k=1 k=2");
    Ok(())
}
