use std::fs;

use crate::support::{Sandbox, event, id, in_order};

#[test]
fn either_store_may_be_remote() {
    let sandbox = Sandbox::with_stores(0..3, 2..4).with_hosts();
    sandbox.run("mv b host/b").succeeds();

    let forward = sandbox.run("aelmdb diff a me@host:b").exits(1);
    assert!(forward.stdout.contains(&format!("need {}", id(3))));
    assert!(forward.stderr.starts_with("2 only in A, 1 only in B"));
    let backward = sandbox.run("aelmdb diff host:b a").exits(1);
    assert!(backward.stdout.contains(&format!("have {}", id(3))));
    assert!(backward.stderr.starts_with("1 only in A, 2 only in B"));

    let pushed = sandbox
        .run("aelmdb sync --json --direction push host:b a")
        .json();
    assert_eq!(
        (&pushed["pushed"], &pushed["pulled"]),
        (&1.into(), &0.into())
    );
    assert_eq!(sandbox.export("host/b"), in_order(2..4, event));
    sandbox.run("aelmdb sync a host:new").succeeds();
    assert_eq!(sandbox.export("host/new"), in_order(0..4, event));

    assert_eq!(sandbox.listing("."), ["a", "bin", "host"]);
    sandbox
        .run("aelmdb sync host:b host:new")
        .fails_with("B must be");
    sandbox
        .run("aelmdb diff a host:none")
        .fails_with("host:none: ");
}

#[test]
fn a_path_arrives_as_text() {
    let sandbox = Sandbox::with_stores(0..1, 0..0).with_hosts();
    let mut paths = [
        "a b",
        "it's \"x\"",
        "$(touch x);`touch y`",
        "--help",
        "*",
        "a\\'!\nb",
        "~",
        "caffè:🦀",
    ];
    for path in paths {
        sandbox.write("path", path);
        sandbox.run("aelmdb sync a \"host:$(cat path)\"").succeeds();
    }
    paths.sort();
    assert_eq!(sandbox.listing("host"), paths);

    sandbox
        .run("HOME=$PWD/b aelmdb sync a 'host:~/c d'")
        .succeeds();
    assert_eq!(sandbox.export("'b/c d'"), in_order(0..1, event));
}

#[test]
fn the_remote_shell_gets_its_words_a_host_and_one_command() {
    let sandbox = Sandbox::with_stores(0..1, 0..0);
    sandbox.script("log", "printf '%s\\n' \"$@\" >arguments; exit 127");
    sandbox
        .run("aelmdb sync a 'me@[::1]:b' --rsh 'log -o \"x y\"' --remote-aelmdb /opt/aelmdb")
        .fails_with("--remote-aelmdb");
    assert_eq!(
        fs::read_to_string(sandbox.path("arguments")).unwrap(),
        "-o\nx y\nme@::1\n/opt/aelmdb serve --timeout 30 -- b\n"
    );
    sandbox
        .run("aelmdb sync a host:b --rsh no-such-shell")
        .fails_with("cannot run `no-such-shell` to reach host:b");
}

/// What the remote shell gets before its command, in all the times that it is run.
fn arguments_of(sandbox: &Sandbox, rest: &str) -> Vec<String> {
    sandbox
        .run(&format!("rm -f arguments; aelmdb sync a {rest}"))
        .fails_with("closed the connection");
    let log = fs::read_to_string(sandbox.path("arguments")).unwrap();
    let log = log
        .strip_suffix("aelmdb serve --timeout 30 -- b\n")
        .unwrap();
    log.lines().map(String::from).collect()
}

const LOG: &str = "printf '%s\\n' \"$@\" >>arguments; exit";

#[test]
fn a_user_may_have_a_domain() {
    let sandbox = Sandbox::with_stores(0..1, 0..0);
    sandbox.script("ssh", LOG);
    assert_eq!(arguments_of(&sandbox, r"'DOM\me@host:b'"), [r"DOM\me@host"]);
}

