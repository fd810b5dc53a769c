//! An application with comparators of its own, which nothing else is told.

use std::cell::Cell;
use std::cmp::Ordering;
use std::ffi::{CStr, CString, c_int};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ptr;

use aelmdb::cursor_op::{MDB_GET_BOTH, MDB_SET_KEY};
use aelmdb::{
    Cursor, Database, DatabaseFlags, Environment, EnvironmentFlags, RwTransaction, Transaction,
    WriteFlags,
};
use aelmdb_sys::MDB_val;
use fastrand::Rng;

use super::{MAX_DBS, Record, Site, open};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    Bytes,
    Descending,
    /// No relation to the bytes.
    Shuffled(u64),
    ShorterFirst,
    /// Different bytes can be equal.
    IgnoringCase,
    /// As bytes, but for the last two, which are a little-endian number.
    NumberAtEnd,
    /// As bytes, except that the few items which end in `zz` come first.
    RareFirst,
}

impl Rule {
    pub fn random(rng: &mut Rng) -> Rule {
        use Rule::*;
        let shuffled = Shuffled(rng.u64(..));
        let rules = [
            Bytes,
            Descending,
            shuffled,
            ShorterFirst,
            IgnoringCase,
            NumberAtEnd,
            RareFirst,
        ];
        rng.choice(rules).unwrap()
    }

    pub fn compare(self, a: &[u8], b: &[u8]) -> Ordering {
        let hash = |salt, item| BuildHasherDefault::<DefaultHasher>::new().hash_one((salt, item));
        let [head, other_head] = [a, b].map(|item| &item[..item.len().saturating_sub(2)]);
        let first = match self {
            Rule::Bytes => Ordering::Equal,
            Rule::Descending => b.cmp(a),
            Rule::Shuffled(salt) => hash(salt, a).cmp(&hash(salt, b)),
            Rule::ShorterFirst => a.len().cmp(&b.len()),
            Rule::IgnoringCase => return a.to_ascii_lowercase().cmp(&b.to_ascii_lowercase()),
            Rule::NumberAtEnd => head
                .cmp(other_head)
                .then(a.iter().rev().cmp(b.iter().rev())),
            Rule::RareFirst => b.ends_with(b"zz").cmp(&a.ends_with(b"zz")),
        };
        first.then(a.cmp(b))
    }
}

thread_local! {
    static RULES: Cell<[Rule; 2]> = const { Cell::new([Rule::Bytes; 2]) };
}

unsafe extern "C" fn compare<const RULE: usize>(a: *const MDB_val, b: *const MDB_val) -> c_int {
    // SAFETY: the engine passes two items that it can read, and the tests store no empty duplicate.
    let [a, b] =
        [a, b].map(|v| unsafe { std::slice::from_raw_parts((*v).mv_data.cast(), (*v).mv_size) });
    RULES.get()[RULE].compare(a, b) as c_int
}

const STILL_SET: c_int = 77;

/// Only a test calls it, with one item twice, to see that it is still set.
unsafe extern "C" fn forbidden(a: *const MDB_val, b: *const MDB_val) -> c_int {
    assert!(
        a == b,
        "the mirror has called a comparator of the application's"
    );
    STILL_SET
}

#[derive(Clone, Copy, Debug)]
pub struct Application {
    pub name: Option<&'static str>,
    pub flags: DatabaseFlags,
    /// For keys, and for duplicates.
    pub rules: [Rule; 2],
}

