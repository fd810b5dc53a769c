//! Both sides change at random. Every way of comparing them must agree with a comparison of their
//! contents, and a mirror must make them equal. `SEED=n` runs one seed.

use std::collections::{BTreeMap, BTreeSet};

use aelmdb::rsos::Secret;
use aelmdb::{DatabaseFlags, Environment, WriteFlags};
use aelmdb_mirror::{Change, Difference, Role, Snapshot};
use fastrand::Rng;

use crate::support::{
    Contents, Name, Site, Table, converse, counts, mirror, pull, random, try_mirror,
};

/// A database, a key, and its old and new value. An empty key stands for the database itself.
type Line = (Name, Vec<u8>, Option<Vec<u8>>, Option<Vec<u8>>);

fn line(Difference { database, change }: Difference<'_>) -> Line {
    let (key, old, new) = match change {
        Change::Added { key, value } => (key, None, Some(value)),
        Change::Removed { key, value } => (key, Some(value), None),
        Change::Changed { key, old, new } => (key, Some(old), Some(new)),
        Change::DatabaseAdded => (&[][..], None, Some(&[][..])),
        Change::DatabaseRemoved => (&[][..], Some(&[][..]), None),
    };
    (
        database.map(Vec::from),
        key.into(),
        old.map(Vec::from),
        new.map(Vec::from),
    )
}

/// What tells records apart: the database's flags, the size of its integer values, a key and a
/// duplicate.
type Identity<'a> = (u32, usize, &'a [u8], &'a [u8]);

/// The values of a database's records, and the database itself under an empty key.
fn items(table: &Table) -> BTreeMap<Identity<'_>, &[u8]> {
    let (flags, none) = (table.flags, &[][..]);
    let mut items = BTreeMap::from([((flags.bits(), 0, none, none), none)]);
    let integer_dups = flags.contains(DatabaseFlags::INTEGER_DUP);
    for (key, value) in &table.records {
        let duplicate = if flags.contains(DatabaseFlags::DUP_SORT) {
            value
        } else {
            none
        };
        let size = if integer_dups { value.len() } else { 0 };
        items.insert((flags.bits(), size, key, duplicate), value);
    }
    items
}

fn expected(old: &Contents, new: &Contents, wanted: &[Name]) -> Vec<Line> {
    let mut lines = Vec::new();
    for name in BTreeSet::from_iter(old.keys().chain(new.keys())) {
        let [old, new] = [old, new].map(|side| side.get(name).map(items).unwrap_or_default());
        for item in BTreeSet::from_iter(old.keys().chain(new.keys())) {
            let [old, new] = [&old, &new].map(|side| side.get(item).map(|value| value.to_vec()));
            if old != new && (wanted.is_empty() || wanted.contains(name)) {
                lines.push((name.clone(), item.2.to_vec(), old, new));
            }
        }
    }
    lines.sort();
    lines
}

fn tally(lines: &[Line]) -> [u64; 4] {
    let records = |sides| {
        let matches = |line: &&Line| (line.2.is_some(), line.3.is_some()) == sides;
        lines
            .iter()
            .filter(|line| !line.1.is_empty())
            .filter(matches)
            .count() as u64
    };
    let databases = lines
        .iter()
        .filter(|line| line.1.is_empty())
        .map(|line| &line.0);
    let databases = BTreeSet::from_iter(databases).len() as u64;
    [
        records((false, true)),
        records((true, false)),
        records((true, true)),
        databases,
    ]
}

fn secret(env: &Environment) -> Option<Secret> {
    Secret::of(&env.begin_ro_txn().unwrap()).unwrap()
}

