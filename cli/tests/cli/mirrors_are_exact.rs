use std::cmp::Ordering;
use std::ffi::c_int;
use std::slice;

use aelmdb::{DatabaseFlags, EnvironmentFlags, Transaction, WriteFlags};
use aelmdb_sys as ffi;
use serde_json::Value;

use crate::support::Sandbox;
use crate::support::environment::{App, noise, user};

/// The three ways to mirror, as the arguments and the directories that they name.
const WAYS: [(&str, &str, &str); 3] = [
    ("app copy", "app", "copy"),
    ("app host:copy", "app", "host/copy"),
    ("host:app copy", "host/app", "copy"),
];

const FORMAT_1: u32 = 0x4145_0001;
const FORMAT_2: u32 = 0x4145_0002;

fn counts(summary: &Value) -> [u64; 3] {
    ["added", "changed", "removed"].map(|field| summary[field].as_u64().unwrap())
}

fn traffic(summary: &Value) -> u64 {
    summary["bytes_sent"].as_u64().unwrap() + summary["bytes_received"].as_u64().unwrap()
}

fn digests(sandbox: &Sandbox, name: &str) -> Vec<Value> {
    let stat = sandbox.stat(name);
    stat["databases"]
        .as_array()
        .unwrap()
        .iter()
        .map(|db| db["digest"].clone())
        .collect()
}

#[test]
fn a_plain_file_is_mirrored_as_it_is_and_the_bytes_follow_the_difference() {
    for (arguments, source, dest) in WAYS {
        let sandbox = Sandbox::new().with_hosts().with_users(source, 5000);
        let mirror = || {
            sandbox
                .run(&format!("aelmdb mirror --json {arguments}"))
                .json()
        };
        let app = sandbox.app(source);
        let flags = DatabaseFlags::DUP_SORT | DatabaseFlags::REVERSE_KEY;
        app.0.create_db(Some("tags"), flags).unwrap();
        app.put("tags", [("a", "1"), ("a", "2")])
            .put("films", [("long", noise(0, 200_000))]);
        drop(app);
        assert_eq!(counts(&mirror()), [5003, 0, 0]);

        sandbox
            .app(source)
            .put(
                "users",
                [
                    (user(7), "changed"),
                    (user(9999), "new"),
                    (user(9998), "new"),
                ],
            )
            .delete("users", &user(4000))
            .delete("tags", "a");
        let before = sandbox.data_file(source);
        let second = mirror();
        assert_eq!(counts(&second), [2, 1, 3]);
        assert!(
            traffic(&second) < 10_000 && second["rounds"].as_u64() > Some(1),
            "{second}"
        );
        assert!(sandbox.data_file(source) == before);
        assert_eq!(sandbox.file_version(dest), 1);
        sandbox.assert_mirrored(source, dest);
        assert_eq!(counts(&mirror()), [0, 0, 0]);
    }
}

#[test]
fn a_mirror_takes_and_gives_up_its_sources_digests() {
    for (arguments, source, dest) in WAYS {
        let sandbox = Sandbox::new().with_hosts().with_users(source, 500);
        let mirror = || {
            sandbox
                .run(&format!("aelmdb mirror --json {arguments}"))
                .json()
        };
        mirror();
        sandbox.run(&format!("aelmdb track {source}")).succeeds();
        assert_eq!(counts(&mirror()), [0, 0, 0]);
        // Equal digests show that the secret came too.
        let first = digests(&sandbox, source);
        assert!(first[0].is_string() && digests(&sandbox, dest) == first);
        assert_eq!(sandbox.file_version(dest), FORMAT_2);

        sandbox.app(source).put("users", [(user(1), "changed")]);
        assert_ne!(digests(&sandbox, source), first);
        assert_eq!(counts(&mirror()), [0, 1, 0]);
        assert_eq!(digests(&sandbox, dest), digests(&sandbox, source));

        sandbox.run(&format!("aelmdb untrack {source}")).succeeds();
        mirror();
        assert_eq!(sandbox.file_version(dest), 1);
        sandbox.assert_mirrored(source, dest);
    }
}

#[test]
fn the_mirror_of_a_store_is_a_store() {
    let sandbox = Sandbox::with_stores(0..300, 0..0);
    sandbox.run("aelmdb mirror a copy").succeeds();
    assert_eq!(sandbox.export("copy"), sandbox.export("a"));
    assert_eq!(sandbox.file_version("copy"), FORMAT_1);
}

