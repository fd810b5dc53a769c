//! Whatever stalls, the source's snapshot is let go, and no lock file keeps a program out.

use std::fs;
use std::io::{BufRead, BufReader};

use crate::support::background::{Background, eventually};
use crate::support::environment::{noise, user};
use crate::support::{Ran, Sandbox, WAYS};

const LOOKS: [&str; 6] = [
    "check app",
    "stat app",
    "diff app app",
    "diff app host:../app",
    "mirror app copy",
    "mirror host:../app copy",
];

#[test]
fn a_locked_mirror_is_waited_for_without_a_snapshot() {
    for sides in WAYS {
        let sandbox = Sandbox::new().with_hosts().with_users("app", 100);
        sandbox.run("aelmdb mirror app copy").succeeds();
        let (app, copy) = (sandbox.app("app"), sandbox.app("copy"));
        app.put("users", [(user(1), "before")]);
        let writer = copy.0.begin_rw_txn().unwrap();
        let client = sandbox.spawn(&format!("aelmdb mirror --timeout 5 {sides}"));
        eventually(|| app.holds_snapshot_steadily());
        eventually(|| !app.has_reader());

        for generation in 0..3 {
            app.put("users", (0..100).map(|n| (user(n), noise(generation, 50))));
        }
        drop(writer);
        Ran::wait(client).succeeds();
        assert!(copy.contents() == app.contents());
    }
}

#[test]
fn an_unread_diff_lets_go_and_loses_no_line() {
    for sides in ["app empty", "empty host:../app", "app host:../empty"] {
        let sandbox = Sandbox::new()
            .with_hosts()
            .with_users("app", 50_000)
            .with_users("empty", 0);
        let app = sandbox.app("app");
        let mut diff = sandbox.spawn(&format!("aelmdb diff --timeout 3 {sides}"));
        let mut lines = BufReader::new(diff.stdout.take().unwrap()).lines();
        let first = lines.next();
        eventually(|| !app.has_reader());

        let lines = first.into_iter().chain(lines).map(Result::unwrap);
        let keys = lines.map(|line| line.rsplit('\t').next().unwrap().to_owned());
        assert!(keys.eq((0..50_000).map(user)));
        Ran::wait(diff).exits(1);
    }
}

#[test]
fn a_follower_whose_output_is_unread_lets_go() {
    let sandbox = Sandbox::new().with_users("app", 1);
    let app = sandbox.app("app");
    // The pipe is full before the first summary.
    let start =
        "exec 3<>output; timeout 0.2 yes >&3; exec aelmdb mirror -f --timeout 2 app copy >&3";
    sandbox.run("mkfifo output").succeeds();
    let _follower = Background::start(&sandbox, &format!("sh -c '{start}'"));
    sandbox.await_file("copy/data.mdb");
    app.put("users", [(user(1), "")]);
    eventually(|| app.holds_snapshot_steadily());
    eventually(|| !app.has_reader());

    let _reader = Background::start(&sandbox, "cat output >/dev/null");
    eventually(|| sandbox.app("copy").contents() == app.contents());
}

#[test]
fn reading_creates_no_lock_file() {
    let sandbox = Sandbox::new().with_hosts().with_users("app", 10);
    fs::remove_file(sandbox.path("app/lock.mdb")).unwrap();
    for look in LOOKS {
        sandbox.run(&format!("aelmdb {look}")).succeeds();
        assert_eq!(sandbox.listing("app"), ["data.mdb"], "{look}");
    }
}

