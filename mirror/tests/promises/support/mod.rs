//! Environments, their contents as plain values, and sessions between them.

pub mod application;
pub mod random;
pub mod wire;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{io, thread};

use aelmdb::integrity::KeyOrder;
use aelmdb::rsos::StoredSchema;
use aelmdb::{Database, DatabaseFlags, Environment, EnvironmentFlags, Transaction, WriteFlags};
use aelmdb_mirror::{Request, Result, Role, Session, Summary};
use tempfile::TempDir;

pub type Name = Option<Vec<u8>>;
pub type Record = (Vec<u8>, Vec<u8>);

#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    pub flags: DatabaseFlags,
    pub schema: Option<StoredSchema>,
    pub records: Vec<Record>,
}

pub type Contents = BTreeMap<Name, Table>;

/// An environment in a directory of its own.
pub struct Site {
    pub env: Environment,
    pub dir: TempDir,
}

pub const MAX_DBS: u32 = 10;

pub fn open(path: &Path, flags: EnvironmentFlags) -> Environment {
    let mut builder = Environment::new();
    builder
        .set_max_dbs(MAX_DBS)
        .allow_long_keys()
        .set_flags(flags | EnvironmentFlags::NO_SYNC);
    builder.open(path).unwrap()
}

impl Site {
    pub fn new() -> Site {
        let dir = tempfile::tempdir().unwrap();
        let env = open(dir.path(), EnvironmentFlags::empty());
        Site { env, dir }
    }

    /// With the database "data", in which keys 0 to `count` have values of 100 bytes.
    pub fn filled(count: u32) -> Site {
        let site = Site::new();
        site.put("data", (0..count).map(|n| (key(n), vec![n as u8; 100])));
        site
    }

    pub fn reopen(self, flags: EnvironmentFlags) -> Site {
        let Site { env, dir } = self;
        drop(env);
        let env = open(dir.path(), flags);
        Site { env, dir }
    }

    pub fn db(&self, name: &str) -> Database {
        self.env
            .create_db(Some(name), DatabaseFlags::empty())
            .unwrap()
    }

    pub fn put(&self, name: &str, records: impl IntoIterator<Item = Record>) {
        let (db, records) = (self.db(name), Vec::from_iter(records));
        let write = self.env.with_rw_txn(|txn| {
            records
                .iter()
                .try_for_each(|(key, value)| txn.put(db, key, value, WriteFlags::empty()))
        });
        write.unwrap();
    }

    pub fn track(&self, name: &str) {
        let db = self.db(name);
        self.env.with_rw_txn(|txn| db.track(txn)).unwrap();
    }

    pub fn contents(&self) -> Contents {
        contents(&self.env)
    }

    /// Closes the environment, and leaves its files.
    pub fn close(self) -> TempDir {
        self.dir
    }

    pub fn check(&self) {
        self.env.check_file(KeyOrder::ByFlags).unwrap();
    }

    pub fn file(&self) -> Vec<u8> {
        std::fs::read(self.dir.path().join("data.mdb")).unwrap()
    }

    pub fn last_commit(&self) -> usize {
        self.env.info().unwrap().last_txnid()
    }
}

/// Read without the crate under test.
pub fn contents(env: &Environment) -> Contents {
    let named = env.open_named_dbs().unwrap();
    let unnamed = env.open_db(None).unwrap();
    let txn = env.begin_ro_txn().unwrap();
    let read = |db: Database| Table {
        flags: txn.db_flags(db).unwrap(),
        schema: db.schema(&txn).unwrap(),
        records: (db.range(&txn, ..).unwrap().map(|record| record.unwrap()))
            .map(|(key, value)| (key.to_vec(), value.to_vec()))
            .collect(),
    };
    let mut contents: Contents = named
        .into_iter()
        .map(|(name, db)| (Some(name), read(db)))
        .collect();
    let mut table = read(unnamed);
    table
        .records
        .retain(|(key, _)| !contents.contains_key(&Some(key.clone())));
    contents.insert(None, table);
    contents
}

/// Sixteen bytes that sort in no relation to `n`.
pub fn key(n: u32) -> Vec<u8> {
    fastrand::Rng::with_seed(n.into())
        .u128(..)
        .to_le_bytes()
        .to_vec()
}

/// Runs both ends of a session over pipes. `request.role` decides which of them starts.
pub fn converse<S: Send, D>(
    request: Request,
    source: impl FnOnce(&mut Session<'_>) -> Result<S> + Send,
    destination: impl FnOnce(&mut Session<'_>) -> Result<D>,
) -> (Result<S>, Result<D>) {
    let (from_source, to_destination) = io::pipe().unwrap();
    let (from_destination, to_source) = io::pipe().unwrap();
    let begin = |role, input, output| match request.role == role {
        true => Session::start(input, output, request.clone()),
        false => Session::accept(input, output),
    };
    thread::scope(|scope| {
        let source =
            scope.spawn(|| source(&mut begin(Role::Source, from_destination, to_destination)?));
        let session = begin(Role::Destination, from_source, to_source);
        let destination = session.and_then(|mut session| destination(&mut session));
        (source.join().unwrap(), destination)
    })
}

/// A pull that may overwrite.
pub fn pull() -> Request {
    let mut request = Request::new(Role::Destination);
    request.overwrite = true;
    request
}

pub fn try_mirror(
    source: &Site,
    destination: &Site,
    request: Request,
) -> (Result<Summary>, Result<Summary>) {
    converse(
        request,
        |end| end.send(&source.env),
        |end| end.receive(&destination.env),
    )
}

/// Mirrors everything, and checks that the result is equal and sound.
pub fn mirror(source: &Site, destination: &Site) -> Summary {
    let (sent, received) = try_mirror(source, destination, pull());
    let summary = received.unwrap();
    assert_eq!(counts(&sent.unwrap()), counts(&summary));
    assert!(destination.contents() == source.contents());
    destination.check();
    summary
}

pub fn counts(summary: &Summary) -> [u64; 4] {
    [
        summary.added,
        summary.removed,
        summary.changed,
        summary.databases,
    ]
}

pub fn bytes(summary: &Summary) -> u64 {
    summary.bytes_sent + summary.bytes_received
}

/// A path at which nothing is yet, in a directory of its own.
pub struct Vacancy {
    pub path: PathBuf,
    pub parent: TempDir,
}

impl Vacancy {
    pub fn new() -> Vacancy {
        let parent = tempfile::tempdir().unwrap();
        let path = parent.path().join("replica");
        Vacancy { path, parent }
    }

    /// Those of the environment that is there by now.
    pub fn contents(&self) -> Contents {
        contents(&open(&self.path, EnvironmentFlags::READ_ONLY))
    }

    pub fn is_untouched(&self) -> bool {
        self.parent.path().read_dir().unwrap().next().is_none()
    }
}