#[test]
fn swapped_arguments_do_not_destroy_the_original() {
    let sandbox = Sandbox::new().with_hosts().with_users("app", 10);
    sandbox.run("aelmdb mirror app copy").succeeds();
    sandbox.app("app").put("users", [("newer", "")]);
    let original = (sandbox.data_file("app"), sandbox.listing("app"));
    for swapped in [
        "copy app",
        "copy host:../app",
        "host:../copy app",
        "copy app/data.mdb",
    ] {
        sandbox
            .run(&format!("aelmdb mirror {swapped}"))
            .fails_with("--overwrite");
    }
    sandbox
        .run("aelmdb mirror --overwrite app ./app")
        .fails_with("the same");
    sandbox
        .run("aelmdb mirror --overwrite --db none copy app")
        .fails_with("none");
    sandbox
        .run("aelmdb mirror --overwrite host:none app")
        .fails_with("no LMDB environment at none");
    assert!((sandbox.data_file("app"), sandbox.listing("app")) == original);

    sandbox
        .run("aelmdb mirror --overwrite copy app && aelmdb mirror copy app")
        .succeeds();
    sandbox.assert_mirrored("copy", "app");
    sandbox
        .run("rm app/data.mdb-mirror; aelmdb mirror copy app")
        .fails_with("--overwrite");
}

#[test]
fn an_empty_environment_becomes_a_mirror_only_if_the_run_succeeds() {
    let sandbox = Sandbox::new().with_users("app", 10);
    sandbox.app("copy");
    sandbox
        .run("aelmdb mirror --db none app copy")
        .fails_with("none");
    assert_eq!(sandbox.listing("copy"), ["data.mdb", "lock.mdb"]);
    sandbox
        .run("aelmdb mirror app copy && aelmdb mirror app copy")
        .succeeds();
    sandbox.assert_mirrored("app", "copy");
}

#[test]
fn db_narrows_the_mirror_and_what_it_may_replace_later() {
    let sandbox = Sandbox::new().with_users("app", 10);
    sandbox.app("app").put("orders", [("theirs", "")]);
    sandbox
        .app("other")
        .put("orders", [("ours", "")])
        .put("users", [("old", "")]);
    let orders = sandbox.app("other").contents().remove(&b"orders"[..]);

    let summary = sandbox
        .run("aelmdb mirror --json --overwrite --db users app other")
        .json();
    assert_eq!(counts(&summary), [10, 0, 1]);
    sandbox.run("aelmdb mirror --db users app other").succeeds();
    sandbox
        .run("aelmdb mirror --db orders app other")
        .fails_with("--overwrite");
    sandbox
        .run("aelmdb mirror app other")
        .fails_with("--overwrite");
    assert_eq!(
        sandbox.app("other").contents().remove(&b"orders"[..]),
        orders
    );
}

#[test]
fn a_mirror_that_began_with_db_does_not_claim_the_other_databases() {
    for is_there in [false, true] {
        let sandbox = Sandbox::new().with_users("app", 10);
        let app = sandbox.app("app");
        app.put("orders", [("theirs", "")])
            .put("films", [("a", "")]);
        if is_there {
            sandbox.app("copy");
        }
        // A database that the mirror lacks can be added, since that replaces nothing.
        sandbox
            .run("aelmdb mirror --db users app copy && aelmdb mirror --db films app copy")
            .succeeds();
        for own in ["", "orders"] {
            sandbox.app("copy").put(own, [("ours", "")]);
            let before = sandbox.app("copy").contents();
            for options in [format!("--db '{own}'"), String::new()] {
                sandbox
                    .run(&format!("aelmdb mirror {options} app copy"))
                    .fails_with("--overwrite");
            }
            sandbox
                .run("aelmdb mirror --db users --db films app copy")
                .succeeds();
            assert!(sandbox.app("copy").contents() == before);
        }
        sandbox
            .run("aelmdb mirror --db users app whole && aelmdb mirror app whole")
            .succeeds();
        drop(app);
        sandbox.assert_mirrored("app", "whole");
    }
}

#[test]
fn a_dry_run_counts_and_changes_nothing() {
    let sandbox = Sandbox::new()
        .with_hosts()
        .with_users("app", 10)
        .with_users("other", 12);
    let before = sandbox.data_file("other");
    for (dest, expected) in [
        ("new", [10, 0, 0]),
        ("host:new", [10, 0, 0]),
        ("other", [0, 0, 2]),
    ] {
        let summary = sandbox
            .run(&format!("aelmdb mirror --json --dry-run app {dest}"))
            .json();
        assert_eq!(counts(&summary), expected);
    }
    assert!(sandbox.data_file("other") == before && sandbox.listing("host").is_empty());
    assert_eq!(sandbox.listing("."), ["app", "bin", "host", "other"]);
    assert_eq!(sandbox.listing("other"), ["data.mdb", "lock.mdb"]);
}

