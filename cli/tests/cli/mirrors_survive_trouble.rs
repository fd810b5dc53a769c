use std::os::unix::process::ExitStatusExt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use aelmdb::{DatabaseFlags, WriteFlags};

use crate::support::background::{Background, StopOnDrop, eventually};
use crate::support::environment::{noise, user};
use crate::support::{Ran, Sandbox};

const SIGTERM: i32 = 15;
const RECORDS: u32 = 1000;
/// Lets a follower come to rest, so that what it would open too early is open.
const SETTLING: Duration = Duration::from_millis(200);

/// Has an `ssh` that runs its command in place, and writes its process id to the file `server`.
fn sandbox_with_known_server() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.script(
        "ssh",
        "[ -e down ] && exit 255; echo $$ >server; exec sh -c \"exec $2\"",
    );
    sandbox
}

/// Gives every record of two databases the same new value, in one commit.
fn write_generation(sandbox: &Sandbox, generation: u32) {
    let (app, value) = (sandbox.app("app"), noise(generation, 100));
    let create = |name| app.0.create_db(Some(name), DatabaseFlags::empty()).unwrap();
    let databases = ["left", "right"].map(create);
    let written = app.0.with_rw_txn(|txn| {
        let mut records = (0..RECORDS).flat_map(|n| databases.map(|db| (db, user(n))));
        records.try_for_each(|(db, key)| txn.put(db, &key, &value, WriteFlags::empty()))
    });
    written.unwrap();
}

/// Reads `copy`, from the moment that it exists until `stop` is set, and at least once.
fn watch_for_mixtures(sandbox: &Sandbox, stop: &AtomicBool) {
    eventually(|| sandbox.path("copy/data.mdb").exists());
    let copy = sandbox.app("copy");
    loop {
        let is_last = stop.load(Relaxed);
        let values = copy
            .contents()
            .into_values()
            .flat_map(|(_, records)| records);
        let values = Vec::from_iter(values.map(|(_, value)| value));
        assert_eq!(values.len(), 2 * RECORDS as usize);
        assert!(values.iter().all(|value| *value == values[0]));
        if is_last {
            return;
        }
        thread::sleep(Duration::from_millis(10));
    }
}

fn kill_at_random(seed: u64, kills: u32) {
    let (sandbox, mut rng) = (sandbox_with_known_server(), fastrand::Rng::with_seed(seed));
    write_generation(&sandbox, 0);
    if seed % 2 == 1 {
        sandbox.run("aelmdb track app").succeeds();
    }
    let start = Instant::now();
    sandbox.run("aelmdb mirror app host:timing").succeeds();
    let mut window = start.elapsed();

    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| watch_for_mixtures(&sandbox, &stop));
        let _stop = StopOnDrop(&stop);
        for generation in 1..=kills {
            write_generation(&sandbox, generation);
            sandbox.write("server", "");
            let arguments = ["app copy", "app host:copy", "host:app copy"][rng.usize(..3)];
            let mut client = sandbox.spawn(&format!("exec aelmdb mirror {arguments}"));
            thread::sleep(window.mul_f64(rng.f64()));
            if arguments.contains(':') && rng.bool() {
                sandbox.run("kill -9 $(cat server)");
            } else {
                client.kill().unwrap();
            }
            // The window drifts to where about one run in four gets through.
            let has_finished = Ran::wait(client).code == Some(0);
            window = window.mul_f64(if has_finished { 0.7 } else { 1.15 });
            // A server that outlives its client may still be committing.
            eventually(|| sandbox.run("ps -o stat= -p $(cat server) | grep -v Z").code != Some(0));
        }
        sandbox.run("aelmdb mirror app copy").succeeds();
    });
    sandbox.assert_mirrored("app", "copy");
}

#[test]
fn a_reader_sees_whole_snapshots_whichever_end_is_killed() {
    (0..2).for_each(|seed| kill_at_random(seed, 10));
}

#[test]
#[ignore = "long"]
fn a_reader_sees_whole_snapshots_through_many_kills() {
    (2..22).for_each(|seed| kill_at_random(seed, 25));
}

/// Has `app`, and a mirror `copy` that lacks 300 of its records.
fn sandbox_with_stale_copy() -> Sandbox {
    let sandbox = Sandbox::new().with_users("app", 300);
    sandbox.run("aelmdb mirror app copy").succeeds();
    sandbox.with_users("app", 600)
}

