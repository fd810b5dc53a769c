//! Makes safe calls with no regard for their rules. They may fail, but the process must live, no
//! slice may change, only commits may change the records, and the file must stay sound.

mod calls;

use std::sync::Mutex;

use aelmdb::integrity::KeyOrder;
use aelmdb::{
    Cursor, Database, DatabaseFlags, Environment, EnvironmentFlags, Error, Result, RwTransaction,
    Transaction,
};
use fastrand::Rng;

use self::calls::{Subject, assert_in_order, misuse_cursor, misuse_transaction};
use crate::support::{Owned, options, owned, seeds};

/// As `mem::forget`, but leaves a pointer, so that valgrind reports only unintended leaks.
fn leak<T>(value: T) {
    static LEAKED: Mutex<Vec<usize>> = Mutex::new(Vec::new());
    let address = Box::into_raw(Box::new(value)).expose_provenance();
    LEAKED.lock().unwrap().push(address);
}

/// The records of each database; `None` for one that went when the unnamed one was emptied.
type Contents = Vec<Option<Vec<Owned>>>;

fn contents(txn: &impl Transaction, subjects: &[Subject]) -> Result<Contents> {
    let records = |subject: &Subject| {
        let all = txn.open_ro_cursor(subject.db)?.iter();
        // A commit updates the records that describe named databases.
        let is_ordinary =
            |record: &Result<(&[u8], _)>| !matches!(record, Ok((b"db" | b"other", _)));
        all.filter(is_ordinary)
            .map(|record| record.map(owned))
            .collect()
    };
    let or_gone = |subject| match records(subject) {
        Err(Error::BadDbi) => Ok(None),
        result => result.map(Some),
    };
    subjects.iter().map(or_gone).collect()
}

/// Misuses a transaction and its children. An error means that it has failed for good.
fn misuse(
    txn: &mut RwTransaction<'_>,
    subjects: &[Subject],
    depth: u8,
    rng: &mut Rng,
) -> Result<()> {
    for _ in 0..3 {
        let subject = &subjects[rng.usize(..subjects.len())];
        misuse_cursor(txn, subject, rng)?;
        (0..4).try_for_each(|_| misuse_transaction(txn, subject, rng))?;
        if depth < 2 && rng.u8(..5) == 0 {
            misuse_child(txn, subjects, depth + 1, rng)?;
        }
    }
    Ok(())
}

fn misuse_child(
    parent: &mut RwTransaction<'_>,
    subjects: &[Subject],
    depth: u8,
    rng: &mut Rng,
) -> Result<()> {
    let mut expected = contents(parent, subjects)?;
    let _outlives_the_child = parent.open_ro_cursor(subjects[0].db)?.iter();
    // Under WRITE_MAP there are no children.
    let Ok(mut child) = parent.begin_nested_txn() else {
        return Ok(());
    };
    let _outlives_its_transaction = child.open_rw_cursor(subjects[0].db)?.iter();
    let outcome = misuse(&mut child, subjects, depth, rng);
    match rng.u8(..8) {
        0 => {
            leak(child);
            return Err(Error::BadTxn);
        }
        1..4 => child.abort(),
        _ => {
            let written = outcome.and_then(|()| contents(&child, subjects));
            child.commit()?;
            // It may have failed only by leaking a child of its own, which the commit takes in.
            expected = written.or_else(|_| contents(parent, subjects))?;
        }
    }
    assert_eq!(contents(parent, subjects)?, expected);
    Ok(())
}

/// The unnamed database alone, a named one alone, or the unnamed one beside two named ones.
fn create(env: &Environment, flags: DatabaseFlags, rng: &mut Rng) -> Result<Vec<Subject>> {
    let plain = DatabaseFlags::empty();
    let kinds = match rng.u8(..4) {
        0 => vec![(None, flags)],
        1 => vec![(Some("db"), flags)],
        _ => vec![(Some("db"), flags), (None, plain), (Some("other"), plain)],
    };
    let subject = |(name, flags)| Ok(Subject::new(env.create_db(name, flags)?, flags, rng));
    kinds.into_iter().map(subject).collect()
}

