//! `mirror --history`, `history` and `restore`. The library's own tests try the files much harder.

use std::fs;

use serde_json::{Value, json};

use crate::support::Sandbox;
use crate::support::background::{Background, eventually};
use crate::support::environment::user;

/// From `app` to `copy`, with the history `past`: on one machine, pushed and pulled.
const WAYS: [&str; 4] = [
    "app copy --history past",
    "app host:../copy --history ../past",
    "app host:../copy --history host:../past",
    "host:../app copy --history past",
];

fn sandbox() -> Sandbox {
    Sandbox::new().with_users("app", 1000).with_hosts()
}

/// Run 2 has deleted user 7.
fn sandbox_with_two_runs() -> Sandbox {
    let sandbox = sandbox();
    sandbox
        .run("aelmdb mirror app copy --history past && cp -R app before")
        .succeeds();
    sandbox.app("app").delete("users", &user(7));
    sandbox
        .run("aelmdb mirror app copy --history past")
        .succeeds();
    sandbox
}

fn runs(sandbox: &Sandbox) -> Vec<Value> {
    let listing = sandbox.run("aelmdb history --json --verify past").json();
    listing["runs"].as_array().unwrap().clone()
}

#[test]
fn a_mistaken_delete_is_undone_by_run_and_by_time() {
    for way in WAYS {
        let (sandbox, mirror) = (sandbox(), format!("aelmdb mirror --json {way}"));
        assert_eq!(sandbox.run(&mirror).json()["run"], 1);
        sandbox.run("cp -R app before").succeeds();
        sandbox.app("app").delete("users", &user(7));
        assert_eq!(sandbox.run(&mirror).json()["run"], 2);
        assert_eq!(sandbox.run(&mirror).json()["run"], Value::Null);

        let runs = runs(&sandbox);
        let counts = |run: &Value| json!([run["added"], run["removed"], run["records"]]);
        assert_eq!(
            Vec::from_iter(runs.iter().map(counts)),
            [json!([1000, 0, 1000]), json!([0, 1, 999])]
        );
        let at = format!("--at {}", runs[0]["time"]);
        sandbox.run("rm -r copy").succeeds();
        for (options, dest, source) in [
            ("--run 1", "a", "before"),
            (&at, "b.mdb", "before"),
            ("", "c", "app"),
        ] {
            sandbox
                .run(&format!("aelmdb restore past {dest} {options}"))
                .succeeds();
            sandbox.assert_mirrored(source, dest);
        }
        assert!(sandbox.path("b.mdb").is_file());
    }
}

#[test]
fn followers_keep_each_run() {
    for (way, attach) in WAYS.iter().zip(["--attach", "--attach", "", "--attach"]) {
        let sandbox = sandbox();
        let follower =
            Background::start(&sandbox, &format!("aelmdb mirror --follow {attach} {way}"));
        follower.await_line("kept as run 1 ");
        let app = sandbox.app("app");
        for run in 2..5 {
            app.delete("users", &user(run));
            follower.await_line(&format!("removed 1; kept as run {run} "));
        }
        assert_eq!(
            sandbox.run("aelmdb restore --json past a --run 3").json()["records"],
            998
        );
    }
}

#[test]
fn the_list_is_a_table() {
    let printed = sandbox_with_two_runs()
        .run("aelmdb history past")
        .succeeds()
        .stdout;
    let rows = Vec::from_iter(
        printed
            .lines()
            .map(|line| Vec::from_iter(line.split_whitespace())),
    );
    assert_eq!(
        rows[0],
        [
            "Run", "Time", "Added", "Changed", "Removed", "Records", "Size"
        ]
    );
    assert_eq!(
        (rows[2][0], &rows[2][2..6]),
        ("2", &["0", "0", "1", "999"][..])
    );
    assert_eq!(rows[3][..5], ["2", "runs", "in", "2", "files"]);
}

