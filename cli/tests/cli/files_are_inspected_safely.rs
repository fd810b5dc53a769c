use std::fs;

use aelmdb::rsos::{Entries, Schema};
use aelmdb::{DatabaseFlags, Environment, EnvironmentFlags, Transaction, WriteFlags};
use aelmdb_negentropy::{Record, Storage, VectorStorage};
use serde_json::json;

use crate::support::{EPOCH, Sandbox, event, id, id_bytes, in_order, lines, row, time};

const READING: [&str; 6] = [
    "stat x",
    "check x",
    "export x",
    "diff x a",
    "diff a x",
    "diff a --via 'aelmdb serve x'",
];
const WRITING: [&str; 4] = [
    "import x -",
    "sync x a",
    "sync a x",
    "sync a --via 'aelmdb serve x'",
];

fn record(n: u64) -> Record {
    Record::new(time(n), id_bytes(n)).unwrap()
}

#[test]
fn stat_describes_a_store() {
    let sandbox = Sandbox::with_stores(0..500, 0..0);
    let stat = sandbox.stat("a");
    let fingerprint = VectorStorage::from_iter((0..500).map(record))
        .fingerprint()
        .unwrap();
    assert_eq!(stat["records"], 500);
    assert_eq!(
        (&stat["oldest"], &stat["newest"]),
        (&EPOCH.into(), &time(499).into())
    );
    assert_eq!(
        stat["fingerprint"],
        const_hex::encode(fingerprint.as_bytes())
    );
    assert_eq!(stat["file_bytes"], sandbox.data_file("a").len());
    assert_eq!(sandbox.stat("b")["oldest"], json!(null));
}

/// Stores of this release must open for ever, so the layout is spelled out here once more.
#[test]
fn a_store_has_the_documented_layout() {
    let sandbox = Sandbox::with_stores(0..1, 0..0);
    sandbox.import("a", row(1)).succeeds();
    let env = Environment::new()
        .set_max_dbs(2)
        .open(&sandbox.path("a"))
        .unwrap();
    let [records, ids] = ["records", "ids"].map(|name| env.open_db(Some(name)).unwrap());
    let txn = env.begin_ro_txn().unwrap();
    for (n, payload) in [(0, event(0)), (1, String::new())] {
        let (timestamp, id) = (time(n).to_be_bytes(), id_bytes(n));
        assert_eq!(
            txn.get(records, &[&timestamp[..], &id].concat()).unwrap(),
            payload.as_bytes()
        );
        assert_eq!(txn.get(ids, &id).unwrap(), timestamp);
    }
}

#[test]
fn any_lmdb_file_can_be_inspected_but_not_written() {
    let sandbox = Sandbox::with_stores(0..1, 0..0);
    let mut options = Environment::new();
    options
        .set_max_dbs(100)
        .set_flags(EnvironmentFlags::NO_SUB_DIR | EnvironmentFlags::NO_SYNC);
    let env = options.open(&sandbox.path("x")).unwrap();
    let unnamed = env.open_db(None).unwrap();
    env.with_rw_txn(|txn| txn.put(unnamed, &"no database", &[0; 48], WriteFlags::empty()))
        .unwrap();
    assert_eq!(
        sandbox.stat("x")["databases"],
        json!([{"name": null, "entries": 1, "depth": 1, "aggregates": false}])
    );
    sandbox.assert_sound("x");

    for n in 0..99 {
        env.create_db(Some(&format!("plain {n}")), DatabaseFlags::DUP_SORT)
            .unwrap();
    }
    env.create_agg_db(
        Some("counted"),
        DatabaseFlags::empty(),
        Schema::<Entries>::new(),
    )
    .unwrap();
    let check = sandbox.run("aelmdb check --json x").json();
    assert_eq!(
        (&check["databases"], &check["with_aggregates"]),
        (&101.into(), &1.into())
    );

    drop(env);
    let before = fs::read(sandbox.path("x")).unwrap();
    for command in WRITING {
        sandbox
            .run(&format!("aelmdb {command}"))
            .fails_with("not a store");
    }
    assert!(fs::read(sandbox.path("x")).unwrap() == before);
}

