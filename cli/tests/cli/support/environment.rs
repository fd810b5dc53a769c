//! Ordinary LMDB environments, written and read as an application would.

use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::path::Path;
use std::time::Duration;
use std::{fs, thread};

use aelmdb::{Cursor, DatabaseFlags, Environment, EnvironmentFlags, Transaction, WriteFlags};
use aelmdb_sys as ffi;

use super::Sandbox;

pub type Records = Vec<(Vec<u8>, Vec<u8>)>;

pub struct App(pub Environment);

impl Sandbox {
    /// Opens or creates an environment: a single file if its name ends in `.mdb`.
    pub fn app(&self, name: &str) -> App {
        App::open(&self.path(name), EnvironmentFlags::NO_SYNC)
    }

    /// Has the environment `name`, whose database `users` holds `count` records of 100 bytes.
    pub fn with_users(self, name: &str, count: u32) -> Self {
        self.app(name)
            .put("users", (0..count).map(|n| (user(n), noise(n, 100))));
        self
    }

    #[track_caller]
    pub fn assert_mirrored(&self, source: &str, dest: &str) {
        assert!(self.path(dest).exists());
        let [source_holds, dest_holds] = [source, dest].map(|name| self.app(name).contents());
        assert!(source_holds == dest_holds, "{dest} differs from {source}");
        self.assert_sound(dest);
    }

    /// The higher of the two meta pages' versions: 1 for a file that stock LMDB opens.
    pub fn file_version(&self, name: &str) -> u32 {
        let file = self.data_file(name);
        let words = file
            .as_chunks()
            .0
            .iter()
            .map(|word| u32::from_ne_bytes(*word));
        let pairs = words.clone().zip(words.skip(1));
        let after_magic = pairs.filter(|(word, _)| *word == 0xbeef_c0de).take(2);
        after_magic.map(|(_, version)| version).max().unwrap()
    }
}

pub fn user(n: u32) -> String {
    format!("user{n:07}")
}

pub fn noise(seed: u32, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed.into()).fill(&mut bytes);
    bytes
}

impl App {
    pub fn open(path: &Path, mut flags: EnvironmentFlags) -> Self {
        match path.extension() {
            Some(_) => flags |= EnvironmentFlags::NO_SUB_DIR,
            None => fs::create_dir_all(path).unwrap(),
        }
        let mut builder = Environment::new();
        builder
            .set_flags(flags)
            .set_max_dbs(16)
            .set_map_size(64 << 20);
        Self(builder.open(path).unwrap())
    }

    /// Commits these records. The empty name is the unnamed database's.
    pub fn put<K: AsRef<[u8]>, V: AsRef<[u8]>>(
        &self,
        name: &str,
        records: impl IntoIterator<Item = (K, V)>,
    ) -> &Self {
        let name = Some(name).filter(|name| !name.is_empty());
        let db = self
            .0
            .open_db(name)
            .or_else(|_| self.0.create_db(name, DatabaseFlags::empty()));
        let (db, mut txn) = (db.unwrap(), self.0.begin_rw_txn().unwrap());
        for (key, value) in records {
            txn.put(db, &key, &value, WriteFlags::empty()).unwrap();
        }
        txn.commit().unwrap();
        self
    }

    pub fn delete(&self, name: &str, key: &str) -> &Self {
        let db = self.0.open_db(Some(name)).unwrap();
        self.0.with_rw_txn(|txn| txn.del(db, &key, None)).unwrap();
        self
    }

    /// One snapshot of all databases, with their flags.
    pub fn contents(&self) -> BTreeMap<Vec<u8>, (DatabaseFlags, Records)> {
        let mut databases = self.0.open_named_dbs().unwrap();
        let names: Vec<_> = databases.iter().map(|(name, _)| name.clone()).collect();
        databases.push((Vec::new(), self.0.open_db(None).unwrap()));
        let txn = self.0.following_growth(|| self.0.begin_ro_txn()).unwrap();
        let read = |(name, db): (Vec<u8>, _)| {
            let mut cursor = txn.open_ro_cursor(db).unwrap();
            let records = cursor.iter().map(Result::unwrap);
            let records = records.map(|(key, value)| (key.to_vec(), value.to_vec()));
            let records = records.filter(|(key, _)| !(name.is_empty() && names.contains(key)));
            let held = (txn.db_flags(db).unwrap(), records.collect());
            (name, held)
        };
        databases.into_iter().map(read).collect()
    }

    /// Whether a snapshot is held for longer than opening takes.
    pub fn holds_snapshot_steadily(&self) -> bool {
        (0..10).all(|_| {
            thread::sleep(Duration::from_millis(10));
            self.has_reader()
        })
    }

    /// Whether any process, living or dead, holds a snapshot.
    pub fn has_reader(&self) -> bool {
        unsafe extern "C" fn note(line: *const c_char, found: *mut c_void) -> c_int {
            // SAFETY: LMDB passes a C string, and the pointer to the flag below.
            let (line, found) = unsafe { (CStr::from_ptr(line), &mut *found.cast::<bool>()) };
            // A reader's line ends in its transaction's id, or in a dash while it has none.
            *found |= line
                .to_bytes()
                .trim_ascii()
                .last()
                .is_some_and(u8::is_ascii_digit);
            0
        }
        let mut found = false;
        // SAFETY: the environment is open, and `found` outlives the call.
        unsafe { ffi::mdb_reader_list(self.0.env(), Some(note), (&raw mut found).cast()) };
        found
    }
}