/// `.ci/ssh` shows what the options do to the real program.
#[test]
fn only_openssh_gets_options_and_only_those_that_it_knows() {
    let sandbox = Sandbox::with_stores(0..1, 0..0);
    // The shell never reads what follows `exit`.
    let padding = "#".repeat(200);
    let with = |strings| format!("{LOG}\n{padding}\n{strings}");
    sandbox.script(
        "ssh",
        &with("usage: ssh [-46]\0requesttty\0remotecommand\0"),
    );
    let expected = ["-oRequestTTY=no", "-oRemoteCommand=none", "-p2", "host"];
    for program in ["ssh", "bin/ssh"] {
        let rest = format!("host:b --rsh '{program} -p2'");
        assert_eq!(arguments_of(&sandbox, &rest), expected);
    }

    for strings in ["usage: ssh host, with requesttty", "requesttty\0"] {
        sandbox.script("ssh", &with(strings));
        assert_eq!(arguments_of(&sandbox, "host:b"), ["host"]);
    }
}

#[test]
fn what_is_no_remote_path_starts_nothing() {
    let sandbox = Sandbox::with_stores(0..1, 0..0);
    sandbox.script("ssh", "touch started");
    for (argument, cause) in [
        ("-oProxyCommand=x:b", "host's name"),
        ("me@-v:b", "host's name"),
        (r"'\-v@host:b'", "host's name"),
        (r"'me\@host:b'", "host's name"),
        (r"'DOM\$(id)@host:b'", "host's name"),
        (r"'me@ho\st:b'", "host's name"),
        ("host:", "no path"),
        ("sftp://host/b", "unknown scheme"),
    ] {
        sandbox
            .run(&format!("aelmdb sync -- a {argument}"))
            .fails_with(cause);
    }
    for store in ["host:/data/b", "ws://relay"] {
        sandbox
            .import(store, event(0))
            .fails_with("no URL or remote path");
    }
    sandbox
        .run("mv b at:noon && aelmdb sync a at:noon && aelmdb sync a ./at:one")
        .succeeds();
    assert_eq!(sandbox.listing("."), ["a", "at:noon", "at:one", "bin"]);
}

/// Each `linger` writes its process id to the file `pids`.
fn sandbox_with_linger() -> Sandbox {
    let sandbox = Sandbox::with_stores(0..1, 0..0);
    sandbox.script("linger", "echo $$ >>pids; exec sleep 600");
    sandbox
}

#[track_caller]
fn assert_all_ended(sandbox: &Sandbox, count: usize) {
    let pids = fs::read_to_string(sandbox.path("pids")).unwrap();
    assert_eq!(pids.lines().count(), count);
    for pid in pids.lines() {
        let state = sandbox.run(&format!("ps -o stat= -p {pid}"));
        assert_eq!(state.stderr, "");
        assert!(
            state.stdout.trim().is_empty() || state.stdout.contains('Z'),
            "{state:?}"
        );
    }
}

#[test]
fn giving_up_ends_all_that_the_command_started() {
    let sandbox = sandbox_with_linger();
    sandbox.script(
        "stubborn",
        "touch pids; linger & trap '' TERM; sh -c 'linger; :' &
         until [ $(wc -l <pids) = 2 ]; do sleep 0.05; done; echo hello; wait",
    );
    sandbox
        .run("aelmdb sync a host:b --rsh stubborn")
        .fails_with("hello");
    assert_all_ended(&sandbox, 2);
}

#[test]
#[cfg(target_os = "linux")]
fn orphans_end_too_but_not_what_was_there_before() {
    let sandbox = sandbox_with_linger();
    sandbox.script(
        "careless",
        "(linger >/dev/null 2>&1 &); until [ -s pids ]; do sleep 0.05; done",
    );
    sandbox
        .run("sleep 600 >/dev/null 2>&1 & echo $! >older; exec aelmdb sync a --via careless")
        .fails_with("closed the connection");
    assert_all_ended(&sandbox, 1);
    let older = sandbox
        .run("ps -o stat= -p $(cat older) && kill $(cat older)")
        .succeeds();
    assert!(!older.stdout.contains('Z'));
}

/// `script` of util-linux provides the terminal.
#[test]
#[cfg(target_os = "linux")]
fn the_remote_shell_can_ask_for_a_password() {
    let sandbox = Sandbox::with_stores(0..1, 0..0);
    sandbox.script(
        "ask",
        "printf Password: >/dev/tty; read -r word </dev/tty; [ $word = sesame ] && sh -c \"$2\"",
    );
    let session = "script -qec 'aelmdb sync a host:b --rsh ask' /dev/null";
    assert!(
        sandbox
            .feed(session, "sesame\n")
            .succeeds()
            .stdout
            .contains("Password:")
    );
    assert_eq!(sandbox.export("b"), in_order(0..1, event));
}