#[test]
fn a_read_only_server_is_a_source_and_no_destination() {
    let sandbox = Sandbox::new().with_users("app", 10);
    sandbox.script("ssh", "exec aelmdb serve --read-only app");
    sandbox
        .run("aelmdb mirror host:x copy && aelmdb mirror -n copy host:x")
        .succeeds();
    sandbox
        .run("aelmdb mirror --overwrite copy host:x")
        .fails_with("read-only");
}

#[test]
fn a_new_mirror_is_a_file_or_a_directory_as_its_name_and_source_suggest() {
    let sandbox = Sandbox::new()
        .with_hosts()
        .with_users("app.mdb", 10)
        .with_users("app", 10);
    for (arguments, data_file) in [
        ("app.mdb a/b.mdb", "a/b.mdb"),
        ("app.mdb host:b.mdb", "host/b.mdb"),
        ("app.mdb c", "c/data.mdb"),
        ("app.mdb d.mdb/", "d.mdb/data.mdb"),
        ("app e/data.mdb", "e/data.mdb"),
        ("app f.mdb", "f.mdb/data.mdb"),
        ("app host:g.mdb", "host/g.mdb/data.mdb"),
        ("app a/b.mdb", "a/b.mdb"),
    ] {
        let mirror = format!("aelmdb mirror {arguments}");
        sandbox
            .run(&format!(
                "{mirror} && {mirror} && aelmdb diff app {data_file}"
            ))
            .succeeds();
        assert!(sandbox.path(data_file).is_file(), "{arguments}");
    }
}

#[test]
fn a_comparator_of_the_applications_own_needs_no_flag() {
    unsafe extern "C" fn descending(a: *const ffi::MDB_val, b: *const ffi::MDB_val) -> c_int {
        // SAFETY: LMDB passes two keys that it holds.
        let [a, b] = [a, b].map(|key| unsafe {
            slice::from_raw_parts((*key).mv_data.cast::<u8>(), (*key).mv_size)
        });
        Ordering::reverse(a.cmp(b)) as c_int
    }
    let sandbox = Sandbox::new();
    let app = sandbox.app("app");
    let db = app
        .0
        .create_db(Some("scores"), DatabaseFlags::empty())
        .unwrap();
    let txn = app.0.begin_rw_txn().unwrap();
    // SAFETY: the transaction is live, and nothing else uses the database.
    unsafe { ffi::mdb_set_compare(txn.txn(), db.dbi(), Some(descending)) };
    txn.commit().unwrap();
    app.put("scores", (0..100).map(|n| (user(n), "")));

    let steps = ["mirror app copy", "mirror --verify app copy", "track app"];
    for (n, step) in (100..).zip(steps) {
        sandbox.run(&format!("aelmdb {step}")).succeeds();
        app.put("scores", [(user(n), "new")]);
        sandbox.run("aelmdb mirror app copy").succeeds();
        sandbox.run("aelmdb diff app copy").succeeds();
        sandbox.run("aelmdb stat copy").succeeds();
        sandbox.run("aelmdb check --any-order copy").succeeds();
    }
    let copy = App::open(&sandbox.path("copy"), EnvironmentFlags::READ_ONLY);
    let db = copy.0.open_db(Some("scores")).unwrap();
    let txn = copy.0.begin_ro_txn().unwrap();
    // SAFETY: as above.
    unsafe { ffi::mdb_set_compare(txn.txn(), db.dbi(), Some(descending)) };
    assert!((0..103).all(|n| txn.get(db, &user(n)).is_ok()));
}

#[test]
fn a_program_that_knows_nothing_of_digests_goes_on_working() {
    let sandbox = Sandbox::new().with_users("app", 100);
    let app = App::open(&sandbox.path("app"), EnvironmentFlags::WRITE_MAP);
    let db = app.0.open_db(Some("users")).unwrap();
    sandbox
        .run("aelmdb track app && aelmdb mirror app copy")
        .succeeds();

    let mut txn = app.0.begin_rw_txn().unwrap();
    for (n, len) in [(1, 100), (500, 50_000)] {
        txn.reserve(db, &user(n), len, WriteFlags::empty())
            .unwrap()
            .fill(7);
    }
    txn.commit().unwrap();
    drop(app);
    assert_eq!(
        counts(&sandbox.run("aelmdb mirror --json app copy").json()),
        [1, 1, 0]
    );
    sandbox.assert_mirrored("app", "copy");
}

