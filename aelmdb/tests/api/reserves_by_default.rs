//! With 64 bits there is room to grow in place without asking for it.
#![cfg(all(unix, target_pointer_width = "64"))]

use aelmdb::{Environment, EnvironmentFlags, Result, Transaction, WriteFlags};

use crate::processes::{OtherProcess, pause};
use crate::support::{PLAIN, PUT, Scratch, contents, options};

const MIB: usize = 1 << 20;

#[test]
fn a_gigabyte_takes_one_run_beside_readers() -> Result<()> {
    let env = Scratch::with(EnvironmentFlags::empty(), MIB);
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
fn many_environments_leave_address_space_and_still_grow() {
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
#[cfg(target_os = "linux")]
fn nothing_is_reserved_under_a_limit() {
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
