//! In a container the session has the number 0, and the command may be process 1.

use std::io::Read;

use crate::support::background::Background;
use crate::support::{Ran, Sandbox, event, lines};

/// Runs the rest of its line as process 1 of a new PID namespace.
const CONTAIN: &str = "unshare --map-root-user --pid --kill-child --mount-proc";

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::with_stores(0..1, 0..0);
    sandbox.needs(&format!("{CONTAIN} true"));
    sandbox
}

#[test]
#[ignore = "needs a PID namespace; .ci/privileged runs it"]
fn giving_up_ends_what_the_command_started_but_no_daemon() {
    let sandbox = sandbox();
    sandbox.script("linger", "echo $$ >$1; exec sleep 600 >/dev/null 2>&1");
    sandbox.script(
        "stranger",
        "linger member & setsid linger daemon &
         until [ -s member ] && [ -s daemon ]; do sleep 0.05; done; echo hello; wait",
    );
    sandbox.script(
        "session",
        "aelmdb sync a --via stranger; status=$?
         for name in member daemon; do ps -o stat= -p $(cat $name) | grep -qv Z && echo $name; done
         exit $status",
    );
    let ran = sandbox.run(&format!("{CONTAIN} session"));
    assert_eq!(ran.fails_with("hello").stdout, "daemon\n");
}

#[test]
#[ignore = "needs a PID namespace; .ci/privileged runs it"]
fn another_namespaces_list_of_processes_gets_no_bystander_killed() {
    let sandbox = sandbox();
    // By this list, the bystander is the command's child.
    sandbox.script(
        "stranger",
        "list() { mkdir /proc/$1; echo \"$1 (x) S $2 $(seq -s ' ' 20)\" >/proc/$1/stat; }
         list $$ $PPID; list $1 $$; trap ': >warned; exit' TERM; echo hello; sleep 600 & wait",
    );
    sandbox.script(
        "session",
        "mount -t tmpfs none /proc && ln -s 77777 /proc/self || exit
         sleep 600 & aelmdb sync a --via \"exec stranger $!\"; status=$?
         kill -USR1 $!; wait $!; kill -l $?; exit $status",
    );
    let ran = sandbox.run(&format!("{CONTAIN} session"));
    assert_eq!(ran.fails_with("hello").stdout, "USR1\n");
    assert!(sandbox.path("warned").exists());
}

#[test]
#[ignore = "needs a PID namespace; .ci/privileged runs it"]
fn process_1_stops_on_a_signal_with_a_shells_status() {
    let sandbox = sandbox();
    sandbox.run("mkfifo stop").succeeds();
    sandbox.script(
        "entry",
        "(read -r signal <stop; kill -$signal 1) & exec aelmdb mirror --follow a $1",
    );
    for (signal, status) in [("TERM", 143), ("INT", 130)] {
        let mut follower = Background::start(&sandbox, &format!("{CONTAIN} entry {signal}"));
        follower.await_line("Added");
        sandbox.run(&format!("echo {signal} >stop")).succeeds();
        assert_eq!(follower.wait().code(), Some(status));
    }
}

#[test]
#[ignore = "needs a PID namespace; .ci/privileged runs it"]
fn process_1_heeds_a_signal_before_it_has_anything_to_clean_up() {
    let sandbox = sandbox();
    sandbox.write("events", lines(0..5, event));
    // Opening the pipe waits until the import does so too.
    sandbox.script(
        "entry",
        "mkfifo input; (cat events; kill -TERM 1) >input & exec aelmdb import new input",
    );
    sandbox.run(&format!("{CONTAIN} entry")).exits(143);
    assert!(!sandbox.path("new").exists());
}

#[test]
#[ignore = "needs a PID namespace; .ci/privileged runs it"]
fn a_reader_with_our_process_id_is_named_as_the_cause() {
    let sandbox = sandbox();
    sandbox.import("a", lines(0..20_000, event)).succeeds();
    // It goes on reading for as long as we leave its output in the pipe.
    let mut export = sandbox.spawn(&format!("exec {CONTAIN} aelmdb export a"));
    let output = export.stdout.as_mut().unwrap();
    output.read_exact(&mut [0]).unwrap();
    for command in ["stat a", "check a", "sync a b", "mirror a copy"] {
        sandbox
            .run(&format!("{CONTAIN} aelmdb {command}"))
            .fails_with("share a PID namespace");
    }
    Ran::wait(export).succeeds();
    sandbox.run(&format!("{CONTAIN} aelmdb stat a")).succeeds();
}
