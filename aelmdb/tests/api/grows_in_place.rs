//! With address space reserved, the map grows under running transactions.
#![cfg(unix)]

use aelmdb::{Environment, EnvironmentFlags, Error, Result, Transaction, WriteFlags};

use crate::processes::{OtherProcess, pause};
use crate::support::{PLAIN, PUT, Scratch, contents, options};

const MIB: usize = 1 << 20;
const NONE: EnvironmentFlags = EnvironmentFlags::empty();

#[test]
#[cfg(target_pointer_width = "64")]
fn by_default_a_gigabyte_takes_one_run_beside_readers() -> Result<()> {
    let env = Scratch::with(NONE, MIB);
    let db = env.filled(PLAIN, &[("k", "v")]);
    let reader = env.begin_ro_txn()?;
    let value = reader.get(db, b"k")?;
    let other = OtherProcess::start(env.dir.path(), |path| {
        let env = options(EnvironmentFlags::NO_TLS, MIB).open(path)?;
        let db = env.open_db(Some("db"))?;
        let before = env.begin_ro_txn()?;
        pause();
        assert_eq!(env.with_ro_txn(|after| after.stat(db))?.entries(), 1025);
        assert_eq!(contents(&before, db), "k=v");
        Ok(())
    });

    let (mut runs, mut queue) = (0, 0..1024);
    let key = |n: u32| format!("large {n:04}");
    env.with_rw_txn(|txn| {
        runs += 1;
        queue.try_for_each(|n| {
            txn.put(db, &key(n), &vec![n as u8; MIB], WriteFlags::APPEND)?;
            txn.spill(8 * MIB)
        })
    })?;
    assert_eq!((runs, value), (1, &b"v"[..]));
    assert_eq!(env.info()?.map_size(), 2048 * MIB);
    other.finish();

    drop(reader);
    let txn = env.begin_ro_txn()?;
    for n in 0..1024 {
        let value = txn.get(db, &key(n))?;
        assert_eq!(
            (value.len(), value[0], value[MIB - 1]),
            (MIB, n as u8, n as u8)
        );
    }
    Ok(())
}

#[test]
#[cfg(target_pointer_width = "64")]
fn by_default_many_environments_leave_address_space_and_still_grow() {
    let dir = tempfile::tempdir().unwrap();
    OtherProcess::start(dir.path(), |path| {
        drop(Environment::new().open(path)?);
        let mut independent = Environment::new();
        independent.set_flags(EnvironmentFlags::READ_ONLY | EnvironmentFlags::NO_LOCK);
        let _many = (0..200)
            .map(|_| independent.open(path))
            .collect::<Result<Vec<_>>>()?;
        let env = Environment::new().open(path)?;
        let (db, _reader) = (env.open_db(None)?, env.begin_ro_txn()?);
        env.with_rw_txn(|txn| txn.put(db, b"k", &vec![0; 2 * MIB], PUT))
    })
    .finish();
}

#[test]
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
fn by_default_nothing_is_reserved_under_a_limit() {
    let dir = tempfile::tempdir().unwrap();
    OtherProcess::start(dir.path(), |path| {
        let limit = libc::rlimit {
            rlim_cur: 2 << 40,
            rlim_max: 2 << 40,
        };
        // SAFETY: the argument is valid, and this process runs no other test.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_AS, &limit) }, 0);
        let env = Environment::new().open(path)?;
        let (db, mut runs) = (env.open_db(None)?, 0);
        env.with_rw_txn(|txn| {
            runs += 1;
            txn.put(db, b"k", &vec![0; MIB], PUT)
        })?;
        assert_eq!(runs, 2);
        Ok(())
    })
    .finish();
}

#[test]
fn only_the_calls_that_promise_growth_pass_the_size() -> Result<()> {
    let dir = tempfile::tempdir().unwrap();
    let env = options(NONE, MIB).set_reserve(4 * MIB).open(dir.path())?;
    let db = env.open_db(None)?;
    assert_eq!(
        env.begin_rw_txn()?.put(db, b"k", &vec![0; MIB], PUT),
        Err(Error::MapFull)
    );

    // The first fits the reserve, and the second makes the map move.
    for (size, expected_runs) in [(3 * MIB, 1), (2 * MIB, 2)] {
        let mut runs = 0;
        env.with_rw_txn(|txn| {
            runs += 1;
            let mut child = txn.begin_nested_txn()?;
            child.put(db, &size.to_be_bytes(), &vec![0; size], PUT)?;
            child.commit()
        })?;
        assert_eq!(runs, expected_runs);
    }
    assert_eq!(
        env.begin_rw_txn()?.put(db, b"k", &vec![0; 3 * MIB], PUT),
        Err(Error::MapFull)
    );
    Ok(())
}

#[test]
fn a_second_opening_grows_the_map_under_a_reader() -> Result<()> {
    let dir = tempfile::tempdir().unwrap();
    let first = options(NONE, MIB).set_reserve(4 * MIB).open(dir.path())?;
    let _reader = first.begin_ro_txn()?;
    options(NONE, 3 * MIB).open(dir.path())?;
    assert_eq!(first.info()?.map_size(), 3 * MIB);
    Ok(())
}

#[test]
fn a_smaller_write_map_does_not_cut_the_file_of_another_process() -> Result<()> {
    let dir = tempfile::tempdir().unwrap();
    let open = |path: &_, reserve| {
        options(EnvironmentFlags::WRITE_MAP, MIB)
            .set_reserve(reserve)
            .open(path)
    };
    let env = open(dir.path(), 64 * MIB)?;
    let db = env.open_db(None)?;
    env.with_rw_txn(|txn| {
        txn.put(db, b"k", &vec![7; 6 * MIB], PUT)?;
        OtherProcess::start(dir.path(), |path| {
            let other = open(path, 0)?;
            [2 * MIB, MIB, 0]
                .into_iter()
                .try_for_each(|size| other.set_map_size(size))
        })
        .finish();
        assert_eq!(
            dir.path().join("data.mdb").metadata().unwrap().len(),
            8 << 20
        );
        assert_eq!(txn.get(db, b"k")?.last(), Some(&7));
        Ok(())
    })
}
