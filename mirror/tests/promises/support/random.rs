//! Random changes to environments with every kind of database.

use aelmdb::rsos::{Entries, HashSlice, HashSum, Keys, Schema};
use aelmdb::{Database, DatabaseFlags as Flags, Error, RwTransaction, Transaction, WriteFlags};
use fastrand::Rng;

use super::{Record, Site};

/// Keys of the unnamed database are drawn from these too, so a name can change sides.
const NAMES: [&[u8]; 5] = [b"a", b"ab", b"b", b"\xff\xfe", b"with space"];

pub fn flags(rng: &mut Rng) -> Flags {
    let (none, dups) = (Flags::empty(), Flags::DUP_SORT);
    let (reverse, integer) = (Flags::REVERSE_KEY, Flags::INTEGER_KEY);
    let keys = [none, none, none, reverse, integer, reverse | integer];
    let values = [
        none,
        none,
        none,
        Flags::DUP_FIXED,
        dups,
        dups | Flags::REVERSE_DUP,
        dups | Flags::DUP_FIXED,
        dups | Flags::DUP_FIXED | Flags::REVERSE_DUP,
        dups | Flags::INTEGER_DUP,
        dups | Flags::INTEGER_DUP | Flags::REVERSE_DUP,
        dups | Flags::INTEGER_DUP | Flags::DUP_FIXED,
    ];
    rng.choice(keys).unwrap() | rng.choice(values).unwrap()
}

/// Makes one commit of a few changes. A change that the database refuses is left out.
pub fn change(site: &Site, rng: &mut Rng) {
    let choices = rng.u64(..);
    loop {
        let named = site.env.open_named_dbs().unwrap();
        let written = site.env.with_whole_rw_txn(|txn, opener| {
            let (mut rng, mut named) = (Rng::with_seed(choices), named.clone());
            for _ in 0..rng.u32(1..4) {
                let name = rng.choice(NAMES).filter(|_| rng.u32(..5) > 0);
                let known = named.iter().position(|(known, _)| Some(&known[..]) == name);
                if let (Some(at), 0) = (known, rng.u32(..6)) {
                    opener.drop_db(txn, named.remove(at).1)?;
                    if rng.bool() {
                        continue;
                    }
                }
                let is_new = name.is_some() && !named.iter().any(|(n, _)| Some(&n[..]) == name);
                let flags = if is_new {
                    flags(&mut rng)
                } else {
                    Flags::empty()
                };
                let db = match opener.create_db(txn, name, flags) {
                    Err(Error::Incompatible) => continue,
                    result => result?,
                };
                if let (Some(name), true) = (name, is_new) {
                    named.push((name.to_vec(), db));
                }
                if name.is_none() && rng.u32(..8) == 0 {
                    txn.clear_db(db)?;
                    named.clear();
                }
                let is_name = |key: &[u8]| name.is_none() && named.iter().any(|(n, _)| n == key);
                change_records(txn, db, &is_name, &mut rng)?;
                change_schema(txn, db, &mut rng)?;
            }
            Ok(())
        });
        match written {
            Err(Error::DbsFull) => assert!(site.env.close_stale_dbs().unwrap()),
            result => return result.unwrap(),
        }
    }
}

fn unless_refused(result: aelmdb::Result<()>) -> aelmdb::Result<()> {
    match result {
        Err(Error::BadValSize | Error::Incompatible) => Ok(()),
        result => result,
    }
}

fn change_schema(txn: &mut RwTransaction<'_>, db: Database, rng: &mut Rng) -> aelmdb::Result<()> {
    let slice = Schema::<(Entries, HashSum)>::new().hashing(HashSlice::Value(-1));
    unless_refused(match rng.u32(..12) {
        0..5 => db.track(txn).map(drop),
        5 => db.untrack(txn),
        6 => db.convert(txn, Schema::<(Entries, Keys)>::new()).map(drop),
        7 => db.convert(txn, slice).map(drop),
        _ => Ok(()),
    })
}

fn change_records(
    txn: &mut RwTransaction<'_>,
    db: Database,
    is_name: &dyn Fn(&[u8]) -> bool,
    rng: &mut Rng,
) -> aelmdb::Result<()> {
    let flags = txn.db_flags(db)?;
    let old: Vec<Record> = (db.range(txn, ..)?.map(Result::unwrap))
        .filter(|(key, _)| !is_name(key))
        .map(|(key, value)| (key.to_vec(), value.to_vec()))
        .collect();
    let size = |rng: &mut Rng| rng.choice([0, 1, 3, 30, 300, 1500]).unwrap();

    // Scattered deletions, a run of them, or all.
    let start = rng.usize(..=old.len());
    let (stride, most) = match rng.u32(..8) {
        0 => (1, old.len()),
        1..4 => (1, size(rng)),
        _ => (rng.usize(1..200), size(rng)),
    };
    let skipped = if most == old.len() { 0 } else { start };
    for (key, value) in old.iter().skip(skipped).step_by(stride).take(most) {
        txn.del(db, key, Some(value))?;
    }

    let style = Style::new(rng);
    for _ in 0..size(rng) {
        let key = match old.len() {
            1.. if rng.u32(..3) == 0 => old[rng.usize(..old.len())].0.clone(),
            _ => style.key(flags, rng),
        };
        let value = style.value(flags, rng);
        if !is_name(&key) {
            unless_refused(txn.put(db, &key, &value, WriteFlags::empty()))?;
        }
    }
    Ok(())
}

/// What the records of one change look like.
struct Style {
    integer_size: usize,
    distinct_keys: u32,
    key_prefix: usize,
    key_suffix: usize,
    value_size: usize,
}

impl Style {
    fn new(rng: &mut Rng) -> Style {
        Style {
            integer_size: rng.choice([4, 4, size_of::<usize>()]).unwrap(),
            distinct_keys: rng.choice([2, 40, u32::MAX, u32::MAX]).unwrap(),
            key_prefix: rng.choice([0, 0, 3, 200]).unwrap(),
            key_suffix: rng.choice([0, 0, 30, 300]).unwrap(),
            value_size: rng.choice([2, 8, 48, 120]).unwrap(),
        }
    }

    fn integer(&self, n: u32) -> Vec<u8> {
        match self.integer_size {
            4 => n.to_ne_bytes().to_vec(),
            _ => (n as usize).to_ne_bytes().to_vec(),
        }
    }

    fn key(&self, flags: Flags, rng: &mut Rng) -> Vec<u8> {
        let n = rng.u32(..self.distinct_keys);
        if flags.contains(Flags::INTEGER_KEY) {
            self.integer(n)
        } else if rng.u32(..50) == 0 {
            rng.choice(NAMES).unwrap().to_vec()
        } else {
            [
                vec![b'k'; self.key_prefix],
                n.to_string().into(),
                vec![0; self.key_suffix],
            ]
            .concat()
        }
    }

    fn value(&self, flags: Flags, rng: &mut Rng) -> Vec<u8> {
        let size = match rng.u32(..100) {
            _ if flags.contains(Flags::INTEGER_DUP) => return self.integer(rng.u32(..)),
            _ if flags.contains(Flags::DUP_FIXED) => self.value_size,
            0..3 => 0,
            3 if !flags.contains(Flags::DUP_SORT) => rng.choice([3000, 70_000]).unwrap(),
            4..30 => rng.usize(1..=self.value_size),
            _ => self.value_size,
        };
        let mut value = vec![0; size];
        rng.fill(&mut value[..size.min(16)]);
        value
    }
}
