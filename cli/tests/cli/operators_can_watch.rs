//! `status`, `--interval`, and `check` and `stat` from afar.

use std::time::{Duration, Instant};
use std::{fs, thread};

use serde_json::Value;

use crate::support::background::{Background, eventually};
use crate::support::environment::user;
use crate::support::{Sandbox, WAYS};

fn sandbox() -> Sandbox {
    Sandbox::new().with_users("app", 100).with_hosts()
}

fn equal_at(sandbox: &Sandbox) -> String {
    let status = sandbox.run("aelmdb status --json copy").stdout;
    serde_json::from_str::<Value>(&status).unwrap()["equal_at"]
        .as_str()
        .unwrap()
        .into()
}

/// Waits until nothing renews the status any more.
fn await_stale(sandbox: &Sandbox) {
    eventually(|| sandbox.run("aelmdb status copy --max-age 2s").code == Some(1));
}

#[test]
fn a_single_run_is_current_until_it_is_too_old_or_written_to() {
    let sandbox = sandbox();
    sandbox
        .run("aelmdb status copy")
        .fails_with("no LMDB environment");
    assert!(
        !sandbox
            .run("aelmdb status host:copy")
            .exits(2)
            .stderr
            .contains("upgrade")
    );
    assert!(
        sandbox
            .run("aelmdb status app")
            .exits(1)
            .stdout
            .starts_with("Unknown")
    );
    for way in WAYS {
        sandbox.run(&format!("aelmdb mirror {way}")).succeeds();
        let first = equal_at(&sandbox);
        for path in ["copy", "copy/data.mdb", "host:../copy"] {
            let status = |age| sandbox.run(&format!("aelmdb status {path} --max-age {age}"));
            assert!(status("1h").succeeds().stdout.starts_with("OK"));
            assert!(status("0").exits(1).stdout.starts_with("Stale"));
        }
        sandbox
            .run(&format!("aelmdb mirror --dry-run {way}"))
            .succeeds();
        assert_eq!(equal_at(&sandbox), first);
        sandbox.run(&format!("aelmdb mirror {way}")).succeeds();
        assert!(equal_at(&sandbox) > first);
        sandbox.app("copy").delete("users", &user(1));
        assert!(
            sandbox
                .run("aelmdb status copy")
                .exits(1)
                .stdout
                .starts_with("Changed")
        );
    }
}

#[test]
fn a_follower_of_a_quiet_source_is_current_and_a_dead_one_is_not() {
    let options = ["", "--attach", "--attach --interval 1h"];
    thread::scope(|scope| {
        for (way, options) in WAYS.iter().zip(options) {
            scope.spawn(move || {
                let sandbox = sandbox();
                let follower =
                    Background::start(&sandbox, &format!("aelmdb mirror -f {options} {way}"));
                follower.await_line("Added 100");
                for _ in 0..2 {
                    let last = equal_at(&sandbox);
                    eventually(|| equal_at(&sandbox) > last);
                }
                drop(follower);
                await_stale(&sandbox);
            });
        }
    });
}

#[test]
fn a_follower_that_lives_but_cannot_know_is_not_current() {
    type Event = fn(&Sandbox);
    let events: [(&str, Event); 4] = [
        ("", |it| {
            fs::rename(it.path("app"), it.path("gone")).unwrap()
        }),
        ("--attach", |it| {
            fs::rename(it.path("app"), it.path("gone")).unwrap()
        }),
        ("--interval 1h", |it| {
            _ = it.app("app").delete("users", &user(1))
        }),
        ("--attach", |it| {
            _ = it.app("copy").delete("users", &user(1))
        }),
    ];
    thread::scope(|scope| {
        for (options, event) in events {
            scope.spawn(move || {
                let sandbox = sandbox();
                let follower =
                    Background::start(&sandbox, &format!("aelmdb mirror -f {options} app copy"));
                follower.await_line("Added 100");
                event(&sandbox);
                await_stale(&sandbox);
                follower.signal(&sandbox, "0");
            });
        }
    });
}

#[test]
fn an_interval_gathers_commits() {
    thread::scope(|scope| {
        for (way, attach) in WAYS.iter().zip(["", "--attach", "--attach"]) {
            scope.spawn(move || {
                let (sandbox, start) = (sandbox(), Instant::now());
                let command = format!("aelmdb mirror -f {attach} --interval 1500ms {way}");
                let (app, follower) = (sandbox.app("app"), Background::start(&sandbox, &command));
                follower.await_line("Added 100");
                for n in 0..100 {
                    app.delete("users", &user(n));
                    thread::sleep(Duration::from_millis(20));
                }
                eventually(|| sandbox.stat("copy")["databases"][0]["entries"] == 0);
                let runs = sandbox.app("copy").0.info().unwrap().last_txnid();
                assert!(
                    runs as f64 <= 1.0 + start.elapsed().as_secs_f64() / 1.5,
                    "{runs}"
                );
            });
        }
    });
}

#[test]
fn check_and_stat_say_the_same_from_afar() {
    let sandbox = sandbox();
    sandbox
        .import("store", crate::support::lines(0..3, crate::support::event))
        .succeeds();
    let mut damaged = sandbox.data_file("app");
    damaged[8192..].fill(0xff);
    sandbox.write("damaged.mdb", damaged);
    sandbox.script("ssh", "shift; echo 'Welcome!'; exec sh -c \"exec $*\"");
    for (command, path, code) in [
        ("stat", "app", 0),
        ("stat --json", "store", 0),
        ("stat", "store", 0),
        ("check --any-order", "app", 0),
        ("check", "damaged.mdb", 1),
        ("check --json", "damaged.mdb", 1),
        ("check", "missing", 2),
    ] {
        let [here, there] = ["", "host:"].map(|host| {
            sandbox
                .run(&format!("aelmdb {command} {host}{path}"))
                .exits(code)
        });
        assert_eq!(here.stdout, there.stdout);
        assert!(there.stderr.contains(&here.stderr));
    }
}

#[test]
fn another_programs_exit_status_is_no_verdict() {
    let sandbox = sandbox();
    for (script, cause) in [
        ("exit 0", "closed the connection"),
        ("exit 1", "exit status: 1"),
        ("echo '{}'; exit 255", "exit status: 255"),
        ("echo 'aelmdb serve 2'; exec cat", "upgrade"),
        ("exec cat", "silent"),
    ] {
        sandbox.script("ssh", script);
        let timeout = if cause == "silent" { "0.2" } else { "60" };
        for command in ["check", "stat", "status"] {
            sandbox
                .run(&format!("aelmdb {command} host:app --timeout {timeout}"))
                .fails_with(cause);
        }
    }
}
