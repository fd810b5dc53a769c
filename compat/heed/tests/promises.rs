//! heed's programs on our engine. `.ci/heed` builds such programs as their users do.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::io::{ErrorKind, pipe};
use std::ops::Bound::{Excluded, Included};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use aelmdb::feed::Change;
use aelmdb_heed::{DatabaseExt, EnvExt};
use aelmdb_mirror::{Mirror, Request, Role, Session, Summary};
use aelmdb_negentropy::{AelmdbStorage, Initiator, Options, Record, Responder, SCHEMA};
use heed::types::{Bytes, Str};
use heed::{Comparator, Database, DatabaseFlags, Env, EnvOpenOptions, Error, MdbError, WithoutTls};
use tempfile::TempDir;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Numbers in text, from the greatest down. Anything else ends the process.
enum Descending {}

impl Comparator for Descending {
    fn compare(a: &[u8], b: &[u8]) -> Ordering {
        let number = |key: &[u8]| {
            str::from_utf8(key.strip_suffix(b".").unwrap())
                .unwrap()
                .parse::<u32>()
                .unwrap()
        };
        number(b).cmp(&number(a))
    }
}

fn open(dir: &TempDir) -> heed::Result<Env<WithoutTls>> {
    let mut options = EnvOpenOptions::new().read_txn_without_tls();
    // SAFETY: nothing else changes the files.
    unsafe { options.max_dbs(2).map_size(64 << 20).open(dir) }
}

fn scratch() -> Result<(Env<WithoutTls>, TempDir)> {
    let dir = TempDir::new()?;
    Ok((open(&dir)?, dir))
}

fn descending(env: &Env<WithoutTls>, name: Option<&str>) -> Result<Database<Str, Str, Descending>> {
    let (mut txn, mut options) = (
        env.write_txn()?,
        env.database_options().types().key_comparator(),
    );
    if let Some(name) = name {
        options.name(name);
    }
    let db = options.flags(DatabaseFlags::DUP_SORT).create(&mut txn)?;
    txn.commit()?;
    Ok(db)
}

#[test]
fn ranks_follow_the_comparator_and_count_duplicates() -> Result {
    let ((env, _dir), mut rng) = (scratch()?, fastrand::Rng::with_seed(1));
    let (db, mut model) = (descending(&env, Some("db"))?, BTreeSet::new());
    let key = |n: u32| format!("{}.", 1000 - n);
    for round in 0..12 {
        let mut txn = env.write_txn()?;
        for _ in 0..500 {
            let (n, value) = (rng.u32(..1000), rng.u32(..4).to_string().repeat(30));
            match model.insert((n, value.clone())) {
                true => db.put(&mut txn, &key(n), &value)?,
                false => assert!(
                    db.delete_one_duplicate(&mut txn, &key(n), &value)?
                        && model.remove(&(n, value))
                ),
            }
        }
        match round % 4 {
            0 => db.keep_counts(&mut txn)?,
            2 => db.track(&mut txn)?,
            _ => {}
        }
        let nested = (round % 2 == 1)
            .then(|| txn.nested_read_txn())
            .transpose()?;
        let reader = nested.as_ref().unwrap_or(&txn);
        for _ in 0..20 {
            let (low, high, rank) = (
                rng.u32(..1000),
                rng.u32(..1000),
                rng.usize(..model.len() + 3),
            );
            let count = |within: &dyn Fn(u32) -> bool| {
                model.iter().filter(|(n, _)| within(*n)).count() as u64
            };
            assert_eq!(db.rank(reader, &key(low))?, count(&|n| n < low));
            let range = (Excluded(&*key(low)), Included(&*key(high)));
            assert_eq!(
                db.count_range(reader, &range)?,
                count(&|n| low < n && n <= high)
            );

            let expected = Vec::from_iter(
                model
                    .iter()
                    .skip(rank)
                    .take(9)
                    .map(|(n, value)| (key(*n), &**value)),
            );
            let page = db.iter_from_rank(reader, rank as u64)?.take(9);
            assert_eq!(
                Vec::from_iter(
                    page.map(heed::Result::unwrap)
                        .map(|(key, value)| (key.to_owned(), value))
                ),
                expected
            );
            assert_eq!(
                db.select(reader, rank as u64)?,
                expected.first().map(|(key, value)| (&**key, *value))
            );
        }
        assert_eq!(db.count_range(reader, &..)?, model.len() as u64);
        assert_eq!(db.select(reader, u64::MAX)?, None);
        drop(nested);
        txn.commit()?;
    }
    Ok(())
}

