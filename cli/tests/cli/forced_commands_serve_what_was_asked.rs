use crate::support::{Sandbox, event, in_order};

const REFUSAL: &str = "the peer reports: a forced ssh command serves only";

/// Makes `ssh` run this line in place of the client's, as sshd does, in the home directory `host`.
fn force(sandbox: &Sandbox, line: &str) {
    let login = "shift; cd host; export HOME=$PWD SSH_ORIGINAL_COMMAND=\"$*\"";
    sandbox.script("ssh", &format!("{login}\n{line}"));
}

/// The host has the stores `b` and `c`.
fn sandbox_that_forces(line: &str) -> Sandbox {
    let sandbox = Sandbox::with_stores(0..3, 2..4).with_hosts();
    sandbox.run("cp -R b host/c; mv b host").succeeds();
    force(&sandbox, line);
    sandbox
}

#[test]
fn another_path_is_refused_by_every_command() {
    let sandbox = sandbox_that_forces("exec aelmdb serve b");
    let before = sandbox.data_file("host/b");
    for command in [
        "mirror host:c copy",
        "mirror --follow host:c copy",
        "mirror --overwrite a host:c",
        "mirror --overwrite a host:new",
        "mirror --overwrite a host:b/new",
        "mirror host:. copy",
        "diff a host:c",
        "diff --db ids a host:c",
        "sync a host:c",
        "sync a --via 'ssh host aelmdb serve c'",
    ] {
        let ran = sandbox.run(&format!("aelmdb {command}"));
        assert_eq!(ran.fails_with(REFUSAL).stderr.lines().count(), 1);
    }
    assert!(sandbox.data_file("host/b") == before);
    assert_eq!(sandbox.listing("."), ["a", "bin", "host"]);
    assert_eq!(sandbox.listing("host"), ["b", "c"]);
}

#[test]
fn an_environment_is_served_under_all_its_names() {
    let sandbox = sandbox_that_forces("");
    sandbox
        .run("cd host; ln -s b link; ln -s b/data.mdb file.mdb; mkdir d; ln -s ../file.mdb d/data.mdb")
        .succeeds();
    for line in ["aelmdb serve b", "cd /; aelmdb serve ~/link/data.mdb"] {
        force(&sandbox, line);
        for name in [
            "b/",
            "./c/../b/data.mdb",
            "~/b",
            "$PWD/host/b",
            "link",
            "file.mdb",
            "d",
        ] {
            sandbox
                .run(&format!("aelmdb mirror \"host:{name}\" copy"))
                .succeeds();
        }
        sandbox.run("aelmdb diff a host:c/").fails_with(REFUSAL);
    }
    assert_eq!(sandbox.export("copy"), in_order(2..4, event));
}

#[test]
fn a_destination_need_not_exist_yet() {
    let sandbox = sandbox_that_forces("aelmdb serve ~/new.mdb/");
    sandbox
        .run("cd host; ln -s . here; ln -s new.mdb dangling; ln -s loop loop")
        .succeeds();
    for name in ["new.mdb", "here/new.mdb/data.mdb", "dangling"] {
        sandbox
            .run(&format!(
                "aelmdb mirror a host:{name} && rm -r host/new.mdb"
            ))
            .succeeds();
    }
    for name in ["new", "c/new.mdb", "loop"] {
        sandbox
            .run(&format!("aelmdb mirror a host:{name}"))
            .fails_with(REFUSAL);
    }
}

#[test]
fn a_client_that_names_no_path_gets_the_forced_one() {
    let sandbox = sandbox_that_forces("aelmdb serve --read-only b");
    for via in ["ssh host", "ssh host backup c", "ssh host aelmdb serve"] {
        sandbox
            .run(&format!(
                "rm -rf copy; aelmdb sync copy --direction pull --via '{via}'"
            ))
            .succeeds();
        assert_eq!(sandbox.export("copy"), in_order(2..4, event));
    }
}

#[test]
fn a_wrapper_can_pass_any_path_on() {
    let sandbox = sandbox_that_forces("mkdir -p d; cd d; sh -c \"$SSH_ORIGINAL_COMMAND\"");
    for path in [
        "it's \"x\"",
        "$HOME; serve y",
        "a\\'!\nb",
        "--timeout",
        "~",
        "~/e f",
        "caffè:🦀",
    ] {
        sandbox.write("path", path);
        sandbox.run("aelmdb sync a \"host:$(cat path)\"").succeeds();
    }
}

#[test]
fn the_served_path_can_be_looked_at_and_no_other() {
    let sandbox = sandbox_that_forces("exec aelmdb serve --read-only b");
    assert_eq!(sandbox.stat("host:b"), sandbox.stat("host/b"));
    sandbox.run("aelmdb check --any-order host:b").succeeds();
    assert!(
        sandbox
            .run("aelmdb status host:b")
            .exits(1)
            .stdout
            .starts_with("Unknown")
    );
    for command in ["check", "stat", "status"] {
        sandbox
            .run(&format!("aelmdb {command} host:c"))
            .fails_with("serves only b");
    }
}

#[test]
fn the_forced_command_decides_on_the_history() {
    let sandbox = sandbox_that_forces("exec aelmdb serve copy");
    let push = |options: &str| sandbox.run(&format!("aelmdb mirror a host:copy {options}"));
    push("--history past").fails_with("keeps no history");
    // As `sudo` would.
    force(
        &sandbox,
        "unset SSH_ORIGINAL_COMMAND; exec aelmdb serve copy",
    );
    push("--history past").fails_with("keeps no history");

    force(&sandbox, "exec aelmdb serve --history past --keep 30d copy");
    push("--history elsewhere").fails_with("keeps its history in past");
    push("--history past --keep 0s").fails_with("decides how long");
    assert_eq!(sandbox.listing("host"), ["b", "c"]);
    assert_eq!(push("--json").json()["run"], 1);
    push("--history host:~/past --keep 720h").succeeds();
}