#[test]
fn track_says_what_it_left_and_untrack_puts_everything_back() {
    let sandbox = Sandbox::with_stores(0..50, 0..0).with_users("app", 10);
    let said = sandbox.run("aelmdb track a").succeeds().stdout;
    assert!(
        said.contains("Left records") && said.contains("Stock LMDB will refuse"),
        "{said}"
    );
    assert_eq!(sandbox.file_version("a"), FORMAT_2);
    sandbox
        .run("aelmdb sync a b && aelmdb untrack a")
        .succeeds();
    assert_eq!(sandbox.file_version("a"), FORMAT_1);

    // One database that can't be tracked undoes the others.
    sandbox
        .run("aelmdb track a --db ids --db records")
        .fails_with("slice");
    sandbox
        .run("aelmdb track a --db ids --db none")
        .fails_with("no database none");
    assert_eq!(sandbox.file_version("a"), FORMAT_1);

    sandbox
        .app("app")
        .put("orders", [("a", "b")])
        .put("", [("loose", "")]);
    assert_eq!(
        sandbox.run("aelmdb track --json app --db users").json()["tracked"],
        1
    );
    let rest = sandbox.run("aelmdb track --json app").json();
    assert!(
        rest["tracked"] == 1 && rest["already_tracked"] == 1,
        "{rest}"
    );
    assert_eq!(rest["left"][0]["reason"], "it lists the named databases");
    let untrack = |options| {
        sandbox
            .run(&format!("aelmdb untrack --json app {options}"))
            .json()
    };
    assert_eq!(untrack("--db users")["stock_lmdb_opens"], false);
    assert_eq!(untrack("")["stock_lmdb_opens"], true);
    assert_eq!(sandbox.file_version("app"), 1);
    sandbox
        .run("aelmdb track none")
        .fails_with("no LMDB environment at none");
}

#[test]
fn track_tells_names_apart_that_are_not_text() {
    let sandbox = Sandbox::new();
    let app = sandbox.app("app");
    let created = app.0.with_whole_rw_txn(|txn, opener| {
        [b"\xfe", b"\xff"].iter().try_for_each(|&name| {
            let db = opener.create_db(txn, Some(name), DatabaseFlags::empty());
            db.map(drop)
        })
    });
    created.unwrap();
    drop(app);
    let track = |octal| sandbox.run(&format!("aelmdb track app --db $(printf '\\{octal}')"));
    track(375).fails_with("no database");
    track(377).succeeds();
    let digests = digests(&sandbox, "app");
    assert!(
        digests[0].is_null() && digests[1].is_string(),
        "{digests:?}"
    );
}

#[test]
fn a_summary_tells_why_a_side_had_to_scan() {
    let sandbox = Sandbox::new().with_users("a", 100).with_users("b", 100);
    let reason = || sandbox.run("aelmdb mirror -n a b --json").json()["destination_scan"].clone();
    assert_eq!(reason(), "untracked");
    sandbox.run("aelmdb track a && aelmdb track b").succeeds();
    assert_eq!(reason(), "other_secret");
    let diff = || sandbox.run("aelmdb diff a b").succeeds().stderr;
    assert!(diff().contains("have different secrets"));
    sandbox.run("aelmdb mirror --overwrite a b").succeeds();
    assert!(reason().is_null() && !diff().contains("secrets"));
}

#[test]
fn diff_tells_the_unnamed_database_from_one_of_that_name() {
    let sandbox = Sandbox::new();
    sandbox.app("a").put("", [("k", "")]);
    sandbox.app("b").put("(unnamed)", [("k", "")]);
    assert_eq!(
        sandbox.run("aelmdb diff a b").exits(1).stdout,
        "removed\t(unnamed)\tk\ncreated\t\\x28unnamed)\nadded\t\\x28unnamed)\tk\n"
    );
}

#[test]
fn a_remote_diff_ends_when_its_reader_leaves() {
    let sandbox = Sandbox::new().with_users("a", 1).with_users("b", 100_000);
    sandbox.script("ssh", "sh -c \"$2\" | tee carried");
    let ran = sandbox.run("{ aelmdb diff a host:b; echo $? >&2; } | head -1");
    assert_eq!(ran.stdout, "added\tusers\tuser0000001\n");
    assert_eq!(ran.stderr, "1\n");
    let carried = sandbox.path("carried").metadata().unwrap().len();
    assert!(carried < 5_000_000, "{carried}");
}