#[test]
fn a_peer_that_is_silent_dead_or_a_stranger_changes_nothing() {
    let sandbox = sandbox_with_stale_copy();
    let before = sandbox.data_file("copy");
    let greet = "echo aelmdb serve 2; echo aelmdb mirroring";
    for (peer, options, cause) in [
        ("exit 255".into(), "", "exit status: 255"),
        ("echo Welcome".into(), "", "began with `Welcome"),
        ("exec sleep 600".into(), "--timeout 0.2", "silent"),
        (
            format!("{greet} 1; exec sleep 600"),
            "--timeout 0.2",
            "silent",
        ),
        (format!("{greet} 9; cat >/dev/null"), "", "version 9"),
        (
            format!("{greet} 1; yes | head -c 99; cat >/dev/null"),
            "",
            "checksum",
        ),
    ] {
        sandbox.script("ssh", &peer);
        for arguments in [
            "mirror host:app copy",
            "mirror host:app new",
            "diff host:app copy",
        ] {
            let ran = sandbox.run(&format!("aelmdb {arguments} {options}"));
            ran.fails_with(cause).fails_with("host:app");
        }
    }
    assert!(sandbox.data_file("copy") == before);
    assert_eq!(sandbox.listing("."), ["app", "bin", "copy"]);
}

#[test]
fn a_stream_that_is_cut_or_garbled_changes_nothing() {
    let sandbox = sandbox_with_stale_copy();
    let before = sandbox.app("copy").contents();
    // These fall in the list of databases, and among the records.
    for offset in [50, 20_000] {
        let pass = format!("dd bs=1 count={offset} 2>/dev/null");
        let garble = format!("{pass}; printf garbage; exec cat");
        // The shell lets go of its own ends of the pipes, so that they close with the filter.
        let release = "& exec <&- >&- 3<&-; wait";
        for (filter, cause) in [(&pass, "closed"), (&garble, "checksum")] {
            sandbox.script(
                "ssh",
                &format!("exec 3<&0; sh -c \"$2\" <&3 | {{ {filter}; }} {release}"),
            );
            sandbox.run("aelmdb mirror host:app copy").fails_with(cause);
            sandbox.run("aelmdb mirror host:app new").fails_with(cause);
            sandbox.script(
                "ssh",
                &format!("exec 3<&0; {{ {filter}; }} <&3 | sh -c \"$2\" {release}"),
            );
            sandbox.run("aelmdb mirror app host:copy").fails_with(cause);
        }
    }
    assert!(sandbox.app("copy").contents() == before);
    assert_eq!(sandbox.listing("."), ["app", "bin", "copy"]);
}

#[test]
fn a_server_gives_up_on_a_silent_client() {
    let sandbox = Sandbox::new().with_users("app", 1);
    for start in ["", "aelmdb mirr", "aelmdb mirror 1\n"] {
        let mut server = sandbox.spawn("aelmdb serve app --timeout 0.2");
        let mut held_open = server.stdin.take().unwrap();
        std::io::Write::write_all(&mut held_open, start.as_bytes()).unwrap();
        Ran::wait(server).fails_with("silent");
    }
}

#[test]
fn a_push_fails_if_the_far_end_cannot_put_the_mirror_in_place() {
    let sandbox = Sandbox::new().with_hosts().with_users("app", 1);
    sandbox.run("mkdir -p host/copy/data.mdb-mirror").succeeds();
    sandbox
        .run("aelmdb mirror app host:copy")
        .fails_with("cannot finish the mirror at copy");
    assert_eq!(sandbox.listing("host/copy"), ["data.mdb-mirror"]);
}

#[test]
fn a_busy_peer_is_not_taken_for_a_silent_one() {
    let sandbox = sandbox_with_stale_copy().with_hosts();
    let copy = sandbox.app("copy");
    let writer = copy.0.begin_rw_txn().unwrap();
    let client = sandbox.spawn("aelmdb mirror app host:../copy --timeout 5");
    thread::sleep(Duration::from_secs(6));
    drop(writer);
    Ran::wait(client).succeeds();
}

#[test]
fn databases_that_come_and_go_during_the_wait_for_the_write_lock_are_seen() {
    for drops in [false, true] {
        let sandbox = sandbox_with_stale_copy();
        let copy = sandbox.app("copy");
        let users = copy.0.open_db(Some("users")).unwrap();
        let client = copy.0.with_whole_rw_txn(|txn, opener| {
            opener.create_db(txn, Some(b"late"), DatabaseFlags::empty())?;
            if drops {
                opener.drop_db(txn, users)?;
            }
            let client = sandbox.spawn("aelmdb mirror app copy");
            thread::sleep(Duration::from_secs(1));
            Ok::<_, aelmdb::Error>(client)
        });
        Ran::wait(client.unwrap()).succeeds();
        drop(copy);
        sandbox.assert_mirrored("app", "copy");
    }
}

