//! The C tests damage files in every way. These see that each outcome reaches Rust whole.

use std::fs;
use std::path::Path;

use aelmdb::integrity::{FileError, KeyOrder, Place, Summary};
use aelmdb::rsos::{Entries, Schema};
use aelmdb::{DatabaseFlags, Environment, EnvironmentFlags, WriteFlags};

const NAME: &str = "caf\u{e9}\x1b[2J";

/// Writes a file, and returns its bytes and page size.
fn write(dir: &Path) -> (Vec<u8>, usize) {
    let env = Environment::new()
        .set_flags(EnvironmentFlags::NO_SYNC)
        .set_max_dbs(2)
        .open(dir)
        .unwrap();
    let plain = env.create_db(Some(NAME), DatabaseFlags::empty()).unwrap();
    let schema = Schema::<Entries>::new();
    env.create_agg_db(Some("counted"), DatabaseFlags::empty(), schema)
        .unwrap();
    env.with_rw_txn(|txn| {
        (0..5000)
            .try_for_each(|n| txn.put(plain, &format!("key {n:04}"), &"!", WriteFlags::empty()))
    })
    .unwrap();
    let page_size = env.stat().unwrap().page_size() as usize;
    drop(env);
    (fs::read(dir.join("data.mdb")).unwrap(), page_size)
}

/// Checks with no room for a named database's handle.
fn check(dir: &Path, file: &[u8], order: KeyOrder) -> Result<Summary, FileError> {
    fs::write(dir.join("data.mdb"), file).unwrap();
    let mut options = Environment::new();
    let env = options.set_flags(EnvironmentFlags::READ_ONLY).open(dir)?;
    env.check_file(order)
}

fn find(file: &[u8], record: &[u8]) -> usize {
    let mut windows = file.windows(record.len());
    windows.position(|bytes| bytes == record).unwrap()
}

#[test]
fn a_sound_file_is_summed_up() {
    let dir = tempfile::tempdir().unwrap();
    let (file, page_size) = write(dir.path());
    let summary = check(dir.path(), &file, KeyOrder::ByFlags).unwrap();
    assert_eq!((summary.databases, summary.with_aggregates), (2, 1));
    assert!(summary.free_pages > 0);
    let pages = summary.used_pages + summary.free_pages;
    assert!(pages as usize * page_size <= file.len());
}

#[test]
fn a_zeroed_leaf_is_named_with_its_database() {
    let dir = tempfile::tempdir().unwrap();
    let (mut file, page_size) = write(dir.path());
    let page = find(&file, b"key 2500!") / page_size;
    file[page * page_size..][..page_size].fill(0);
    let Err(FileError::Damaged(fault)) = check(dir.path(), &file, KeyOrder::Any) else {
        panic!("the damage was missed");
    };
    assert_eq!(fault.place, Place::Named(NAME.into()));
    assert_eq!(
        fault.to_string(),
        format!("database caf\u{e9}\\u{{1b}}[2J: page {page}: the page's header is zeroed")
    );
}

#[test]
fn another_order_names_the_option_that_accepts_it() {
    let dir = tempfile::tempdir().unwrap();
    let (mut file, _) = write(dir.path());
    let at = find(&file, b"key 2500!");
    file[at] = b'z';
    let error = check(dir.path(), &file, KeyOrder::ByFlags).unwrap_err();
    assert!(matches!(error, FileError::OutOfOrder(_)), "{error}");
    assert!(error.to_string().ends_with("KeyOrder::Any"), "{error}");
    check(dir.path(), &file, KeyOrder::Any).unwrap();
}