#[test]
fn errors_name_their_cause_and_leave_heed_as_it_was() -> Result {
    let ((env, _dir), (other, _other_dir)) = (scratch()?, scratch()?);
    let mut txn = env.write_txn()?;
    let db: Database<Bytes, Str> = env.create_database(&mut txn, Some("db"))?;
    db.remap_data_type::<Bytes>()
        .put(&mut txn, b"key", b"\xff")?;
    assert!(
        db.rank(&txn, b"key")
            .unwrap_err()
            .to_string()
            .contains("keep_counts")
    );
    db.keep_counts(&mut txn)?;
    assert!(matches!(db.select(&txn, 0), Err(Error::Decoding(_))));
    let unnamed: Database<Str, Str> = env.create_database(&mut txn, None)?;
    assert!(matches!(
        unnamed.track(&mut txn),
        Err(Error::Mdb(MdbError::Incompatible))
    ));

    assert!(
        catch_unwind(AssertUnwindSafe(
            || db.rank(&other.read_txn().unwrap(), b"key")
        ))
        .is_err()
    );
    assert_eq!(db.stat(&txn)?.entries, 1);
    db.make_plain(&mut txn)?;
    assert!(
        db.select(&txn, 0)
            .is_err_and(|error| error.to_string().contains("keep_counts"))
    );
    Ok(())
}

#[test]
fn heeds_transactions_are_reconciled() -> Result {
    let records = Vec::from_iter((0..200).map(|n| Record::new(n.into(), [n; 32]).unwrap()));
    let (env, _dir) = scratch()?;
    let mut txn = env.write_txn()?;
    let mut fill = |name, records: &[Record]| -> Result<_> {
        let db: Database<Bytes, Str> = env.create_database(&mut txn, Some(name))?;
        records
            .iter()
            .try_for_each(|record| db.put(&mut txn, record.key(), "value"))?;
        db.ensure_schema(&mut txn, SCHEMA)?;
        Ok(db)
    };
    let dbs = [fill("a", &records[1..])?, fill("b", &records[..199])?];
    let [a, b] = dbs.map(|db| {
        let (txn, db) = db.lend(&txn).unwrap();
        AelmdbStorage::new(txn, db.with_schema(txn, SCHEMA).unwrap()).unwrap()
    });
    let (mut initiator, mut responder) = (
        Initiator::new(Options::default())?,
        Responder::new(Options::default())?,
    );
    let mut next = Some(initiator.initiate(&a)?);
    while let Some(query) = next {
        next = initiator.reconcile(&a, &responder.respond(&b, &query)?)?;
    }
    assert_eq!(initiator.differences().have(), [records[199]]);
    assert_eq!(initiator.differences().need_ids(), [[0; 32]]);
    Ok(())
}

fn mirror(source: &Env<WithoutTls>, copy: &Env<WithoutTls>) -> Result<Summary> {
    let ((from_source, to_copy), (from_copy, to_source)) = (pipe()?, pipe()?);
    // SAFETY: heed opens no database meanwhile.
    let (source, copy) = unsafe { (source.to_aelmdb()?, copy.to_aelmdb()?) };
    let sender = thread::spawn(move || Session::accept(from_copy, to_copy)?.send(&source));
    let mut request = Request::new(Role::Destination);
    request.overwrite = true;
    let summary = Session::start(from_source, to_source, request)?.receive(&copy)?;
    sender.join().unwrap()?;
    Ok(summary)
}

#[test]
fn a_mirror_neither_calls_nor_resets_heeds_comparators() -> Result {
    for name in [None, Some("db")] {
        let ((source, _dir), (copy, _copy_dir)) = (scratch()?, scratch()?);
        let (original, copied) = (descending(&source, name)?, descending(&copy, name)?);
        for (round, step) in [2, 777, 1001].into_iter().enumerate() {
            let mut txn = source.write_txn()?;
            for n in (0..6000).step_by(step) {
                original.put(&mut txn, &format!("{n}."), &round.to_string())?;
            }
            if round == 1 {
                original.track(&mut txn)?;
            }
            txn.commit()?;
            assert_eq!(
                mirror(&source, &copy)?.added,
                6000_u64.div_ceil(step as u64)
            );

            let (from, to) = (source.read_txn()?, copy.read_txn()?);
            assert!(
                original
                    .iter(&from)?
                    .map(heed::Result::unwrap)
                    .eq(copied.iter(&to)?.map(heed::Result::unwrap))
            );
            for n in (0..6000).step_by(step).map(|n| format!("{n}.")) {
                assert!(original.get(&from, &n)?.is_some() && copied.get(&to, &n)?.is_some());
            }
        }
    }
    Ok(())
}

