use std::collections::BTreeSet;

use crate::support::{EPOCH, Sandbox, event, event_with, id, in_order, lines, row};

/// The two ways to name the second store.
const PEERS: [&str; 2] = ["b", "--via 'aelmdb serve b'"];

#[test]
fn diff_prints_exactly_the_set_difference() {
    let mut rng = fastrand::Rng::with_seed(7);
    let mut subset = || -> BTreeSet<u64> { (0..5000).filter(|_| rng.u8(..10) > 0).collect() };
    let (a, b) = (subset(), subset());
    let sandbox = Sandbox::new();
    sandbox.import("a", lines(a.clone(), event)).succeeds();
    sandbox.import("b", lines(b.clone(), row)).succeeds();

    let have = a.difference(&b).map(|&n| format!("have {}", id(n)));
    let need = b.difference(&a).map(|&n| format!("need {}", id(n)));
    let mut expected: Vec<String> = have.chain(need).collect();
    expected.sort();
    for peer in PEERS {
        let ran = sandbox.run(&format!("aelmdb diff a {peer}")).exits(1);
        let mut printed: Vec<&str> = ran.stdout.lines().collect();
        printed.sort();
        assert_eq!(printed, expected);
        assert!(ran.stderr.contains("only in A"));
    }
}

#[test]
fn sync_copies_both_ways_and_then_has_nothing_to_do() {
    for peer in PEERS {
        let sandbox = Sandbox::with_stores(0..300, 100..450);
        let summary = sandbox.run(&format!("aelmdb sync --json a {peer}")).json();
        assert_eq!(
            (&summary["pushed"], &summary["pulled"]),
            (&100.into(), &150.into())
        );
        for store in ["a", "b"] {
            assert_eq!(sandbox.export(store), in_order(0..450, event));
            sandbox.assert_sound(store);
        }
        assert_eq!(
            sandbox
                .run(&format!("aelmdb diff a {peer}"))
                .succeeds()
                .stdout,
            ""
        );
    }
}

#[test]
fn options_narrow_a_sync() {
    let slice = format!("--since {} --until {}", EPOCH + 1, EPOCH + 4);
    for peer in PEERS {
        for (options, in_a, in_b) in [
            ("--direction push", 0..40, 0..60),
            ("--direction pull", 0..60, 20..60),
            ("--dry-run", 0..40, 20..60),
            (&slice, 0..50, 10..60),
            ("--since 2023-11-14 --until 2023-11-14", 0..60, 0..60),
            ("--until 2023-11-14T22:13:24Z", 0..50, 0..60),
            ("--since 2023-11-15", 0..40, 20..60),
        ] {
            let sandbox = Sandbox::with_stores(0..40, 20..60);
            sandbox
                .run(&format!("aelmdb sync a {peer} {options}"))
                .succeeds();
            assert_eq!(sandbox.export("a"), in_order(in_a, event), "{options}");
            assert_eq!(sandbox.export("b"), in_order(in_b, event), "{options}");
        }
    }
}

#[test]
fn a_dry_run_and_a_narrowed_diff_count() {
    let sandbox = Sandbox::with_stores(0..40, 20..70);
    let plan = sandbox.run("aelmdb sync a b --dry-run --json").json();
    assert_eq!((&plan["pushed"], &plan["pulled"]), (&20.into(), &30.into()));

    let diff =
        |since, until| sandbox.run(&format!("aelmdb diff a b --since {since} --until {until}"));
    diff(EPOCH + 2, EPOCH + 3).succeeds();
    assert_eq!(
        diff(EPOCH + 1, EPOCH + 4).exits(1).stdout.lines().count(),
        20
    );
    diff(EPOCH + 4, EPOCH + 1).fails_with("is after --until");
}

#[test]
fn traffic_follows_the_difference() {
    let sandbox = Sandbox::with_stores(0..20_000, 1..20_001);
    let summary = sandbox
        .run("aelmdb sync --json a --via 'aelmdb serve b'")
        .json();
    let bytes = |key| summary[key].as_u64().unwrap();
    assert!(
        bytes("bytes_sent") + bytes("bytes_received") < 6000,
        "{summary}"
    );
}

