//! The change feed, with no handles, beside the published `lmdb-rkv` and its own LMDB in another
//! process. Both processes derive the same writes from a seed.
#![cfg(target_os = "linux")]

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::Duration;

use aelmdb::feed::{Change, Feed};
use aelmdb::{Environment, EnvironmentFlags, Result};
use lmdb::{DatabaseFlags, Transaction, WriteFlags};

#[path = "api/processes.rs"]
mod processes;

const SEED: u64 = 7;
const COMMITS: usize = 150;
const NAMES: [&str; 3] = ["a", "b", "c"];
const KINDS: [DatabaseFlags; 4] = [
    DatabaseFlags::empty(),
    DatabaseFlags::REVERSE_KEY,
    DatabaseFlags::DUP_SORT,
    DatabaseFlags::DUP_SORT.union(DatabaseFlags::DUP_FIXED),
];

/// One commit. It replaces a database of another kind, and then puts or deletes a run of records.
struct Write {
    name: &'static str,
    kind: DatabaseFlags,
    records: std::ops::Range<u32>,
    /// `None` deletes.
    version: Option<u8>,
}

fn writes() -> impl Iterator<Item = Write> {
    let (mut rng, mut kinds) = (fastrand::Rng::with_seed(SEED), [0, 2, 3]);
    (0..COMMITS).map(move |_| {
        let (database, first, most) = (rng.usize(..3), rng.u32(..900), 2 << rng.u32(..11));
        kinds[database] = (kinds[database] + usize::from(rng.u8(..15) == 0)) % KINDS.len();
        Write {
            name: NAMES[database],
            kind: KINDS[kinds[database]],
            records: first..(first + rng.u32(1..most)).min(1000),
            version: rng.bool().then(|| rng.u8(..3)),
        }
    })
}

fn record(kind: DatabaseFlags, number: u32, version: u8) -> (Vec<u8>, Vec<u8>) {
    let bytes = number.to_be_bytes();
    match kind.contains(DatabaseFlags::DUP_SORT) {
        true => (
            vec![number.checked_ilog2().unwrap_or(0) as u8],
            bytes.repeat(8),
        ),
        false => (
            bytes.repeat(50),
            vec![version; if number.is_multiple_of(50) { 5000 } else { 9 }],
        ),
    }
}

/// Commits each write once the follower has made a file with its number, and checks what that did to
/// the trees.
fn write_with_stock_lmdb(path: &Path) -> lmdb::Result<()> {
    let mut builder = lmdb::Environment::new();
    builder.set_flags(lmdb::EnvironmentFlags::NO_SYNC);
    let env = builder.set_max_dbs(3).set_map_size(1 << 28).open(path)?;
    processes::pause();
    let mut seen = BTreeSet::new();
    for (commit, write) in writes().enumerate() {
        while !path.join(commit.to_string()).exists() {
            assert!(path.exists(), "the follower has gone");
            std::thread::sleep(Duration::from_millis(1));
        }
        let pages = env.info()?.last_pgno();
        let mut txn = env.begin_rw_txn()?;
        // SAFETY: this process has no other transaction, and uses no handle after dropping it.
        let db = unsafe {
            let db = txn.create_db(Some(write.name), write.kind)?;
            if txn.db_flags(db)? != write.kind {
                txn.drop_db(db)?;
            }
            txn.create_db(Some(write.name), write.kind)?
        };
        let before = txn.stat(db)?;
        for number in write.records {
            let (key, value) = record(write.kind, number, write.version.unwrap_or(0));
            let duplicate = write
                .kind
                .contains(DatabaseFlags::DUP_SORT)
                .then_some(&value[..]);
            match write.version {
                Some(_) => txn.put(db, &key, &value, WriteFlags::empty())?,
                None => assert!(matches!(
                    txn.del(db, &key, duplicate),
                    Ok(()) | Err(lmdb::Error::NotFound)
                )),
            }
        }
        let after = txn.stat(db)?;
        // SAFETY: as above.
        let unnamed = unsafe { txn.open_db(None)? };
        txn.put(
            unnamed,
            b"count",
            &commit.to_be_bytes(),
            WriteFlags::empty(),
        )?;
        txn.commit()?;
        seen.insert(("leaves", after.leaf_pages().cmp(&before.leaf_pages())));
        seen.insert(("depth", after.depth().cmp(&before.depth())));
        seen.insert(("file", env.info()?.last_pgno().cmp(&pages)));
    }
    // Trees grew, stayed and shrank, and the file grew or had its pages reused.
    assert_eq!(seen.len(), 3 + 3 + 2, "{seen:?}");
    Ok(())
}

