use std::thread;
use std::time::Duration;

use aelmdb::feed::{Change, Difference};
use aelmdb::{Environment, EnvironmentFlags, Error, Result, WriteFlags};
use tempfile::TempDir;

fn open(flags: EnvironmentFlags) -> Result<(TempDir, Environment)> {
    let dir = tempfile::tempdir().unwrap();
    let flags = flags | EnvironmentFlags::NO_TLS | EnvironmentFlags::NO_SYNC;
    let env = Environment::new().set_flags(flags).open(dir.path())?;
    Ok((dir, env))
}

fn put(env: &Environment, key: &str) -> Result<()> {
    let db = env.open_db(None)?;
    env.with_rw_txn(|txn| txn.put(db, &key, &"", WriteFlags::empty()))
}

#[test]
fn owned_snapshots_are_compared_in_another_thread() -> Result<()> {
    let (_dir, env) = open(EnvironmentFlags::empty())?;
    let old = env.begin_owned_ro_txn()?;
    put(&env, "a")?;
    let new = env.begin_owned_ro_txn()?;
    let compare = move || {
        assert_eq!(new.commit_id(), old.commit_id() + 1);
        let change = Change::Removed {
            key: b"a",
            value: b"",
        };
        let found: Vec<_> = old.changes_since(&new)?.collect();
        assert_eq!(
            found,
            [Ok(Difference {
                database: None,
                change
            })]
        );
        assert_eq!(new.changes_since(&new)?.next(), None);
        Ok(())
    };
    thread::spawn(compare).join().unwrap()
}

#[test]
fn snapshots_of_two_environments_are_refused() -> Result<()> {
    let (_dir, env) = open(EnvironmentFlags::empty())?;
    let (_other_dir, other) = open(EnvironmentFlags::empty())?;
    let (old, new) = (env.begin_ro_txn()?, other.begin_ro_txn()?);
    let refusal = new.changes_since(&old).unwrap_err();
    assert_eq!(refusal, Error::OTHER_ENVIRONMENT);
    assert!(refusal.to_string().contains("different environments"));
    Ok(())
}

#[test]
fn an_error_is_the_last_item() -> Result<()> {
    let (_dir, env) = open(EnvironmentFlags::empty())?;
    let old = env.begin_ro_txn()?;
    put(&env, "a")?;
    let new = env.begin_ro_txn()?;
    let feed = new.changes_since(&old)?;
    env.set_interrupt(true);
    assert_eq!(Vec::from_iter(feed.take(2)), [Err(Error::INTERRUPTED)]);
    Ok(())
}

#[test]
fn a_wait_ends_with_a_commit_its_time_or_an_interrupt() -> Result<()> {
    let (_dir, env) = open(EnvironmentFlags::empty())?;
    let seen = env.begin_ro_txn()?.commit_id();
    assert_eq!(env.await_commit(seen, Duration::ZERO), Ok(false));
    assert_eq!(env.await_commit(seen, Duration::from_millis(5)), Ok(false));
    thread::scope(|scope| {
        let waiter = scope.spawn(|| env.await_commit(seen, Duration::MAX));
        put(&env, "a")?;
        assert_eq!(waiter.join().unwrap(), Ok(true));
        let waiter = scope.spawn(|| env.await_commit(seen + 1, Duration::MAX));
        env.set_interrupt(true);
        assert_eq!(waiter.join().unwrap(), Err(Error::INTERRUPTED));
        Ok(())
    })
}