type Borrowed<'txn> = (&'txn [u8], &'txn [u8]);

fn borrow_all(txn: &impl Transaction, db: Database) -> Vec<(Borrowed<'_>, Owned)> {
    let records = txn.open_ro_cursor(db).unwrap().iter().flatten();
    records.map(|record| (record, owned(record))).collect()
}

fn run(seed: u64) -> Result<()> {
    let rng = &mut Rng::with_seed(seed);
    let flags = DatabaseFlags::from_bits_truncate(seed as u32 * 2);
    let mut env_flags = EnvironmentFlags::NO_TLS;
    env_flags.set(EnvironmentFlags::WRITE_MAP, rng.u8(..4) == 0);
    println!("seed {seed}: {flags:?}, {env_flags:?}");
    let dir = tempfile::tempdir().unwrap();
    let env = options(env_flags, 1 << 26)
        .set_reserve(1 << 27)
        .open(dir.path())?;
    let subjects = &create(&env, flags, rng)?;
    if rng.u8(..3) == 0 {
        env.set_map_size(rng.usize(8..50) * env.stat()?.page_size() as usize)?;
    }

    let mut committed = contents(&env.begin_ro_txn()?, subjects)?;
    for _ in 0..4 {
        let reader = env.begin_ro_txn()?;
        let borrowed = borrow_all(&reader, subjects[0].db);
        let mut written = None;
        let mut work = |txn: &mut RwTransaction<'_>, rng: &mut Rng| {
            misuse(txn, subjects, 0, rng)?;
            subjects
                .iter()
                .try_for_each(|subject| assert_in_order(txn, subject))?;
            written = Some(contents(txn, subjects)?);
            Ok(())
        };
        // Windows can grow only by moving the map, which would wait for the reader.
        let outcome = if cfg!(unix) && rng.u8(..4) == 0 {
            env.with_rw_txn(|txn| work(txn, rng))
        } else {
            let mut txn = env.begin_rw_txn()?;
            let _outlives_its_transaction = txn.open_rw_cursor(subjects[0].db)?.iter();
            let outcome = work(&mut txn, rng);
            assert!(
                matches!(outcome, Ok(()) | Err(Error::BadTxn | Error::MapFull)),
                "{outcome:?}"
            );
            if rng.u8(..6) == 0 {
                Err(Error::BadTxn)
            } else {
                txn.commit()
            }
        };
        assert!(
            borrowed
                .iter()
                .all(|(record, copy)| owned(*record) == *copy)
        );

        let now = contents(&env.begin_ro_txn()?, subjects)?;
        match outcome {
            // Nothing was read back if a child was leaked.
            Ok(()) => assert!(written.is_none_or(|written| now == written)),
            Err(Error::BadTxn | Error::MapFull) => assert_eq!(now, committed),
            Err(error) => return Err(error),
        }
        committed = now;
        if rng.u8(..10) == 0 {
            leak(reader);
        }
    }
    assert_eq!(env.check_file(KeyOrder::ByFlags).map(drop), Ok(()));

    // This keeps the files open until the process ends, so only a few seeds do it.
    if cfg!(unix) && seed % 1000 == 7 {
        let mut txn = env.begin_rw_txn()?;
        let _may_fail = misuse(&mut txn, subjects, 0, rng);
        leak(txn);
        assert_eq!(env.begin_rw_txn().unwrap_err(), Error::WOULD_DEADLOCK);
        assert_eq!(contents(&env.begin_ro_txn()?, subjects)?, committed);
        drop(env);
        assert_eq!(
            options(env_flags, 1 << 26).open(dir.path()).unwrap_err(),
            Error::ALREADY_OPEN
        );
    }
    Ok(())
}

#[test]
fn under_every_combination_of_flags() -> Result<()> {
    seeds(400).try_for_each(run)
}