/// Far more than pipes and queues hold flows each way, in small records and in the largest.
#[test]
fn large_transfers_do_not_deadlock() {
    let largest = |n| event_with(n, &"x".repeat((16 << 20) - event_with(n, "").len()));
    let sandbox = Sandbox::new();
    sandbox
        .import("a", lines((0..90_000).step_by(2), row))
        .succeeds();
    sandbox
        .import("b", lines((1..90_000).step_by(2), row))
        .succeeds();
    sandbox.import("a", largest(90_000)).succeeds();
    sandbox.import("b", largest(90_001)).succeeds();

    sandbox
        .run("aelmdb sync a --via 'aelmdb serve b'")
        .succeeds();
    assert_eq!(sandbox.stat("a")["records"], 90_002);
    assert!(sandbox.export("a") == sandbox.export("b"));
}

#[test]
fn a_missing_store_is_created_only_to_receive_from_one_that_exists() {
    for peer in PEERS {
        let sandbox = Sandbox::new();
        sandbox
            .run(&format!("aelmdb sync a {peer}"))
            .fails_with("no store at b");
        assert!(sandbox.listing(".").is_empty());

        sandbox.import("a", lines(0..9, event)).succeeds();
        for options in ["--direction pull", "--dry-run"] {
            sandbox
                .run(&format!("aelmdb sync a {peer} {options}"))
                .fails_with("no store at b");
        }
        assert_eq!(sandbox.listing("."), ["a"]);

        sandbox
            .run(&format!("aelmdb sync a {peer} && aelmdb sync c {peer}"))
            .succeeds();
        assert_eq!(sandbox.export("c"), in_order(0..9, event));
    }
}

#[test]
fn a_read_only_server_gives_but_does_not_take() {
    let sandbox = Sandbox::with_stores(0..30_000, 30_000..30_010);
    let before = [sandbox.data_file("a"), sandbox.data_file("b")];
    let sync = "aelmdb sync a --via 'aelmdb serve --read-only b'";
    sandbox
        .run(sync)
        .fails_with("read-only; use --direction pull");
    assert!([sandbox.data_file("a"), sandbox.data_file("b")] == before);

    assert_eq!(
        sandbox
            .run(&format!("{sync} --direction pull --json"))
            .json()["pulled"],
        10
    );
    assert!(sandbox.data_file("b") == before[1]);
}

#[test]
fn a_store_equals_itself_under_any_name() {
    let sandbox = Sandbox::with_stores(0..50, 0..0);
    sandbox.run("ln -s a link").succeeds();
    for other in ["a", "./a/", "link", "a/data.mdb", "--via 'aelmdb serve a'"] {
        sandbox.run(&format!("aelmdb diff a {other}")).succeeds();
        assert_eq!(
            sandbox.run(&format!("aelmdb sync --json a {other}")).json()["pushed"],
            0
        );
    }
}

#[test]
fn an_id_under_two_timestamps_is_reported_and_the_rest_is_copied() {
    let sandbox = Sandbox::with_stores(0..500, 10..510);
    sandbox.import("a", format!("5,{}", id(9999))).succeeds();
    sandbox.import("b", row(9999)).succeeds();

    let ran = sandbox
        .run("aelmdb sync a b")
        .fails_with("1 id under different timestamps");
    assert!(ran.stderr.contains(&id(9999)));
    for store in ["a", "b"] {
        assert_eq!(sandbox.stat(store)["records"], 511);
        sandbox.assert_sound(store);
    }
    assert_eq!(sandbox.stat("a")["oldest"], 5);
    assert_eq!(sandbox.stat("b")["oldest"], EPOCH);
}

/// The import runs while both ends have their stores open and wait. It would block on a write
/// lock, and it grows both files far beyond their maps.
#[test]
fn others_may_write_and_grow_the_stores_during_a_sync() {
    let sandbox = Sandbox::with_stores(0..20, 10..30);
    let content = "x".repeat(4 << 20);
    sandbox.write("large.jsonl", lines(30..36, |n| event_with(n, &content)));
    // The server's greeting and its Ready frame take 28 bytes.
    let via = "aelmdb serve b | { dd bs=1 count=28 2>/dev/null >held; \
               aelmdb import a large.jsonl >&2; aelmdb import b large.jsonl >&2; cat held -; }";
    sandbox
        .run(&format!("aelmdb sync a --via '{via}'"))
        .succeeds();
    assert_eq!(sandbox.stat("a")["records"], 36);
    assert!(sandbox.export("a") == sandbox.export("b"));
}
