//! `--if-unchanged` and `--max-delete` refuse what a run would otherwise do with a warning.

use std::thread;
use std::time::Instant;

use crate::support::environment::{noise, user};
use crate::support::{Ran, Sandbox, WAYS};

#[test]
fn a_promoted_mirror_is_left_alone_or_undone_with_a_warning() {
    for sides in WAYS {
        let sandbox = Sandbox::new().with_hosts().with_users("app", 10);
        let mirror = |options| sandbox.run(&format!("aelmdb mirror {options} {sides}"));
        for n in 0..2 {
            sandbox.app("app").put("users", [(user(n), "")]);
            assert_eq!(mirror("--if-unchanged").succeeds().stderr, "");
        }
        // Whichever meta page is the last.
        for n in 20..23 {
            let promoted = sandbox.app("copy").put("users", [(user(n), "")]).contents();
            mirror("--if-unchanged --overwrite").fails_with("something else has written");
            assert!(sandbox.app("copy").contents() == promoted);
        }
        assert!(mirror("").succeeds().stderr.contains("undone"));
        assert_eq!(mirror("--if-unchanged").succeeds().stderr, "");
        sandbox.assert_mirrored("app", "copy");
    }
}

#[test]
fn a_file_without_a_signature_counts_as_changed() {
    let sandbox = Sandbox::new().with_users("app", 10);
    sandbox.run("aelmdb mirror app copy").succeeds();
    let compacted = sandbox.path("compacted");
    sandbox.app("copy").0.backup_compacted(&compacted).unwrap();
    sandbox
        .run("mv compacted/data.mdb copy; aelmdb mirror --if-unchanged app copy")
        .fails_with("no record of a run");
    let accepted = sandbox.run("aelmdb mirror app copy && aelmdb mirror --if-unchanged app copy");
    assert_eq!(accepted.succeeds().stderr, "");
}

#[test]
fn a_killed_run_is_not_taken_for_another_writer() {
    let (sandbox, mut rng) = (
        Sandbox::new().with_users("app", 10),
        fastrand::Rng::with_seed(1),
    );
    let guarded = "exec aelmdb mirror --if-unchanged app copy";
    let start = Instant::now();
    sandbox.run(guarded).succeeds();
    let window = start.elapsed();
    for n in 0..30 {
        sandbox.app("app").put("users", [(user(1), noise(n, 10))]);
        let mut killed = sandbox.spawn(guarded);
        thread::sleep(window.mul_f64(rng.f64()));
        killed.kill().unwrap();
        Ran::wait(killed);
        sandbox.run(guarded).succeeds();
    }
}

#[test]
fn removals_are_limited_or_warned_of() {
    for sides in WAYS {
        let sandbox = Sandbox::new().with_hosts().with_users("app", 10);
        sandbox.app("app").put("orders", [("a", ""), ("b", "")]);
        let mirror = |options| sandbox.run(&format!("aelmdb mirror {options} {sides}"));
        mirror("--max-delete 0").succeeds();
        let before = sandbox.app("copy").contents();

        // One record goes from a database that stays, and two with their database.
        sandbox.run("rm -r app").succeeds();
        let records = (1..10).map(|n| (user(n), "changed"));
        sandbox.app("app").put("users", records);
        mirror("--max-delete 2").fails_with("would remove 3 records");
        assert!(sandbox.app("copy").contents() == before);
        let said = mirror("--max-delete 3").succeeds().stderr;
        assert!(said.contains("1 database emptied"), "{said}");

        sandbox.app("app").delete("users", &user(1));
        assert_eq!(mirror("").succeeds().stderr, "");
    }
}

#[test]
fn a_run_on_one_database_does_not_vouch_for_the_others() {
    let sandbox = Sandbox::new().with_users("app", 10);
    sandbox.run("aelmdb mirror app copy").succeeds();
    sandbox
        .app("copy")
        .put("orders", [("after the failover", "")]);
    sandbox.app("app").put("users", [(user(1), "")]);
    sandbox.run("aelmdb mirror --db users app copy").succeeds();
    sandbox
        .run("aelmdb mirror --if-unchanged app copy")
        .fails_with("something else has written");
    let one = "aelmdb mirror --db users app copy";
    sandbox
        .run(&format!("{one} --overwrite && {one} --if-unchanged"))
        .succeeds();
}
