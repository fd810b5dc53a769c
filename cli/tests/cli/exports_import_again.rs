use crate::support::{EPOCH, Sandbox, event, event_with, id, in_order, lines, row};

#[test]
fn an_export_rebuilds_the_store() {
    let sandbox = Sandbox::new();
    let extremes = format!("0,{}\n{},{}\n", id(100), u64::MAX - 1, id(101));
    sandbox.import("a", lines(0..30, event)).succeeds();
    sandbox
        .import("a", lines(30..60, row) + &extremes)
        .succeeds();

    sandbox
        .run("aelmdb export a | aelmdb import b -")
        .succeeds();
    assert_eq!(sandbox.stat("b")["records"], 62);
    assert_eq!(sandbox.export("b"), sandbox.export("a"));
    sandbox.run("aelmdb diff a b").succeeds();
}

#[test]
fn importing_twice_changes_nothing() {
    let sandbox = Sandbox::with_stores(0..100, 0..0);
    let before = sandbox.data_file("a");
    for input in [
        lines(0..100, event),
        lines(0..100, row),
        lines(0..100, |n| event_with(n, "other")),
    ] {
        let summary = sandbox.import("a", input).json();
        assert_eq!(
            (&summary["added"], &summary["known"]),
            (&0.into(), &100.into())
        );
        assert!(sandbox.data_file("a") == before);
    }
}

#[test]
fn a_bare_record_gains_a_payload_even_after_an_export() {
    let sandbox = Sandbox::new();
    sandbox.import("a", lines(0..10, row)).succeeds();
    let bare = sandbox.export("a");
    sandbox.import("b", &bare).succeeds();

    let summary = sandbox.import("b", lines(0..12, event)).json();
    assert_eq!(
        (&summary["added"], &summary["completed"]),
        (&2.into(), &10.into())
    );
    assert_eq!(sandbox.export("b"), in_order(0..12, event));
    sandbox.assert_sound("b");

    sandbox.import("c", bare + &lines(0..10, event)).succeeds();
    assert_eq!(sandbox.export("c"), in_order(0..10, event));
}

#[test]
fn the_map_grows_by_itself() {
    let sandbox = Sandbox::new();
    let content = "x".repeat(3 << 20);
    let large = |n| event_with(n, &content);
    sandbox.import("a", lines(0..2, large)).succeeds();
    sandbox.import("a", lines(2..12, large)).succeeds();
    assert!(sandbox.export("a") == in_order(0..12, large));
}

#[test]
fn an_export_can_be_narrowed_in_time() {
    let sandbox = Sandbox::with_stores(0..50, 0..0);
    let ran = sandbox.run(&format!(
        "aelmdb export a --since {} --until {}",
        EPOCH + 1,
        EPOCH + 2
    ));
    assert_eq!(ran.succeeds().stdout, in_order(10..30, event));
}

#[test]
fn simultaneous_first_imports_all_arrive() {
    let sandbox = Sandbox::new();
    for part in 0..4 {
        sandbox.write(
            &format!("{part}.jsonl"),
            lines(part * 500..part * 500 + 700, event),
        );
    }
    let ran = sandbox.run("for part in 0 1 2 3; do aelmdb import a $part.jsonl & done; wait");
    assert_eq!(ran.stderr, "");
    assert!(sandbox.export("a") == in_order(0..2200, event));
    assert_eq!(sandbox.listing("a"), ["data.mdb", "lock.mdb"]);
    sandbox.assert_sound("a");
}
