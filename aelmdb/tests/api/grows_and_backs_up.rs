use std::{fs, io, thread};

use aelmdb::rsos::{Entries, Schema};
use aelmdb::{EnvironmentFlags, Error, Result, Transaction};

use crate::support::{PLAIN, PUT, Scratch, contents, on_three_threads, open};

const NONE: EnvironmentFlags = EnvironmentFlags::empty();

#[derive(Debug, PartialEq)]
enum AppError {
    Storage,
    ChangedMyMind,
}

impl From<Error> for AppError {
    fn from(_: Error) -> AppError {
        AppError::Storage
    }
}

#[test]
fn the_map_grows_whatever_error_type_hides_map_full() {
    let env = Scratch::cramped(NONE, 1 << 19);
    let db = env.filled(PLAIN, &[]);
    let mut attempts = 0;
    let outcome = env.with_rw_txn(|txn| {
        attempts += 1;
        let mut child = txn.begin_nested_txn()?;
        child
            .open_rw_cursor(db)?
            .put(b"k", &vec![0; 1_600_000], PUT)?;
        child.commit()?;
        Ok::<_, AppError>("done")
    });
    assert_eq!((outcome, attempts), (Ok("done"), 3));

    let outcome = env.with_rw_txn(|txn| {
        txn.clear_db(db)?;
        Err::<(), _>(AppError::ChangedMyMind)
    });
    assert_eq!(outcome, Err(AppError::ChangedMyMind));
    assert_eq!(
        env.begin_ro_txn().unwrap().get(db, b"k").unwrap().len(),
        1_600_000
    );
}

#[test]
fn threads_grow_the_map_under_each_other() -> Result<()> {
    let kinds = [NONE, EnvironmentFlags::WRITE_MAP];
    let roomy = kinds.map(|flags| Scratch::with(flags, 1 << 19));
    let cramped = kinds.map(|flags| Scratch::cramped(flags, 1 << 19));
    for env in roomy.into_iter().chain(cramped) {
        let db = env.create_agg_db(Some("db"), PLAIN, Schema::<Entries>::new())?;
        let work = |thread: u8| {
            (0..100).try_for_each(|n| {
                env.with_rw_txn(|txn| db.insert(txn, [thread, n], [n; 6000]))?;
                let own = env.with_ro_txn(|txn| db.view(txn)?.count([thread]..[thread + 1]))?;
                assert_eq!(own, u64::from(n) + 1);
                Ok::<_, Error>(())
            })
        };
        on_three_threads(work)?;
        assert!(env.info()?.map_size() > 1 << 20);
    }
    Ok(())
}

#[test]
fn a_map_that_must_move_waits_for_a_reader_that_is_still_working() -> Result<()> {
    let env = Scratch::cramped(NONE, 1 << 19);
    let db = env.filled(PLAIN, &[]);
    let reader = env.begin_ro_txn()?;
    thread::scope(|threads| {
        let writer =
            threads.spawn(|| env.with_rw_txn(|txn| txn.put(db, b"k", &vec![0; 800_000], PUT)));
        thread::sleep(std::time::Duration::from_millis(50));
        assert_eq!(env.info()?.map_size(), 1 << 19);
        drop(reader);
        writer.join().unwrap()
    })
}

#[test]
fn a_map_that_must_move_gives_up_on_a_reader_that_stays() -> Result<()> {
    let env = Scratch::cramped(NONE, 1 << 19);
    let db = env.filled(PLAIN, &[("k", "v")]);
    let reader = env.begin_ro_txn()?;
    let write = || env.with_rw_txn(|txn| txn.put(db, b"k", &vec![0; 800_000], PUT));
    assert_eq!(write(), Err(Error::MAP_IN_USE));
    assert_eq!(contents(&reader, db), "k=v");
    drop(reader);
    write()
}

#[test]
fn a_backup_has_the_records_and_aggregates_and_can_be_compact() -> Result<()> {
    let env = Scratch::new();
    let schema = Schema::<Entries>::new();
    let db = env.create_agg_db(Some("db"), PLAIN, schema)?;
    let keys = || (0..5000u32).map(u32::to_be_bytes);
    env.with_rw_txn(|txn| keys().try_for_each(|key| txn.put(*db, &key, &[0; 200], PUT)))?;
    env.with_rw_txn(|txn| {
        keys()
            .skip(500)
            .try_for_each(|key| txn.del(*db, &key, None))
    })?;

    let (full, compact) = (
        env.dir.path().join("full"),
        env.dir.path().join("a/compact"),
    );
    env.backup(&full)?;
    env.backup_compacted(&compact)?;
    let refusal = env.backup_compacted(&full).unwrap_err().to_err_code();
    assert_eq!(
        io::Error::from_raw_os_error(refusal).kind(),
        io::ErrorKind::AlreadyExists
    );

    let sizes = [&full, &compact].map(|path| fs::metadata(path.join("data.mdb")).unwrap().len());
    assert!(sizes[1] * 5 < sizes[0], "{sizes:?}");
    for path in [full, compact] {
        let copy = open(&path, NONE, 1 << 24)?;
        let db = copy.open_agg_db(Some("db"), schema)?;
        let txn = copy.begin_ro_txn()?;
        assert_eq!(db.view(&txn)?.count(100u32.to_be_bytes()..)?, 400);
        assert_eq!(db.check_aggregates(&txn), Ok(()));
    }
    Ok(())
}