#[test]
fn retention_is_one_option_of_each_command() {
    let sandbox = sandbox_with_two_runs();
    sandbox
        .run("aelmdb history past --keep 30")
        .fails_with("as in 30d");
    sandbox.run("aelmdb history past --keep 30d").succeeds();
    assert_eq!(runs(&sandbox).len(), 2);
    sandbox.run("aelmdb history past --keep 0s").succeeds();
    assert_eq!(
        sandbox.listing("past"),
        [".unfinished", "000000000002.base"]
    );
    for (run, way) in (3..).zip(WAYS) {
        sandbox.app("app").delete("users", &user(run + 10));
        sandbox
            .run(&format!("aelmdb mirror {way} --keep 0s"))
            .succeeds();
        assert_eq!(
            Vec::from_iter(runs(&sandbox).iter().map(|it| it["run"].clone())),
            [run]
        );
    }

    let follower = Background::start(
        &sandbox,
        &format!("aelmdb mirror -f --attach {} --keep 0s", WAYS[1]),
    );
    follower.await_line("Added 0");
    sandbox.app("app").delete("users", &user(99));
    sandbox.await_file("past/000000000007.base");
    // A tool that has listed the older files may be about to copy them.
    assert!(sandbox.path("past/000000000006.base").exists());
    drop(follower);
    eventually(|| sandbox.listing("past").len() == 2);
}

#[test]
fn a_broken_file_is_named_and_nothing_is_left_behind() {
    let sandbox = sandbox_with_two_runs();
    let name = "past/000000000002-000000000002.changes";
    let mut bytes = fs::read(sandbox.path(name)).unwrap();
    bytes[34] ^= 8;
    sandbox.write(name, bytes);
    let before = (sandbox.listing("."), sandbox.data_file("before"));
    for dest in ["new/deep", "before --overwrite"] {
        let ran = sandbox.run(&format!("aelmdb restore past {dest}"));
        ran.fails_with(&format!("{name} is damaged"))
            .fails_with("without it is run 1");
    }
    assert!((sandbox.listing("."), sandbox.data_file("before")) == before);
    assert!(
        sandbox
            .run("aelmdb history --verify past")
            .exits(1)
            .stdout
            .contains(name)
    );

    let mended = sandbox
        .run("aelmdb mirror --verify app copy --history past")
        .succeeds();
    assert!(mended.stderr.contains("run 3 is a full copy") && mended.stderr.contains(name));
    sandbox.run("aelmdb restore past new").succeeds();
}

#[test]
fn data_is_replaced_only_when_asked_and_never_under_its_application() {
    let sandbox = sandbox_with_two_runs();
    sandbox
        .run("aelmdb restore past app --run 1")
        .fails_with("pass --overwrite");
    let app = sandbox.app("app");
    sandbox
        .run("aelmdb restore past app --run 1 --overwrite")
        .fails_with("is open in a program");
    drop(app);
    sandbox
        .run("chmod 604 app/data.mdb; aelmdb restore past app --run 1 --overwrite")
        .succeeds();
    sandbox.assert_mirrored("before", "app");
    assert_eq!(sandbox.mode("app/data.mdb"), 0o604);

    // What was restored is an original, even where a mirror was.
    sandbox
        .run("aelmdb restore past copy --overwrite")
        .succeeds();
    sandbox
        .run("aelmdb mirror app copy")
        .fails_with("did not put there");
    drop(sandbox.app("empty"));
    sandbox.run("aelmdb restore past empty").succeeds();
    sandbox
        .run("aelmdb restore past host:new")
        .fails_with("not on this machine");
    sandbox.write("empty/data.mdb", [0; 9000]);
    sandbox
        .run("aelmdb restore past empty")
        .fails_with("pass --overwrite");
    sandbox
        .run("aelmdb restore past empty --overwrite")
        .succeeds();
    sandbox.write("notes", "dear diary");
    sandbox
        .run("aelmdb restore past notes --overwrite")
        .fails_with("no LMDB");
    sandbox
        .run("aelmdb restore past past")
        .fails_with("own directory");
    sandbox
        .run("aelmdb restore app past --overwrite")
        .fails_with("no history at app");

    sandbox
        .run("aelmdb mirror --db users app part --history some")
        .succeeds();
    sandbox
        .run("aelmdb restore some app --overwrite")
        .fails_with("only some databases");
}