#[test]
fn one_process_never_opens_the_files_twice() -> Result {
    let (env, dir) = scratch()?;
    descending(&env, Some("db"))?;
    assert_eq!(
        aelmdb::Environment::new().open(dir.path()).unwrap_err(),
        aelmdb::Error::ALREADY_OPEN
    );
    let backups = TempDir::new()?;
    assert_eq!(
        Mirror::new()
            .copy(&dir, backups.path().join("copy"), |_| {})?
            .databases,
        1
    );

    // SAFETY: heed opens no database meanwhile.
    let reader = unsafe { env.to_aelmdb() }?.begin_owned_ro_txn()?;
    let closing = env.prepare_for_closing();
    assert!(matches!(open(&dir), Err(Error::EnvAlreadyOpened)));
    drop(reader);
    closing.wait();

    let ours = aelmdb::Environment::new().open(dir.path())?;
    assert!(matches!(open(&dir), Err(Error::Io(error)) if error.kind() == ErrorKind::ResourceBusy));
    drop(ours);
    Ok(open(&dir).map(drop)?)
}

/// Checks ranks and the feed in one version's environment, whose database is empty.
macro_rules! use_both_traits {
    ($env:ident, $db:ident) => {{
        let old = $env.info().last_txn_id;
        let mut txn = $env.write_txn()?;
        $db.keep_counts(&mut txn)?;
        $db.put(&mut txn, "key", "value")?;
        assert_eq!(
            ($db.rank(&txn, "later")?, $db.select(&txn, 0)?),
            (1, Some(("key", "value")))
        );
        assert!($env.changes_between(&txn, &txn).is_err());
        txn.commit()?;
        let txn = $env.read_txn()?;
        assert_eq!($env.changes_between(&txn, &txn)?.count(), 0);
        drop(txn);
        // SAFETY: heed opens no database meanwhile.
        let lent = unsafe { $env.to_aelmdb() }?;
        assert_eq!(lent.begin_ro_txn()?.commit_id(), old + 1);
        Ok(())
    }};
}

#[test]
fn heed_0_20_has_the_traits() -> Result {
    let dir = TempDir::new()?;
    // SAFETY: nothing else changes the files.
    let env = unsafe { heed_0_20::EnvOpenOptions::new().open(&dir) }?;
    let db = env
        .open_database::<heed_0_20::types::Str, heed_0_20::types::Str>(&env.read_txn()?, None)?
        .unwrap();
    use_both_traits!(env, db)
}

#[test]
fn heed_0_23_has_the_traits() -> Result {
    let dir = TempDir::new()?;
    // SAFETY: nothing else changes the files.
    let env = unsafe { heed_0_23::EnvOpenOptions::new().open(&dir) }?;
    let opened = env.open_databases_and_commit(env.read_txn()?, |opener, txn| {
        opener
            .open_database::<Str, Str>(txn, None)
            .map(heed_0_23::CommitOrAbort::<_, ()>::Commit)
    });
    let db = opened?.unwrap_commit().unwrap();
    use_both_traits!(env, db)
}

#[test]
fn the_feed_lists_what_heed_has_written() -> Result {
    let (env, _dir) = scratch()?;
    let db = descending(&env, None)?;
    let put = |key| -> Result {
        let mut txn = env.write_txn()?;
        db.put(&mut txn, key, "value")?;
        Ok(txn.commit()?)
    };
    put("9.")?;
    let old = env.read_txn()?;
    put("10.")?;
    let new = env.read_txn()?;
    let changes = Vec::from_iter(
        env.changes_between(&old, &new)?
            .map(|found| found.unwrap().change),
    );
    assert_eq!(
        changes,
        [Change::Added {
            key: b"10.",
            value: b"value"
        }]
    );
    // Opening the unnamed database, as the probe pretends to, would have reset its comparator.
    assert!(db.get(&new, "10.")?.is_some() && db.get(&new, "9.")?.is_some());
    Ok(())
}