#[test]
fn permission_to_read_the_data_is_enough() {
    let sandbox = Sandbox::with_stores(0..3, 0..3)
        .with_hosts()
        .with_users("app", 10);
    let unprivileged = match sandbox.is_root() {
        true => "setpriv --bounding-set=-dac_override",
        false => "",
    };
    sandbox
        .run("aelmdb export a && chmod 444 app/* a/*")
        .succeeds();
    let refused = sandbox.run(&format!("{unprivileged} tee -a app/lock.mdb"));
    assert_ne!(refused.code, Some(0));
    for look in LOOKS.into_iter().chain(["diff a b", "export a"]) {
        sandbox
            .run(&format!("{unprivileged} aelmdb {look}"))
            .succeeds();
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_writer_gives_a_plain_file_the_lock_file_of_released_lmdb() {
    let sandbox = Sandbox::new().with_users("app", 10);
    sandbox
        .run("aelmdb mirror app copy && chmod 660 copy/data.mdb && aelmdb mirror app copy")
        .succeeds();
    let lock = fs::read(sandbox.path("copy/lock.mdb")).unwrap();
    assert_eq!(lock[4..8], 0x10001u32.to_ne_bytes());
    assert_eq!(sandbox.mode("copy/lock.mdb"), 0o660);
}

#[test]
#[cfg(target_os = "linux")]
fn an_unused_lock_file_that_would_keep_released_lmdb_out_is_left_alone() {
    let sandbox = Sandbox::new().with_hosts().with_users("app", 10);
    sandbox.run("aelmdb mirror app twin").succeeds();
    // Whoever joins an unused lock file sets it up afresh.
    let mut lock = fs::read(sandbox.path("app/lock.mdb")).unwrap();
    lock[8..].fill(7);
    sandbox.write("app/lock.mdb", &lock);
    for look in LOOKS.into_iter().chain(["mirror -n --overwrite twin app"]) {
        sandbox.run(&format!("aelmdb {look}")).succeeds();
        assert!(
            fs::read(sandbox.path("app/lock.mdb")).unwrap() == lock,
            "{look}"
        );
    }
}

#[test]
#[ignore = "needs a mount namespace; .ci/privileged runs it"]
fn privileged_a_full_disk_is_an_error_and_can_be_read() {
    let sandbox = Sandbox::new().with_users("app", 100);
    let on_small_disk = |script: &str| {
        let script = format!("mkdir -p disk && mount -t tmpfs -o size=1m none disk && {script}");
        format!("unshare --map-root-user --mount sh -c '{script}'")
    };
    sandbox.needs(&on_small_disk("true"));
    let fill = "aelmdb mirror app disk/copy && { cat /dev/zero >disk/filler; true; } 2>/dev/null";
    let after_filling = |then: &str| sandbox.run(&on_small_disk(&format!("{fill} && {then}")));
    after_filling("aelmdb check disk/copy && aelmdb mirror disk/copy rescued").succeeds();
    after_filling("aelmdb mirror app disk/copy").fails_with("No space");
    after_filling("aelmdb mirror app disk/other").fails_with("No space");
    after_filling("touch disk/copy/lock.mdb && aelmdb track disk/copy").fails_with("No space");
}

/// Released LMDB would otherwise take the old file's count of commits, and the wrong meta page.
#[test]
#[cfg(target_os = "linux")]
fn a_program_that_restarts_during_a_run_sets_its_lock_file_up_afresh() {
    for is_running in [false, true] {
        let sandbox = Sandbox::new()
            .with_stalling_link()
            .with_users("app", 50_000);
        let app = is_running.then(|| sandbox.app("app"));
        let mut mirror = Background::start(&sandbox, "aelmdb mirror host:app copy");
        sandbox.await_file("stalled");
        assert!(app.is_none_or(|app| app.has_reader()));

        // Only a process that is alone with this lock file resets it, and any other refuses it.
        sandbox.run("dd if=/dev/zero of=app/lock.mdb bs=8 count=1 conv=notrunc");
        let app = sandbox.app("app");
        for generation in 0..3 {
            app.put(
                "users",
                (0..5000).map(|n| (user(n * 10), noise(generation, 100))),
            );
        }
        sandbox.write("go", "");
        assert!(mirror.wait().success());
        assert!(sandbox.app("copy").contents() == app.contents());
    }
}