#[test]
fn reading_never_creates_a_store() {
    let sandbox = Sandbox::with_stores(0..1, 0..0);
    for command in READING {
        sandbox
            .run(&format!("aelmdb {command}"))
            .fails_with("no store at x");
        assert_eq!(sandbox.listing("."), ["a", "b"]);
        sandbox
            .run(&format!("mkdir x; aelmdb {command}"))
            .fails_with("no store at x");
        fs::remove_dir(sandbox.path("x")).unwrap();
    }
}

#[test]
fn empty_truncated_and_foreign_files_are_refused_and_left_alone() {
    let sandbox = Sandbox::with_stores(0..500, 0..0);
    let whole = sandbox.data_file("a");
    let foreign = lines(0..100, event);
    fs::create_dir(sandbox.path("x")).unwrap();
    for (contents, cause) in [
        (&[][..], "is empty"),
        (&whole[..100], "truncated"),
        (&whole[..whole.len() / 2], "truncated"),
        (foreign.as_bytes(), "not an LMDB file"),
    ] {
        sandbox.write("x/data.mdb", contents);
        for command in READING.iter().chain(&WRITING) {
            sandbox.run(&format!("aelmdb {command}")).fails_with(cause);
            assert!(sandbox.data_file("x") == contents, "{command}");
        }
    }

    sandbox.write("events.jsonl", foreign);
    sandbox
        .run("aelmdb stat events.jsonl")
        .fails_with("aelmdb import STORE events.jsonl");
    assert_eq!(sandbox.listing("."), ["a", "b", "events.jsonl", "x"]);
}

#[test]
fn check_finds_a_wrong_aggregate_and_an_export_mends_it() {
    let sandbox = Sandbox::with_stores(0..2000, 0..0);
    // A changed id no longer adds up to the sums above it.
    let mut file = sandbox.data_file("a");
    let key = record(1000);
    let start = file
        .windows(40)
        .position(|window| window == key.key())
        .unwrap();
    file[start + 39] ^= 1;
    sandbox.write("a/data.mdb", file);

    let report = sandbox.run("aelmdb check a").exits(1).stdout;
    assert!(report.contains("database records: page "), "{report}");
    sandbox
        .run("aelmdb export a | aelmdb import b -")
        .succeeds();
    assert!(sandbox.export("b") == in_order(0..2000, event));
}

#[test]
fn check_finds_an_index_or_a_payload_that_disagrees() {
    let stray_key = record(77);
    for (db, key, value, fault) in [
        ("ids", &id_bytes(3)[..], &[0; 8][..], id(3)),
        ("ids", &id_bytes(77), &[0; 8], "6 ids for 5 records".into()),
        ("records", stray_key.key(), b"", id(77)),
        (
            "records",
            record(3).key(),
            event(4).as_bytes(),
            "another record".into(),
        ),
    ] {
        let sandbox = Sandbox::with_stores(0..5, 0..0);
        let env = Environment::new()
            .set_max_dbs(1)
            .open(&sandbox.path("a"))
            .unwrap();
        let db = env.open_db(Some(db)).unwrap();
        env.with_rw_txn(|txn| txn.put(db, &key, &value, WriteFlags::empty()))
            .unwrap();
        let report = sandbox.run("aelmdb check a").exits(1).stdout;
        assert!(report.contains(&fault), "{report}");
    }
}

#[test]
fn a_data_file_is_opened_with_the_lock_file_that_its_program_uses() {
    let sandbox = Sandbox::new().with_users("usual", 10);
    fs::create_dir(sandbox.path("single")).unwrap();
    let sandbox = sandbox.with_users("single/data.mdb", 10);
    sandbox
        .run("ln -s single/data.mdb link.mdb && ln -s usual/data.mdb other.mdb")
        .succeeds();
    for path in [
        "single",
        "single/data.mdb",
        "link.mdb",
        "usual/data.mdb",
        "other.mdb",
    ] {
        sandbox.run(&format!("aelmdb track {path}")).succeeds();
        assert_eq!(sandbox.listing("single"), ["data.mdb", "data.mdb-lock"]);
        assert_eq!(sandbox.listing("usual"), ["data.mdb", "lock.mdb"]);
        assert_eq!(
            sandbox.listing("."),
            ["link.mdb", "other.mdb", "single", "usual"]
        );
    }

    sandbox.write("usual/data.mdb-lock", "");
    sandbox
        .run("aelmdb stat usual/data.mdb")
        .fails_with("two lock files");
    sandbox.run("aelmdb stat usual").succeeds();
}
