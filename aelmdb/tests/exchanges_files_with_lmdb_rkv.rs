//! Files pass between this crate and the published `lmdb-rkv`, which brings its own LMDB.

use std::path::Path;

use aelmdb::rsos::{Entries, Schema};

#[cfg(target_os = "linux")]
#[path = "api/processes.rs"]
mod processes;

type Dump = Vec<(Vec<u8>, Vec<u8>)>;

/// Each database's name and the bits of its flags.
const DATABASES: [(&str, u32); 4] = [
    ("plain", 0),
    ("dups", 0x04),
    ("fixed", 0x14),
    ("ints", 0x08),
];

fn records(name: &str, numbers: std::ops::Range<u32>) -> Dump {
    let record = |n: u32| match name {
        "plain" => (
            n.to_be_bytes().to_vec(),
            vec![n as u8; n as usize * 37 % 6000],
        ),
        "ints" => (n.to_ne_bytes().to_vec(), vec![n as u8]),
        _ => ((n / 700).to_be_bytes().to_vec(), n.to_be_bytes().to_vec()),
    };
    numbers.map(record).collect()
}

/// The same source text, compiled against each crate.
macro_rules! program {
    ($name:ident, $krate:ident) => {
        mod $name {
            use $krate::{Cursor, DatabaseFlags, Environment, Result, Transaction, WriteFlags};

            use super::*;

            pub fn open(path: &Path) -> Result<Environment> {
                Environment::new()
                    .set_max_dbs(4)
                    .set_map_size(1 << 26)
                    .open(path)
            }

            pub fn write(path: &Path, numbers: std::ops::Range<u32>) {
                let env = open(path).unwrap();
                for (name, bits) in DATABASES {
                    let flags = DatabaseFlags::from_bits(bits).unwrap();
                    let db = env.create_db(Some(name), flags).unwrap();
                    let mut txn = env.begin_rw_txn().unwrap();
                    for (key, value) in records(name, numbers.clone()) {
                        txn.put(db, &key, &value, WriteFlags::empty()).unwrap();
                    }
                    txn.commit().unwrap();
                }
            }

            pub fn expect(path: &Path, count: u32) {
                let env = open(path).unwrap();
                for (name, bits) in DATABASES {
                    let db = env.open_db(Some(name)).unwrap();
                    assert_eq!(env.get_db_flags(db).unwrap().bits(), bits);
                    let txn = env.begin_ro_txn().unwrap();
                    let mut cursor = txn.open_ro_cursor(db).unwrap();
                    let found = cursor.iter().map(Result::unwrap);
                    let found: Dump = found.map(|(k, v)| (k.to_vec(), v.to_vec())).collect();
                    assert!(found == records(name, 0..count), "{name} differs");
                    assert!(found.iter().all(|(key, _)| txn.get(db, key).is_ok()));
                }
            }
        }
    };
}
program!(ours, aelmdb);
program!(theirs, lmdb);

#[test]
fn each_reads_and_extends_what_the_other_wrote() {
    let [first, second] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    theirs::write(first.path(), 0..1000);
    ours::expect(first.path(), 1000);
    ours::write(first.path(), 1000..2000);
    theirs::expect(first.path(), 2000);

    ours::write(second.path(), 0..1000);
    theirs::expect(second.path(), 1000);
    theirs::write(second.path(), 1000..2000);
    ours::expect(second.path(), 2000);
}

#[test]
fn it_refuses_a_file_only_while_that_has_aggregates() -> aelmdb::Result<()> {
    let dir = tempfile::tempdir().unwrap();
    theirs::write(dir.path(), 0..2000);

    let env = ours::open(dir.path())?;
    let db = env.open_db(Some("dups"))?;
    let counted = env.with_rw_txn(|txn| db.convert(txn, Schema::<Entries>::new()))?;
    assert_eq!(
        counted
            .view(&env.begin_ro_txn()?)?
            .rank(2u32.to_be_bytes())?,
        1400
    );
    drop(env);
    assert_eq!(
        theirs::open(dir.path()).unwrap_err(),
        lmdb::Error::VersionMismatch
    );

    let env = ours::open(dir.path())?;
    let db = env.open_db(Some("dups"))?;
    env.with_rw_txn(|txn| db.convert_to_plain(txn))?;
    drop(env);
    theirs::expect(dir.path(), 2000);
    Ok(())
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_that_it_has_open_takes_our_writes_but_no_aggregates() -> aelmdb::Result<()> {
    use lmdb::{Cursor, Transaction};

    let dir = tempfile::tempdir().unwrap();
    let program = processes::OtherProcess::start(dir.path(), |path| {
        theirs::write(path, 0..100);
        let env = theirs::open(path).unwrap();
        let db = env.open_db(Some("plain")).unwrap();
        let count = |txn: lmdb::RoTransaction| txn.open_ro_cursor(db).unwrap().iter().count();
        let snapshot = env.begin_ro_txn().unwrap();
        processes::pause();
        assert_eq!(count(snapshot), 100);
        assert_eq!(count(env.begin_ro_txn().unwrap()), 200);
        Ok(())
    });
    ours::write(dir.path(), 100..200);

    let env = ours::open(dir.path())?;
    let db = env.open_db(Some("dups"))?;
    let convert = || env.with_rw_txn(|txn| db.convert(txn, Schema::<Entries>::new()).map(drop));
    let refusal = convert().unwrap_err();
    assert_eq!(refusal, aelmdb::Error::NOT_ALONE);
    assert!(refusal.to_string().contains("Another process"));
    program.finish();
    convert()
}

#[test]
fn errors_read_the_same() {
    for code in (-30799..=-30780).chain([2, 13, 22]) {
        let (ours, theirs) = (
            aelmdb::Error::from_err_code(code),
            lmdb::Error::from_err_code(code),
        );
        assert_eq!(format!("{ours:?}"), format!("{theirs:?}"));
        assert_eq!(ours.to_err_code(), code);
        // The engine words a few of its messages afresh, but each starts with the same name.
        let name = |message: String| message.split(':').next().map(str::to_owned);
        assert_eq!(name(ours.to_string()), name(theirs.to_string()));
    }
}