impl Application {
    /// Runs one transaction, and reopens the environment, which makes it forget the comparators.
    pub fn run(
        self,
        site: Site,
        commits: bool,
        work: impl FnOnce(&mut RwTransaction<'_>, Database),
    ) -> Site {
        let site = site.reopen(EnvironmentFlags::empty());
        site.env.grow_map(1 << 28).unwrap();
        let db = site.env.create_db(self.name, self.flags).unwrap();
        let mut txn = site.env.begin_rw_txn().unwrap();
        RULES.set(self.rules);
        // SAFETY: the transaction is live, and no other thread uses the environment.
        unsafe {
            aelmdb_sys::mdb_set_compare(txn.txn(), db.dbi(), Some(compare::<0>));
            aelmdb_sys::mdb_set_dupsort(txn.txn(), db.dbi(), Some(compare::<1>));
        }
        work(&mut txn, db);
        match commits {
            true => txn.commit().unwrap(),
            false => txn.abort(),
        }
        site.reopen(EnvironmentFlags::empty())
    }

    /// Lends the environment as a C program would that has set its comparators. Those may not
    /// expect the bytes that a mirror searches for, so here they end the process.
    pub fn lend(self, site: Site, work: impl FnOnce(&Site)) -> Site {
        let dir = site.close();
        let path = CString::new(dir.path().to_str().unwrap()).unwrap();
        let name = self.name.map(|name| CString::new(name).unwrap());
        let name = name.as_deref().map_or(ptr::null(), CStr::as_ptr);
        let (mut raw, mut txn, mut dbi) = (ptr::null_mut(), ptr::null_mut(), 0);
        // SAFETY: each handle is used after it is made, and the environment outlives its borrower.
        unsafe {
            use aelmdb_sys::*;
            assert_eq!(mdb_env_create(&mut raw), 0);
            mdb_env_set_maxdbs(raw, MAX_DBS);
            mdb_env_set_mapsize(raw, 1 << 28);
            mdb_env_allow_long_keys(raw);
            assert_eq!(mdb_env_open(raw, path.as_ptr(), MDB_NOSYNC, 0o600), 0);
            assert_eq!(mdb_txn_begin(raw, ptr::null_mut(), MDB_RDONLY, &mut txn), 0);
            let has_comparators = mdb_dbi_open(txn, name, 0, &mut dbi) == 0;
            if has_comparators {
                mdb_set_compare(txn, dbi, Some(forbidden));
                mdb_set_dupsort(txn, dbi, Some(forbidden));
            }
            assert_eq!(mdb_txn_commit(txn), 0);
            let env = Environment::from_raw(raw, ()).unwrap();
            let site = Site { env, dir };
            work(&site);
            let dir = site.close();
            if has_comparators && mdb_txn_begin(raw, ptr::null_mut(), MDB_RDONLY, &mut txn) == 0 {
                let mut nothing = MDB_val {
                    mv_size: 0,
                    mv_data: ptr::null_mut(),
                };
                assert_eq!(
                    mdb_cmp(txn, dbi, &raw mut nothing, &raw mut nothing),
                    STILL_SET
                );
                mdb_txn_abort(txn);
            }
            mdb_env_close(raw);
            let env = open(dir.path(), EnvironmentFlags::empty());
            Site { env, dir }
        }
    }

    pub fn has_duplicates(self) -> bool {
        self.flags.contains(DatabaseFlags::DUP_SORT)
    }

    /// The records, which must be in order, and each of which a search from the root must find.
    pub fn search_all(self, txn: &RwTransaction<'_>, db: Database) -> Vec<Record> {
        let records = Vec::from_iter(db.range(txn, ..).unwrap().map(Result::unwrap));
        let [keys, duplicates] = self.rules;
        assert!(records.is_sorted_by(|a, b| {
            let by_value = || duplicates.compare(a.1, b.1);
            keys.compare(a.0, b.0).then_with(by_value).is_lt()
        }));
        let op = if self.has_duplicates() {
            MDB_GET_BOTH
        } else {
            MDB_SET_KEY
        };
        let search = |(key, value): (&[u8], &[u8])| {
            let cursor = txn.open_ro_cursor(db).unwrap();
            let found = cursor.get(Some(key), Some(value), op);
            assert_eq!(found.map(|found| found.1), Ok(value), "{self:?}");
            (key.to_vec(), value.to_vec())
        };
        records.into_iter().map(search).collect()
    }
}

/// Items of one size if `size` is given. Few letters make neighbours alike, and equal but for case.
fn item(rng: &mut Rng, size: Option<usize>, padding: usize) -> Vec<u8> {
    let letters = (0..size.unwrap_or(rng.usize(3..9))).map(|_| rng.choice(*b"abcdABz").unwrap());
    let padding = std::iter::repeat_n(b'.', if size.is_some() { 0 } else { padding });
    padding.chain(letters).collect()
}

/// Removes and puts a random number of records.
pub fn change(app: Application, txn: &mut RwTransaction<'_>, db: Database, rng: &mut Rng) {
    let old = app.search_all(txn, db);
    let amount = |rng: &mut Rng| rng.choice([0, 1, 5, 60, 1500]).unwrap();
    let (start, stride) = (rng.usize(..=old.len()), rng.choice([1, 1, 7, 90]).unwrap());
    for (key, value) in old[start..].iter().step_by(stride).take(amount(rng)) {
        txn.del(db, key, Some(value)).unwrap();
    }
    let key_size = app.flags.contains(DatabaseFlags::INTEGER_KEY).then_some(4);
    let value_size = match app.flags {
        flags if flags.contains(DatabaseFlags::INTEGER_DUP) => Some(4),
        flags => flags
            .contains(DatabaseFlags::DUP_FIXED)
            .then_some(rng.choice([24, 40, 40]).unwrap()),
    };
    let [key_padding, value_padding] =
        [0; 2].map(|_| rng.choice([0, 0, 30, 30, 400, 1500]).unwrap());
    let old_keys = rng.choice([0, 2, old.len()]).unwrap().min(old.len());
    for _ in 0..if old.is_empty() { 2000 } else { amount(rng) } {
        let key = match old_keys > 0 && rng.u32(..4) > 0 {
            true => old[rng.usize(..old_keys) * (old.len() / old_keys)]
                .0
                .clone(),
            false => item(rng, key_size, key_padding),
        };
        let is_large = !app.has_duplicates() && rng.u32(..300) == 0;
        let value = item(
            rng,
            value_size,
            if is_large { 40_000 } else { value_padding },
        );
        put_if_it_fits(txn, db, &key, &value);
    }
}

/// Fixed values must have the size of the others of their key.
pub fn put_if_it_fits(txn: &mut RwTransaction<'_>, db: Database, key: &[u8], value: &[u8]) {
    match txn.put(db, &key, &value, WriteFlags::empty()) {
        Err(aelmdb::Error::BadValSize)
            if txn.db_flags(db).unwrap().contains(DatabaseFlags::DUP_FIXED) => {}
        outcome => outcome.unwrap(),
    }
}