fn compare_and_mirror(source: &Site, destination: &Site, rng: &mut Rng) {
    let (old, new) = (destination.contents(), source.contents());
    let mut request = pull();
    request.role = if rng.bool() {
        Role::Source
    } else {
        Role::Destination
    };
    // An unnamed database with a schema or new flags can't be mirrored apart from the named ones.
    let unnamed = [&old[&None], &new[&None]];
    if rng.u32(..4) == 0
        && unnamed
            .iter()
            .all(|table| table.schema.is_none() && table.flags == unnamed[0].flags)
    {
        let is_record = |name: &Name| {
            let mut records = old[&None].records.iter().chain(&new[&None].records);
            records.any(|(key, _)| Some(key) == name.as_ref())
        };
        let names = BTreeSet::from_iter(old.keys().chain(new.keys()));
        if !names.iter().any(|name| is_record(name)) {
            request.databases = names.into_iter().filter(|_| rng.bool()).cloned().collect();
        }
    }
    let wanted = request.databases.clone();
    let expected = expected(&old, &new, &wanted);

    let mut local: Vec<Line> = {
        let [old, new] = [destination, source].map(|site| Snapshot::of(&site.env).unwrap());
        old.diff(&new, &wanted)
            .unwrap()
            .map(|found| line(found.unwrap()))
            .collect()
    };
    let mut remote = Vec::new();
    let (sent, compared) = converse(
        request.clone(),
        |end| end.send(&source.env),
        |end| {
            end.compare(&destination.env, |found| {
                remote.push(line(found));
                Ok(())
            })
        },
    );
    assert_eq!(counts(&compared.unwrap()), tally(&expected));
    sent.unwrap();
    assert!(local == remote, "the local and the remote diff disagree");
    local.sort();
    assert!(local == expected, "the diff is wrong");

    for dry_run in [true, false] {
        let commit = destination.last_commit();
        request.dry_run = dry_run;
        let (sent, received) = try_mirror(source, destination, request.clone());
        assert_eq!(counts(&received.unwrap()), tally(&expected));
        assert_eq!(counts(&sent.unwrap()), tally(&expected));
        assert!(!dry_run || destination.last_commit() == commit);
    }
    let is_wanted = |name: &Name| wanted.is_empty() || wanted.contains(name);
    let kept = old.into_iter().filter(|(name, _)| !is_wanted(name));
    let taken = new.into_iter().filter(|(name, _)| is_wanted(name));
    assert!(
        destination.contents() == kept.chain(taken).collect(),
        "the mirror is wrong"
    );
    assert!(!wanted.is_empty() || secret(&destination.env) == secret(&source.env));
    destination.check();
}

fn run(seed: u64) {
    println!("SEED={seed}");
    let mut rng = Rng::with_seed(seed);
    let (source, mut destination) = (Site::new(), Site::new());
    if rng.u32(..4) == 0 {
        source.env.create_db(None, random::flags(&mut rng)).unwrap();
    }
    for _ in 0..8 {
        if rng.u32(..10) == 0 {
            destination = Site::new();
        }
        for _ in 0..rng.u32(..3) {
            random::change(&source, &mut rng);
        }
        // The unnamed database takes flags only in a file that has no named ones.
        let unnamed_flags = |site: &Site| site.env.get_db_flags(site.env.open_db(None).unwrap());
        if rng.u32(..3) == 0 && unnamed_flags(&source) == unnamed_flags(&destination) {
            random::change(&destination, &mut rng);
        }
        compare_and_mirror(&source, &destination, &mut rng);
    }
}

/// LMDB stores any combination, even of flags that contradict each other.
#[test]
fn every_combination_of_flags() {
    let all = DatabaseFlags::all().bits();
    for bits in (0..=all).filter(|bits| bits & !all == 0) {
        let flags = DatabaseFlags::from_bits(bits).unwrap();
        let (source, destination) = (Site::new(), Site::new());
        let db = source.env.create_db(Some("data"), flags).unwrap();
        let mut rng = Rng::with_seed(bits.into());
        for (count, is_tracked) in [(1000, false), (10, false), (0, true), (10, true)] {
            let written = source.env.with_rw_txn(|txn| {
                for _ in 0..count {
                    let [key, value] = [rng.u32(..400) * 7919, rng.u32(..)].map(u32::to_ne_bytes);
                    txn.put(db, &key, &value, WriteFlags::empty())?;
                }
                // Without duplicates, `DUP_FIXED` rules out digests.
                match is_tracked.then(|| db.track(txn)) {
                    None | Some(Ok(_) | Err(aelmdb::Error::Incompatible)) => Ok(()),
                    Some(Err(error)) => Err(error),
                }
            });
            written.unwrap();
            mirror(&source, &destination);
        }
    }
}

#[test]
fn a_few_seeds() {
    match std::env::var("SEED") {
        Ok(seed) => run(seed.parse().unwrap()),
        Err(_) => (0..30).for_each(run),
    }
}

#[test]
#[ignore = "long"]
fn many_seeds() {
    (30..1000).for_each(run);
}