#[test]
fn a_signal_leaves_no_snapshot_held_in_the_source() {
    let sandbox = Sandbox::new().with_users("app", 1);
    sandbox.script(
        "ssh",
        "echo aelmdb serve 2; echo aelmdb mirroring 1; cat >/dev/null",
    );
    let app = sandbox.app("app");
    let mut mirror = Background::start(&sandbox, "aelmdb mirror app host:copy --timeout 600");
    eventually(|| app.has_reader());
    assert_eq!(mirror.terminate(&sandbox).signal(), Some(SIGTERM));
    assert!(!app.has_reader());
}

#[test]
fn following_carries_each_commit_and_rests_without_a_snapshot() {
    for arguments in ["app copy", "app host:copy", "host:app copy"] {
        let sandbox = sandbox_with_known_server().with_users("app", 100);
        let mut follower = Background::start(&sandbox, &format!("aelmdb mirror -f {arguments}"));
        follower.await_line("Added 100 records");
        let app = sandbox.app("app");
        app.put("users", [(user(1), "changed")]);
        follower.await_line("changed 1");
        app.put("orders", [("a", "b"), ("c", "d")]);
        follower.await_line("Added 2 records");
        sandbox.run("aelmdb track app").succeeds();
        app.delete("users", &user(2));
        follower.await_line("removed 1");
        eventually(|| !app.has_reader());

        assert_eq!(follower.terminate(&sandbox).signal(), Some(SIGTERM));
        drop(app);
        sandbox.assert_mirrored("app", "copy");
    }
}

#[test]
fn following_goes_on_after_a_lost_link() {
    for arguments in ["app host:copy", "host:app copy"] {
        let sandbox = sandbox_with_known_server().with_users("app", 100);
        let follower = Background::start(&sandbox, &format!("aelmdb mirror -f {arguments}"));
        follower.await_line("Added 100 records");
        eventually(|| sandbox.path("copy/data.mdb").exists());

        sandbox.run("touch down; kill -9 $(cat server)").succeeds();
        follower.await_line("exit status: 255); reconnecting");
        sandbox.app("app").delete("users", &user(1));
        sandbox.run("rm down").succeeds();
        follower.await_line("removed 1");
        sandbox.assert_mirrored("app", "copy");
    }
}

#[test]
fn following_ends_on_what_trying_again_cannot_mend() {
    let sandbox = sandbox_with_known_server()
        .with_users("app", 1)
        .with_users("other", 1);
    sandbox
        .run("aelmdb mirror -f app host:other")
        .fails_with("--overwrite");
    sandbox
        .run("aelmdb mirror -f host:none copy")
        .fails_with("no LMDB environment");
    sandbox
        .run("touch down; aelmdb mirror -f host:app copy")
        .fails_with("255");
}

#[test]
fn following_notices_a_source_that_was_replaced() {
    let sandbox = Sandbox::new().with_users("app", 3).with_users("next", 5);
    let follower = Background::start(&sandbox, "aelmdb mirror -f app copy");
    follower.await_line("Added 3 records");
    sandbox.run("mv app old && mv next app").succeeds();
    follower.await_line("Added 2 records");
    sandbox.assert_mirrored("app", "copy");
}

#[test]
fn following_notices_a_source_that_was_overwritten() {
    let sandbox = sandbox_with_known_server()
        .with_users("app", 3)
        .with_users("same_id", 5)
        .with_users("larger", 5000);
    // In a push the summary comes from the source, once that is at rest.
    let follower = Background::start(&sandbox, "aelmdb mirror -f app host:copy");
    follower.await_line("Added 3 records");
    sandbox.run("cp same_id/data.mdb app").succeeds();
    follower.await_line("Added 2 records");

    // Empty, then cut short, and only then whole.
    let slowly = "sleep 0.3; dd bs=200000 count=1 2>/dev/null; sleep 1.5; cat";
    sandbox
        .run(&format!("{{ {slowly}; }} <larger/data.mdb >app/data.mdb"))
        .succeeds();
    follower.await_line("Added 4,995 records");
    eventually(|| sandbox.app("copy").contents() == sandbox.app("app").contents());
}

