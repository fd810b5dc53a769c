//! The child of a `fork` releases neither its parent's locks nor its own by dropping what it
//! inherited.
#![cfg(unix)]

use std::io::{Read, Write, pipe};
use std::panic::{AssertUnwindSafe, catch_unwind};

use aelmdb::{Database, Environment, EnvironmentFlags, Error, Result, Transaction};

use crate::support::{PLAIN, PUT, Scratch, contents, open};

/// Runs `work` in a child.
fn fork(work: impl FnOnce() -> Result<()>) -> libc::pid_t {
    // SAFETY: the child never returns into the test harness.
    let child = unsafe { libc::fork() };
    assert!(child >= 0);
    if child == 0 {
        // SAFETY: both calls only end the child, the first if it hangs.
        unsafe {
            libc::alarm(120);
            let outcome = catch_unwind(AssertUnwindSafe(work));
            libc::_exit((!matches!(outcome, Ok(Ok(())))).into());
        }
    }
    child
}

fn expect_success(child: libc::pid_t) {
    let mut status = 0;
    // SAFETY: `status` is valid.
    assert_eq!(unsafe { libc::waitpid(child, &mut status, 0) }, child);
    assert_eq!(status, 0);
}

/// Enough commits to use the old pages again, unless a reader holds them.
fn overwrite(env: &Environment, db: Database) -> Result<()> {
    (0..20).try_for_each(|_| env.with_rw_txn(|txn| txn.put(db, b"k", b"new", PUT)))
}

#[test]
fn a_child_keeps_its_locks_when_it_drops_the_inherited_environment() -> Result<()> {
    let scratch = Scratch::new();
    let db = scratch.filled(PLAIN, &[("k", "old")]);
    let (dir, mut env) = (scratch.dir, Some(scratch.env));
    let ((mut is_ready, ready), (mut is_done, mut done)) = (pipe().unwrap(), pipe().unwrap());
    let child = fork(|| {
        let own = open(dir.path(), EnvironmentFlags::empty(), 1 << 24)?;
        let (db, reader) = (own.open_db(Some("db"))?, own.begin_ro_txn()?);
        let value = reader.get(db, b"k")?;
        drop(env.take());
        { ready }.write_all(&[0]).unwrap();
        is_done.read_exact(&mut [0]).unwrap();
        assert_eq!(std::hint::black_box(value), b"old");
        Ok(())
    });
    is_ready.read_exact(&mut [0]).unwrap();
    let env = env.as_ref().unwrap();
    let cleared = env.clear_stale_readers()?;
    overwrite(env, db)?;
    done.write_all(&[0]).unwrap();
    expect_success(child);
    assert_eq!(cleared, 0);
    Ok(())
}

#[test]
fn a_parent_keeps_the_transactions_that_its_child_drops() -> Result<()> {
    let env = Scratch::with(EnvironmentFlags::NO_TLS, 1 << 24);
    let db = env.filled(PLAIN, &[("k", "old")]);
    let mut writer = env.begin_rw_txn()?;
    writer.put(db, b"uncommitted", b"", PUT)?;
    let inactive = [env.begin_ro_txn()?.reset(), env.begin_ro_txn()?.reset()];
    let mut all = Some((env.begin_ro_txn()?, inactive, writer));
    expect_success(fork(|| {
        let (_reader, [_dropped, renewed], writer) = all.take().unwrap();
        assert_eq!(renewed.renew().unwrap_err(), Error::BadTxn);
        assert_eq!(writer.commit(), Err(Error::BadTxn));
        Ok(())
    }));

    let (reader, inactive, writer) = all.unwrap();
    writer.abort();
    overwrite(&env, db)?;
    assert_eq!(contents(&reader, db), "k=old");
    for inactive in inactive {
        assert_eq!(contents(&inactive.renew()?, db), "k=new");
    }
    Ok(())
}

/// While a thread is stuck opening one environment, it holds the list of open ones.
#[test]
#[cfg(target_os = "linux")]
fn a_stuck_opening_holds_up_neither_a_child_nor_a_wrapped_transaction() -> Result<()> {
    use std::os::fd::AsRawFd;
    use std::time::Duration;
    use std::{fs::File, sync::mpsc, thread};

    use crate::wrappers_can_implement_the_traits::AnyTransaction;

    let env = Scratch::new();
    let db = env.filled(PLAIN, &[("k", "v")]);
    let [stuck, fresh] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    // A process holds this byte while it sets up the lock file.
    let file = File::create(stuck.path().join("lock.mdb")).unwrap();
    let lock_first_byte = |kind| {
        // SAFETY: zero is valid for each field, and the descriptor is open.
        unsafe {
            let mut range: libc::flock = std::mem::zeroed();
            (range.l_type, range.l_len) = (kind as _, 1);
            assert_eq!(libc::fcntl(file.as_raw_fd(), libc::F_OFD_SETLK, &range), 0);
        }
    };
    lock_first_byte(libc::F_WRLCK);
    let (report, reported) = mpsc::channel();
    let read = thread::scope(|threads| {
        threads.spawn(|| drop(Environment::new().open(stuck.path())));
        thread::sleep(Duration::from_millis(100));
        threads.spawn(|| {
            expect_success(fork(|| {
                open(fresh.path(), EnvironmentFlags::empty(), 1 << 20).map(drop)
            }));
            report.send(contents(&AnyTransaction(env.begin_ro_txn().unwrap()), db))
        });
        let read = reported.recv_timeout(Duration::from_secs(120));
        lock_first_byte(libc::F_UNLCK);
        read
    });
    assert_eq!(read.as_deref(), Ok("k=v"));
    Ok(())
}
