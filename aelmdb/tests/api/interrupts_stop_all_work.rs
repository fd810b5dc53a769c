use aelmdb::integrity::{FileError, KeyOrder};
use aelmdb::rsos::{CheckError, Entries, Keys, Schema};
use aelmdb::{Cursor, EnvironmentFlags, Error, Result, Transaction};

use crate::support::{PLAIN, PUT, Scratch, contents, open};

const STOPPED: Error = Error::INTERRUPTED;

#[test]
fn every_kind_of_work_fails_and_changes_nothing() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(PLAIN, &[("k", "old")]);
    env.with_rw_txn(|txn| db.convert(txn, Schema::<Entries>::new()))?;
    let copy = env.dir.path().join("copy");
    let mut txn = env.begin_rw_txn()?;
    txn.put(db, b"k", b"new", PUT)?;

    env.set_interrupt(true);
    assert_eq!(txn.commit(), Err(STOPPED));
    let put = env.with_rw_txn(|txn| txn.put(db, b"k", b"new", PUT));
    assert_eq!(put, Err(STOPPED));
    let converted = env.with_rw_txn(|txn| db.convert(txn, Schema::<Keys>::new()));
    assert_eq!(converted.map(drop), Err(STOPPED));
    let checked = db.check_aggregates(&env.begin_ro_txn()?);
    assert_eq!(checked, Err(CheckError::Failed(STOPPED)));
    let checked = env.check_file(KeyOrder::ByFlags);
    assert!(matches!(checked, Err(FileError::Failed(STOPPED))));
    assert_eq!(env.backup(&copy), Err(STOPPED));
    assert_eq!(env.backup_compacted(&copy), Err(STOPPED));

    env.set_interrupt(false);
    assert_eq!(contents(&env.begin_ro_txn()?, db), "k=old");
    // The failed backups have left no file in the way.
    env.backup(&copy)
}

#[test]
fn a_scan_reports_the_interrupt_once_and_does_not_pass_for_complete() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(PLAIN, &[("a", ""), ("b", ""), ("c", "")]);
    let txn = env.begin_ro_txn()?;
    {
        let mut cursor = txn.open_ro_cursor(db)?;
        let (mut all, mut range) = (cursor.iter(), db.range(&txn, ..)?);
        assert!(all.next().unwrap().is_ok() && range.next().unwrap().is_ok());
        env.set_interrupt(true);
        assert_eq!(all.take(2).collect::<Vec<_>>(), [Err(STOPPED)]);
        // A range reads one record ahead.
        assert_eq!(range.skip(1).take(2).collect::<Vec<_>>(), [Err(STOPPED)]);
    }
    env.set_interrupt(false);
    assert_eq!(txn.get(db, b"a"), Err(Error::BadTxn));
    assert_eq!(contents(&txn.reset().renew()?, db), "a= b= c=");
    Ok(())
}

#[test]
fn an_interrupter_reaches_every_handle_but_outlives_its_own_harmlessly() -> Result<()> {
    let first = Scratch::new();
    let db = first.filled(PLAIN, &[("k", "v")]);
    let second = open(first.dir.path(), EnvironmentFlags::empty(), 1 << 28)?;
    let interrupter = second.interrupter();
    std::thread::scope(|threads| threads.spawn(|| interrupter.interrupt()).join().unwrap());
    assert_eq!(first.begin_ro_txn()?.get(db, b"k"), Err(STOPPED));

    first.set_interrupt(false);
    assert!(interrupter.is_attached());
    drop(second);
    assert!(!interrupter.is_attached());
    interrupter.interrupt();
    assert_eq!(contents(&first.begin_ro_txn()?, db), "k=v");
    Ok(())
}
