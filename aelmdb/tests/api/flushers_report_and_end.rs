use aelmdb::{EnvironmentFlags, Error, Result, Transaction};

use crate::support::{PLAIN, PUT, Scratch, contents, open};

#[test]
fn a_transaction_that_is_flushed_meanwhile_commits_whole() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(PLAIN, &[]);
    let mut txn = env.begin_rw_txn()?;
    env.with_flusher(true, |flusher| {
        ["a", "b", "c"].iter().try_for_each(|key| {
            flusher.wake();
            txn.put(db, key, key, PUT)
        })
    })?;
    txn.commit()?;
    assert_eq!(contents(&env.begin_ro_txn()?, db), "a=a b=b c=c");
    Ok(())
}

#[test]
fn a_failed_flush_is_reported_unless_the_writer_has_failed_too() -> Result<()> {
    let Scratch { env, dir } = Scratch::new();
    drop(env);
    // The engine refuses to flush what it may not write.
    let env = open(dir.path(), EnvironmentFlags::READ_ONLY, 1 << 20)?;
    let refusal = env.sync(true).unwrap_err();
    let after_a_flush = |outcome: Result<()>| {
        env.with_flusher(true, |flusher| {
            flusher.wake();
            outcome
        })
    };
    assert_eq!(after_a_flush(Ok(())), Err(refusal));
    assert_eq!(after_a_flush(Err(Error::NotFound)), Err(Error::NotFound));
    assert_eq!(env.with_flusher(true, |_| Ok::<_, Error>(7)), Ok(7));
    Ok(())
}