#[test]
fn diff_lists_the_steps_from_a_to_b_wherever_they_are() {
    let sandbox = Sandbox::new()
        .with_hosts()
        .with_users("a", 300)
        .with_users("b", 300);
    sandbox.app("a").put("old", [("k", "")]);
    sandbox
        .app("b")
        .put("users", [(user(5), "x")])
        .delete("users", &user(6))
        .put("new\tone", [(b"a \\\n\x1b\xff", "")]);
    let mut expected = [
        "created\tnew\\x09one",
        "added\tnew\\x09one\ta \\\\\\x0a\\x1b\\xff",
        "removed\told\tk",
        "dropped\told",
        "changed\tusers\tuser0000005",
        "removed\tusers\tuser0000006",
    ];
    let listed = sandbox.run("aelmdb diff a b").exits(1).stdout;
    assert_eq!(Vec::from_iter(listed.lines()), expected);
    expected.sort();
    for sides in ["a host:../b", "host:../a b", "a --via 'aelmdb serve b'"] {
        let ran = sandbox.run(&format!("aelmdb diff --json {sides}")).exits(1);
        let mut lines = Vec::from_iter(ran.stdout.lines());
        lines.sort();
        assert_eq!(lines, expected);
        assert_eq!(
            counts(&serde_json::from_str(&ran.stderr).unwrap()),
            [1, 1, 2]
        );
    }
    assert_eq!(
        sandbox
            .run("aelmdb diff a b --db users")
            .exits(1)
            .stdout
            .lines()
            .count(),
        2
    );
    assert_eq!(sandbox.run("aelmdb diff a ./a").succeeds().stdout, "");
    sandbox
        .run("aelmdb diff a none")
        .fails_with("no LMDB environment at none");
    sandbox
        .run("aelmdb diff a b --since 5")
        .fails_with("stores");
}

#[test]
#[ignore = "long"]
#[cfg(target_os = "linux")]
fn both_ends_work_in_memory_far_smaller_than_the_data() {
    let sandbox = Sandbox::new().with_hosts();
    let app = sandbox.app("app");
    app.0.set_map_size(1 << 30).unwrap();
    let count = 200_000;
    app.put("users", (0..count).map(|n| (user(n), noise(n, 1000))));
    let mirror = |arguments| {
        counts(
            &sandbox
                .run(&format!(
                    "ulimit -d 65536; aelmdb mirror --json {arguments}"
                ))
                .json(),
        )
    };
    let ways = ["app copy", "app host:copy"];
    assert_eq!(ways.map(mirror), [[count.into(), 0, 0]; 2]);
    app.put(
        "users",
        (0..count)
            .step_by(2)
            .map(|n| (user(n), noise(n + count, 1000))),
    );
    assert_eq!(ways.map(mirror), [[0, (count / 2).into(), 0]; 2]);
    sandbox
        .run("aelmdb diff app copy && aelmdb diff app host/copy")
        .succeeds();
}

#[test]
fn a_database_whose_records_lmdb_lost_is_named_and_can_be_left_out() {
    const FLAGS_AT: usize = size_of::<usize>() + 2;
    const LEAF_OF_KEYS: u16 = 0x22;
    for (name, flags, described) in [
        (Some("odd"), DatabaseFlags::empty(), "database \"odd\""),
        (Some("odd"), DatabaseFlags::INTEGER_KEY, "database \"odd\""),
        (None, DatabaseFlags::empty(), "unnamed database"),
    ] {
        let sandbox = Sandbox::new();
        let app = sandbox.app("app");
        let flags = flags | DatabaseFlags::DUP_FIXED;
        app.0.create_db(name, flags).unwrap();
        app.put(name.unwrap_or_default(), [("lost", "record")]);
        if name.is_some() {
            app.put("users", [(user(0), "")]);
        }
        let page_size = app.0.stat().unwrap().page_size() as usize;
        drop(app);
        // LMDB marks the one page of such a database as holding keys alone.
        let mut file = sandbox.data_file("app");
        for page in file.chunks_mut(page_size) {
            if page.windows(10).any(|bytes| bytes == b"lostrecord") {
                page[FLAGS_AT..][..2].copy_from_slice(&LEAF_OF_KEYS.to_ne_bytes());
            }
        }
        sandbox.write("app/data.mdb", file);

        for command in ["aelmdb mirror app copy", "aelmdb diff app app"] {
            let cause = format!("{described} has MDB_DUPFIXED without MDB_DUPSORT");
            sandbox.run(command).fails_with(&cause);
        }
        if name.is_some() {
            sandbox.run("aelmdb mirror app copy --db users").succeeds();
        }
    }
}