#[test]
fn no_mirror_is_made_beside_the_lock_file_of_one_that_was_moved_while_open() {
    let sandbox = Sandbox::new().with_users("app.mdb", 3);
    sandbox.run("aelmdb mirror app.mdb copy.mdb").succeeds();
    let reader = sandbox.app("copy.mdb");
    sandbox
        .run("mv copy.mdb monday.mdb; aelmdb mirror app.mdb copy.mdb")
        .fails_with("still uses copy.mdb-lock");
    drop(reader);
    sandbox.run("aelmdb mirror app.mdb copy.mdb").succeeds();
    sandbox.assert_mirrored("app.mdb", "copy.mdb");
}

#[test]
fn a_first_copy_that_is_overtaken_leaves_the_other_its_mark() {
    let sandbox = Sandbox::new().with_users("app", 1000);
    // By the time that these bytes have passed, the slower copy is being built.
    let overtake = "dd bs=1 count=20000 2>/dev/null; aelmdb mirror app copy >&2; exec cat";
    sandbox.script("ssh", &format!("sh -c \"$2\" | {{ {overtake}; }}"));
    sandbox
        .run("aelmdb mirror host:app copy --timeout 600")
        .fails_with("created it meanwhile");
    sandbox.run("aelmdb mirror app copy").succeeds();
}

#[test]
fn following_goes_where_a_link_leads_now() {
    let sandbox = Sandbox::new()
        .with_users("old.mdb", 1)
        .with_users("new.mdb", 3);
    sandbox
        .run("aelmdb mirror old.mdb a.mdb && aelmdb mirror old.mdb b.mdb")
        .succeeds();
    sandbox
        .run("ln -s old.mdb app.mdb && ln -s a.mdb copy.mdb")
        .succeeds();
    let follower = Background::start(&sandbox, "aelmdb mirror -f app.mdb copy.mdb");
    follower.await_line("Added 0 records");
    sandbox
        .run("ln -sf b.mdb copy.mdb && ln -s new.mdb next && mv next app.mdb")
        .succeeds();
    follower.await_line("Added 2 records");
    assert!(sandbox.app("b.mdb").contents() == sandbox.app("new.mdb").contents());
    assert!(sandbox.app("a.mdb").contents() == sandbox.app("old.mdb").contents());
}

#[test]
fn following_looks_at_its_destination_when_a_commit_comes() {
    for arguments in ["app copy", "app host:copy", "host:app copy"] {
        let sandbox = sandbox_with_known_server().with_users("app", 3);
        let mut follower = Background::start(&sandbox, &format!("aelmdb mirror -f {arguments}"));
        follower.await_line("Added 3 records");
        let app = sandbox.app("app");
        app.put("users", [(user(3), "")]);
        follower.await_line("Added 1 record");

        // A mirror that is put aside stays as it was.
        thread::sleep(SETTLING);
        sandbox.run("mv copy monday").succeeds();
        app.put("users", [(user(4), "")]);
        follower.await_line("Added 5 records");
        assert_eq!(sandbox.app("monday").contents()[&b"users"[..]].1.len(), 4);
        app.put("users", [(user(5), "")]);
        follower.await_line("Added 1 record");

        // So does one that has become an original.
        thread::sleep(SETTLING);
        sandbox.run("rm copy/data.mdb-mirror").succeeds();
        let promoted = sandbox.app("copy").put("users", [("own", "")]).contents();
        app.put("users", [(user(6), "")]);
        follower.await_line("--overwrite");
        assert_eq!(follower.wait().code(), Some(2));
        assert!(sandbox.app("copy").contents() == promoted);
    }
}

/// Stock LMDB needs that to start on a compacted copy, or it may take the copy's empty meta page.
#[test]
fn following_lets_a_restarting_program_reset_the_sources_lock_file() {
    let sandbox = sandbox_with_known_server().with_users("app", 100);
    sandbox.run("aelmdb mirror app compacted").succeeds();
    // In a push the summary comes from the source, once that is at rest.
    let follower = Background::start(&sandbox, "aelmdb mirror -f app host:copy");
    follower.await_line("Added 100 records");

    // Only a process that is alone with this lock file resets it, and any other refuses it.
    sandbox.write("app/lock.mdb", [0; 8192]);
    sandbox.run("mv compacted/data.mdb app").succeeds();
    sandbox.app("app").put("users", [(user(100), "")]);
    follower.await_line("Added 1 record");
    sandbox.assert_mirrored("app", "copy");
}
