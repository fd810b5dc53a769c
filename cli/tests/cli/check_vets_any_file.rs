use aelmdb::{DatabaseFlags, Environment, EnvironmentFlags, WriteFlags};

use crate::support::Sandbox;

const WORD: usize = size_of::<usize>();

/// Makes the plain LMDB file `x`, and returns its bytes and page size.
fn plain_file(sandbox: &Sandbox) -> (Vec<u8>, usize) {
    let env = Environment::new()
        .set_flags(EnvironmentFlags::NO_SUB_DIR | EnvironmentFlags::NO_SYNC)
        .set_max_dbs(1)
        .open(&sandbox.path("x"))
        .unwrap();
    let db = env.create_db(Some("a\nb"), DatabaseFlags::empty()).unwrap();
    env.with_rw_txn(|txn| {
        (0..2000).try_for_each(|n| txn.put(db, &format!("key {n:04}"), &"!", WriteFlags::empty()))
    })
    .unwrap();
    let page_size = env.stat().unwrap().page_size() as usize;
    drop(env);
    (std::fs::read(sandbox.path("x")).unwrap(), page_size)
}

fn middle_record(file: &[u8]) -> usize {
    let mut windows = file.windows(9);
    windows.position(|bytes| bytes == b"key 1000!").unwrap()
}

#[test]
fn a_zeroed_leaf_of_a_plain_database_is_found() {
    let sandbox = Sandbox::new();
    let (mut file, page_size) = plain_file(&sandbox);
    sandbox.assert_sound("x");
    let page = middle_record(&file) / page_size;
    file[page * page_size..][..page_size].fill(0);
    sandbox.write("x", &file);
    let report = sandbox.run("aelmdb check x").exits(1).stdout;
    let expected = format!("Damaged: database a\\nb: page {page}: the page's header is zeroed\n");
    assert!(report.starts_with(&expected), "{report}");
}

/// Listing the databases or opening a store first would crash on some of these.
#[test]
fn no_page_is_trusted_before_it_is_checked() {
    let sandbox = Sandbox::with_stores(0..50, 0..0);
    let (_, page_size) = plain_file(&sandbox);
    let sound = sandbox.data_file("a");
    let mut found = 0;
    for page in 2..sound.len() / page_size {
        let mut file = sound.clone();
        file[page * page_size..][WORD + 4..page_size].fill(0xfe);
        sandbox.write("a/data.mdb", file);
        let script = "aelmdb check a; test $? -le 1";
        found += usize::from(sandbox.run(script).succeeds().stdout.contains("Damaged"));
    }
    // At least the unnamed database, the records and the index.
    assert!(found >= 3, "{found}");
}

#[test]
fn another_order_names_the_option_that_accepts_it() {
    let sandbox = Sandbox::new();
    let (mut file, _) = plain_file(&sandbox);
    let at = middle_record(&file);
    file[at] = b'z';
    sandbox.write("x", &file);
    let report = sandbox.run("aelmdb check x").exits(1).stdout;
    assert!(report.starts_with("Out of order: database"), "{report}");
    assert!(report.contains("--any-order"), "{report}");
    sandbox.run("aelmdb check x --any-order").succeeds();
}

#[test]
fn a_lost_page_is_told_apart_from_damage() {
    let sandbox = Sandbox::new();
    let (mut file, page_size) = plain_file(&sandbox);
    // The second commit is in meta page 0. Its last page follows the records of two databases.
    let last_page_at = WORD + 16 + 2 * WORD + 2 * (8 + 5 * WORD);
    let last_page: &mut [u8; WORD] = file[last_page_at..].first_chunk_mut().unwrap();
    let lost = usize::from_ne_bytes(*last_page) + 1;
    *last_page = lost.to_ne_bytes();
    file.resize((lost + 1) * page_size, 0);
    sandbox.write("x", &file);
    let report = sandbox.run("aelmdb check x").exits(1).stdout;
    let expected = format!("Leaked: file: page {lost}: ");
    assert!(report.starts_with(&expected), "{report}");
}
