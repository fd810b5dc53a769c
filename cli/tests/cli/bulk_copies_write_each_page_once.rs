use std::fs;

use aelmdb::{Environment, EnvironmentFlags};

use crate::support::wire::*;
use crate::support::{Sandbox, event, id, id_bytes, in_order, lines, row};

const STAGE: u8 = 10;
const COMMIT: u8 = 11;
const BUSY: u8 = 12;

/// Each commit rewrites the index, so their number tells how much a copy writes.
fn commits(sandbox: &Sandbox, store: &str) -> usize {
    let mut builder = Environment::new();
    let env = builder
        .set_flags(EnvironmentFlags::READ_ONLY)
        .open(&sandbox.path(store));
    env.unwrap().info().unwrap().last_txnid()
}

/// The kinds and bodies of the frames that follow a greeting.
fn frames(bytes: &[u8]) -> Vec<(u8, &[u8])> {
    let (mut rest, mut frames) = (bytes.splitn(2, |&b| b == b'\n').nth(1).unwrap(), Vec::new());
    while let Some(header) = rest.split_off(..13) {
        let len = u32::from_be_bytes(header[1..5].try_into().unwrap());
        frames.push((header[0], rest.split_off(..len as usize).unwrap()));
    }
    frames
}

#[test]
fn a_commit_doubles_the_store_in_either_direction() {
    let sandbox = Sandbox::new();
    sandbox.import("all", lines(0..64_000, row)).succeeds();
    sandbox
        .import("half", lines((0..64_000).step_by(2), row))
        .succeeds();
    sandbox.import("none", "").succeeds();
    let everything = sandbox.export("all");
    for (start, most) in [("none", 4), ("half", 1)] {
        for pair in ["all copy", "copy all"] {
            sandbox
                .run(&format!(
                    "rm -rf copy; cp -r {start} copy; aelmdb sync {pair}"
                ))
                .succeeds();
            let made = commits(&sandbox, "copy") - commits(&sandbox, start);
            assert!(
                (1..=most).contains(&made),
                "{made} commits from {start} in {pair}"
            );
            assert!(sandbox.export("copy") == everything);
        }
    }
    sandbox.assert_sound("copy");
}

#[test]
fn a_server_of_release_1_gets_only_its_own_frames() {
    let sandbox = Sandbox::with_stores(1..2, 0..0);
    let holds_nothing = frame(ANSWER, &[0x61, 0, 0, 2, 0]);
    let stored = frame(STORED, &1u64.to_be_bytes());
    sandbox.write(
        "script",
        [SERVER_GREETING, &frame(READY, &[]), &holds_nothing, &stored].concat(),
    );
    let summary = sandbox
        .run("aelmdb sync --json a --via 'cat script; cat >heard'")
        .json();
    assert_eq!(summary["pushed"], 1);
    let heard = fs::read(sandbox.path("heard")).unwrap();
    let kinds = Vec::from_iter(frames(&heard).into_iter().map(|(kind, _)| kind));
    assert_eq!(kinds, [OPEN, QUERY, RECORDS, DONE]);
}

#[test]
fn staged_records_are_acknowledged_at_the_commit() {
    let sandbox = Sandbox::new();
    sandbox.import("b", format!("7,{}", id(2))).succeeds();
    let requests = [
        b"aelmdb sync 2\n".to_vec(),
        frame(OPEN, &[1]),
        frame(
            STAGE,
            &[record(1, &event(1)), record(2, &event(2))].concat(),
        ),
        frame(COMMIT, &[]),
        frame(COMMIT, &[]),
        frame(STAGE, &record(3, &event(3))),
    ];
    // The connection breaks, and what was staged is kept all the same.
    sandbox
        .feed("aelmdb serve b >replies", requests.concat())
        .exits(2);
    assert!(sandbox.export("b").ends_with(&in_order([1, 3], event)));
    sandbox.assert_sound("b");

    let replies = fs::read(sandbox.path("replies")).unwrap();
    let mut replies = frames(&replies);
    replies.retain(|(kind, _)| *kind != BUSY);
    let (nothing, outcome) = (
        &[0; 8][..],
        [&1u64.to_be_bytes()[..], &id_bytes(2)].concat(),
    );
    assert_eq!(
        replies[1..4],
        [(STORED, nothing), (STORED, &outcome), (STORED, nothing)]
    );
}

#[test]
fn more_conflicts_than_a_reply_holds() {
    let sandbox = Sandbox::new();
    sandbox.import("a", lines(0..9000, row)).succeeds();
    sandbox
        .import("b", lines(0..9000, |n| format!("7,{}", id(n))))
        .succeeds();
    sandbox
        .run("aelmdb sync a b --since 8")
        .fails_with("9,000 ids under different");
}

/// Another writer holds up the commit for longer than either end would wait in silence.
#[test]
fn a_long_commit_is_no_silence() {
    let sandbox = Sandbox::with_stores(0..5, 5..10);
    let open = |store| Environment::new().open(&sandbox.path(store)).unwrap();
    let (a, b) = (open("a"), open("b"));
    let writers = [b.begin_rw_txn().unwrap(), a.begin_rw_txn().unwrap()];
    let sync = sandbox.spawn("aelmdb sync a --timeout 3 --via 'aelmdb serve b --timeout 3'");
    for writer in writers {
        std::thread::sleep(std::time::Duration::from_secs(4));
        drop(writer);
    }
    assert_eq!(crate::support::Ran::wait(sync).succeeds().stderr, "");
    assert_eq!(sandbox.export("a"), sandbox.export("b"));
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "copies 600 MB three times"]
fn the_heap_stays_far_below_what_is_copied() {
    use crate::support::event_with;

    let sandbox = Sandbox::new();
    // Large values, which LMDB would hold without limit, and many small ones.
    let sized = |n| event_with(n, &"x".repeat(if n % 100 == 0 { 40_000 } else { 50 }));
    sandbox.write("events", lines(0..1_000_000, sized));
    sandbox.import("a", lines(0..1, sized)).succeeds();
    // The limit also counts a stack for each core.
    let cores = std::thread::available_parallelism().unwrap().get();
    let limit = (160 + 3 * cores) << 10;
    for command in [
        "import a events",
        "sync a --via 'aelmdb serve b'",
        "sync c --via 'aelmdb serve a'",
    ] {
        sandbox
            .run(&format!("ulimit -d {limit}; aelmdb {command}"))
            .succeeds();
    }
    for store in ["a", "b", "c"] {
        assert_eq!(sandbox.stat(store)["records"], 1_000_000);
        sandbox.assert_sound(store);
    }
}