/// A database's name and kind, a key, and among duplicates the value too.
type Place = (&'static str, u32, Vec<u8>, Vec<u8>);

#[derive(Clone, Default, PartialEq)]
struct Model {
    kinds: BTreeMap<&'static str, DatabaseFlags>,
    records: BTreeMap<Place, Vec<u8>>,
}

impl Model {
    fn place(&self, name: &'static str, key: &[u8], value: &[u8]) -> Place {
        let kind = if name.is_empty() {
            KINDS[0]
        } else {
            self.kinds[name]
        };
        let duplicate = if kind.contains(DatabaseFlags::DUP_SORT) {
            value
        } else {
            &[]
        };
        (name, kind.bits(), key.to_vec(), duplicate.to_vec())
    }

    fn write(&mut self, commit: usize, write: Write) {
        if self.kinds.insert(write.name, write.kind) != Some(write.kind) {
            self.records.retain(|place, _| place.0 != write.name);
        }
        for number in write.records {
            let (key, value) = record(write.kind, number, write.version.unwrap_or(0));
            let place = self.place(write.name, &key, &value);
            match write.version {
                Some(_) => self.records.insert(place, value),
                None => self.records.remove(&place),
            };
        }
        self.records
            .insert(self.place("", b"count", b""), commit.to_be_bytes().into());
    }

    /// Each change must start from this model and end in `goal`. Returns the databases dropped.
    fn check(&self, feed: Feed<'_>, goal: &Model) -> Result<usize> {
        let (mut model, mut dropped) = (self.clone(), 0);
        for difference in feed {
            let difference = difference?;
            let named = |name| *NAMES.iter().find(|ours| ours.as_bytes() == name).unwrap();
            let name = difference.database.map_or("", named);
            let (key, old, new) = match difference.change {
                Change::Added { key, value } => (key, None, Some(value)),
                Change::Removed { key, value } => (key, Some(value), None),
                Change::Changed { key, old, new } => (key, Some(old), Some(new)),
                Change::DatabaseAdded => {
                    assert_eq!(model.kinds.insert(name, goal.kinds[name]), None);
                    continue;
                }
                Change::DatabaseRemoved => {
                    assert_ne!(model.kinds.remove(name).as_ref(), goal.kinds.get(name));
                    dropped += 1;
                    continue;
                }
            };
            let place = model.place(name, key, old.or(new).unwrap());
            assert_ne!(old, new);
            assert_eq!(model.records.remove(&place).as_deref(), old);
            assert_eq!(goal.records.get(&place).map(Vec::as_slice), new);
            model
                .records
                .extend(new.map(|value| (place, value.to_vec())));
        }
        assert!(model == *goal, "the feed has missed a change");
        Ok(dropped)
    }
}

#[test]
fn the_feed_lists_what_another_process_commits() -> Result<()> {
    let dir = tempfile::tempdir().unwrap();
    let writer = processes::OtherProcess::start(dir.path(), |path| {
        write_with_stock_lmdb(path).unwrap();
        Ok(())
    });
    let flags = EnvironmentFlags::READ_ONLY | EnvironmentFlags::NO_TLS;
    let env = Environment::new().set_flags(flags).open(dir.path())?;
    let writer = std::thread::spawn(|| writer.finish());

    let (mut model, mut dropped) = (Model::default(), 0);
    let mut last = (env.begin_ro_txn()?, model.clone());
    let mut far = (env.begin_ro_txn()?, model.clone());
    for (commit, write) in writes().enumerate() {
        std::fs::write(dir.path().join(commit.to_string()), "").unwrap();
        assert!(env.await_commit(last.0.commit_id(), Duration::from_secs(100))?);
        model.write(commit, write);
        let new = env.begin_ro_txn()?;
        dropped += last.1.check(new.changes_since(&last.0)?, &model)?;
        if commit % 25 == 24 {
            far.1.check(new.changes_since(&far.0)?, &model)?;
            model.check(far.0.changes_since(&new)?, &far.1)?;
            far = last;
        }
        last = (new, model.clone());
    }
    assert!(dropped > 0);
    writer.join().unwrap();
    Ok(())
}
