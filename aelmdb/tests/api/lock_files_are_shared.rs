use aelmdb::{Environment, EnvironmentFlags, Error, Result};

use crate::support::{PLAIN, Scratch, contents, open};

#[test]
fn a_lock_file_is_inspected_only_while_no_handle_here_uses_it() -> Result<()> {
    let Scratch { env, dir } = Scratch::new();
    let inspect = || Environment::unless_open_here(&dir.path().join("lock.mdb"), || 7);
    let second = open(dir.path(), EnvironmentFlags::empty(), 1 << 20)?;
    drop(env);
    assert_eq!(inspect(), None);
    drop(second);
    assert_eq!(inspect(), Some(7));

    let unlocked = EnvironmentFlags::READ_ONLY | EnvironmentFlags::NO_LOCK;
    let _bystander = open(dir.path(), unlocked, 1 << 20)?;
    assert_eq!(inspect(), Some(7));
    Ok(())
}

#[test]
fn only_a_wary_reader_between_transactions_steps_aside() -> Result<()> {
    let writer = Scratch::new();
    writer.filled(PLAIN, &[("k", "v")]);
    assert!(writer.step_aside().is_err());
    let Scratch { env, dir } = writer;
    drop(env);

    let wary = EnvironmentFlags::READ_ONLY | EnvironmentFlags::NO_TLS | EnvironmentFlags::UNTRUSTED;
    let reader = open(dir.path(), wary, 1 << 20)?;
    let (db, txn) = (reader.open_db(Some("db"))?, reader.begin_ro_txn()?);
    assert_eq!(reader.step_aside(), Err(Error::MAP_IN_USE));
    drop(txn);
    reader.step_aside()?;
    assert_eq!(contents(&reader.begin_ro_txn()?, db), "k=v");
    Ok(())
}