#[test]
fn a_history_needs_a_place_of_its_own_on_the_destinations_machine() {
    let sandbox = sandbox();
    sandbox.write("file", "");
    for dir in ["app", "copy", "./copy/", "file"] {
        let ran = sandbox.run(&format!("aelmdb mirror app copy --history {dir}"));
        ran.fails_with("a directory of its own");
    }
    for way in [
        "app copy --history host:past",
        "app host:copy --history other:past",
    ] {
        sandbox
            .run(&format!("aelmdb mirror {way}"))
            .fails_with("on DEST's machine");
    }
    sandbox
        .run("aelmdb mirror -n app copy --history past")
        .succeeds();
    assert_eq!(sandbox.listing("."), ["app", "bin", "file", "host"]);

    sandbox
        .run("aelmdb mirror app host:copy --history=\"-a b'; \\$(touch x)\"")
        .succeeds();
    assert_eq!(sandbox.listing("host"), ["-a b'; $(touch x)", "copy"]);
}

#[test]
fn another_mirror_is_kept_out_but_one_that_has_moved_is_not() {
    let sandbox = sandbox_with_two_runs().with_users("other", 5);
    let intrude = "aelmdb mirror --json other elsewhere --history past";
    sandbox
        .run(&format!("{intrude} --keep 0s"))
        .fails_with("a mirror at another path");
    sandbox.app("app").delete("users", &user(8));
    sandbox
        .run("mv copy moved && aelmdb mirror app moved --history past")
        .succeeds();
    sandbox
        .run("rm -r moved && aelmdb mirror app moved --history past")
        .succeeds();
    assert_eq!(
        sandbox.run(&format!("{intrude} --overwrite")).json()["run"],
        5
    );
    let gaps = runs(&sandbox)
        .into_iter()
        .map(|run| run["follows_gap"].clone());
    assert_eq!(Vec::from_iter(gaps), [false, false, false, true, true]);
}

#[test]
fn a_history_that_has_gone_is_missed() {
    let sandbox = sandbox_with_two_runs();
    let mirror = "aelmdb mirror app copy --history past";
    let ran = sandbox
        .run(&format!("rm past/*.base && {mirror}"))
        .succeeds();
    assert!(
        ran.stderr.contains("000000000001.base is missing"),
        "{ran:?}"
    );
    let ran = sandbox.run(&format!("rm -r past && {mirror}")).succeeds();
    assert!(ran.stderr.contains("begins again with run 1"), "{ran:?}");
}

#[test]
fn files_and_restores_are_as_private_as_the_data() {
    for (mode, way) in [0o600, 0o640, 0o644, 0o600].into_iter().zip(WAYS) {
        let sandbox = sandbox();
        let mirror = format!("umask 022; aelmdb mirror {way}");
        sandbox
            .run(&format!(
                "chmod 755 . app; chmod {mode:o} app/data.mdb; {mirror}"
            ))
            .succeeds();
        sandbox.app("app").delete("users", &user(7));
        sandbox.run(&mirror).succeeds();
        assert_eq!(sandbox.mode("past/000000000001.base"), mode);
        assert_eq!(sandbox.mode("past/000000000002-000000000002.changes"), mode);
        sandbox
            .run("umask 022; aelmdb history past --keep 0s && aelmdb restore past new")
            .succeeds();
        assert_eq!(sandbox.mode("past/000000000002.base"), mode);
        assert_eq!(sandbox.mode("new/data.mdb"), mode);
        assert_eq!(sandbox.app("new").0.recorded_map_size().unwrap(), 64 << 20);
    }
}

#[test]
fn files_are_compressed() {
    let sandbox = Sandbox::new();
    sandbox.app("app").put(
        "users",
        (0..5000).map(|n| (user(n), "the same words ".repeat(10))),
    );
    sandbox
        .run("aelmdb mirror app copy --history past")
        .succeeds();
    assert!(
        sandbox
            .path("past/000000000001.base")
            .metadata()
            .unwrap()
            .len()
            < 5000 * 16
    );
}

#[test]
fn a_history_that_cannot_be_written_stops_the_run() {
    let sandbox = sandbox_with_two_runs();
    sandbox.app("app").delete("users", &user(8));
    sandbox.run("mkdir past/.unfinished/run").succeeds();
    let before = sandbox.app("copy").contents();
    for way in WAYS {
        sandbox
            .run(&format!("aelmdb mirror {way}"))
            .fails_with("cannot write to the history");
    }
    assert!(sandbox.app("copy").contents() == before);

    // A client that pushes also hears of what fails after the run.
    sandbox.run("cd past/.unfinished; mv run merge").succeeds();
    let ran = sandbox.run(&format!("aelmdb mirror {} --keep 0s", WAYS[1]));
    ran.fails_with("could not be tidied");
}
