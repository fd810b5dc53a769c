//! `mirror --follow --attach` scans once, stays right, and does its application no harm.

use std::thread;
use std::time::Duration;

use aelmdb::EnvironmentFlags;

use crate::support::background::{Background, eventually};
use crate::support::environment::{App, noise, user};
use crate::support::{Sandbox, WAYS};

/// Its `ssh` leaves its process id in `link`, and fails while there is a file `down`.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new().with_hosts().with_users("app", 3000);
    let ssh = r#"[ -e down ] && exit 255; echo $$ >link; shift; cd host && exec sh -c "exec $*""#;
    sandbox.script("ssh", ssh);
    sandbox
}

fn attach(sandbox: &Sandbox, arguments: &str) -> Background {
    let command = format!("setsid aelmdb mirror -f --attach --json {arguments}");
    let follower = Background::start(sandbox, &command);
    follower.await_line(r#""added":3000"#);
    follower
}

/// Waits for the run that adds `count` records, and fails if it or one before it has scanned.
#[track_caller]
fn await_without_scan(follower: &Background, count: u32) {
    loop {
        let line = follower.await_line(r#""added":"#);
        assert!(!line.contains("scan"), "{line}");
        if line.contains(&format!(r#""added":{count},"#)) {
            return;
        }
    }
}

fn churn(app: &App, seed: u32, commits: u32) {
    for n in seed..seed + commits {
        app.put("users", [(user(n * 37 % 3000), noise(n + 1_000_000, 100))]);
    }
}

fn add(app: &App, first: u32, count: u32) {
    app.put("users", (first..first + count).map(|n| (user(n), "new")));
}

/// Holds once no reader keeps the application from reusing its pages.
fn stops_growing(app: &App) -> bool {
    let size = || app.0.info().unwrap().last_pgno();
    let before = size();
    for n in 0..10 {
        churn(app, n * 10, 10);
        thread::sleep(Duration::from_millis(20));
    }
    size() == before
}

#[test]
fn after_the_first_run_neither_end_scans() {
    for arguments in WAYS {
        let sandbox = sandbox();
        let app = sandbox.app("app");
        let follower = attach(&sandbox, arguments);
        churn(&app, 0, 200);
        add(&app, 5000, 2);
        await_without_scan(&follower, 2);

        app.0.set_map_size(1 << 30).unwrap();
        app.put("films", (0..3).map(|n| (user(n), vec![n as u8; 1 << 20])));
        await_without_scan(&follower, 3);
        app.delete("films", &user(1));
        add(&app, 6000, 4);
        await_without_scan(&follower, 4);
        drop((follower, app));
        sandbox.assert_mirrored("app", "copy");
        assert_eq!(sandbox.file_version("copy"), 1);
    }
}

#[test]
fn a_lost_link_costs_no_scan_and_holds_no_snapshot() {
    for arguments in &WAYS[1..] {
        let sandbox = sandbox();
        let app = sandbox.app("app");
        let follower = attach(&sandbox, arguments);
        sandbox.run("touch down; kill -9 $(cat link)").succeeds();
        follower.await_line("reconnecting");
        eventually(|| stops_growing(&app));
        add(&app, 5000, 2);
        sandbox.run("rm down").succeeds();
        await_without_scan(&follower, 2);
        drop((follower, app));
        sandbox.assert_mirrored("app", "copy");
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "only Linux has the guard")]
fn a_follower_that_is_stopped_or_killed_lets_go_of_its_snapshot() {
    let sandbox = sandbox();
    let app = sandbox.app("app");
    let follower = attach(&sandbox, "app copy");
    assert!(app.holds_snapshot_steadily());

    follower.signal(&sandbox, "STOP");
    eventually(|| !app.has_reader());
    churn(&app, 0, 200);
    add(&app, 5000, 2);
    follower.signal(&sandbox, "CONT");
    assert!(follower.await_line(r#""added":2,"#).contains("overtaken"));
    assert!(sandbox.app("copy").contents() == app.contents());

    assert!(app.holds_snapshot_steadily());
    sandbox
        .run(&format!("kill -KILL -{}", follower.id()))
        .succeeds();
    eventually(|| !app.has_reader());
}

#[test]
fn programs_that_come_and_go_cost_no_scan() {
    let sandbox = sandbox();
    let follower = attach(&sandbox, "app copy");
    for count in 1..4 {
        let app = sandbox.app("app");
        eventually(|| app.holds_snapshot_steadily());
        churn(&app, count * 100, 50);
        add(&app, count * 5000, count);
        await_without_scan(&follower, count);
        drop(app);
        // Otherwise the follower's old slot could pass for its new one.
        thread::sleep(Duration::from_millis(100));
    }
    sandbox.assert_mirrored("app", "copy");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "it finds the guard in /proc")]
fn the_last_commits_of_a_program_cost_no_scan() {
    let sandbox = sandbox();
    let app = sandbox.app("app");
    let follower = attach(&sandbox, "app copy");
    assert!(app.holds_snapshot_steadily());
    // With the guard stopped too, the snapshot stays as it would in a long run.
    let id = follower.id();
    let guard = format!("grep -slx 'PPid:.{id}' /proc/[0-9]*/status | cut -d/ -f3");
    let signal = |name| sandbox.run(&format!("kill -{name} $({guard}) {id}"));
    signal("STOP").succeeds();
    churn(&app, 0, 10);
    add(&app, 5000, 2);
    drop(app);
    signal("CONT").succeeds();
    await_without_scan(&follower, 2);
}

#[test]
fn a_backup_that_is_restored_and_written_to_unseen_is_noticed() {
    let sandbox = sandbox();
    let app = sandbox.app("app");
    let backup = sandbox.data_file("app");
    let follower = attach(&sandbox, "app copy");
    app.put("users", [(user(1000), noise(1, 100))]);
    follower.await_line(r#""changed":1,"#);
    assert!(app.holds_snapshot_steadily());

    follower.signal(&sandbox, "STOP");
    drop(app);
    sandbox.write("app/data.mdb", backup);
    let app = sandbox.app("app");
    app.put("users", [(user(1000), noise(2, 100))]);
    add(&app, 5000, 2);
    follower.signal(&sandbox, "CONT");
    follower.await_line(r#""added":2,"#);
    assert!(sandbox.app("copy").contents() == app.contents());
}

#[test]
fn an_application_restarts_at_once_on_a_swapped_file() {
    for commits in 1..3 {
        let sandbox = sandbox().with_users("next", 3005);
        let app = sandbox.app("app");
        churn(&app, 0, commits);
        let follower = attach(&sandbox, "app copy");
        let expected = sandbox.app("next").contents();

        drop(app);
        std::fs::rename(sandbox.path("next/data.mdb"), sandbox.path("app/data.mdb")).unwrap();
        let app = sandbox.app("app");
        assert!(app.contents() == expected);
        follower.await_line(r#""added":5,"#);
        add(&app, 5000, 2);
        follower.await_line(r#""added":2,"#);
        assert!(sandbox.app("copy").contents() == app.contents());
    }
}

#[test]
fn a_twin_that_is_written_over_either_file_is_noticed() {
    let sandbox = sandbox();
    let twin = (0..3000).map(|n| (user(n), noise(n + u32::from(n == 7), 100)));
    sandbox.app("twin").put("users", twin);
    let follower = attach(&sandbox, "app copy");
    sandbox.run("cp copy/data.mdb first").succeeds();

    let overwrite = |from, to| {
        sandbox
            .run(&format!("dd if={from} of={to}/data.mdb bs=1M conv=notrunc"))
            .succeeds()
    };
    overwrite("twin/data.mdb", "app");
    follower.await_line(r#""changed":1,"#);
    sandbox.assert_mirrored("twin", "copy");

    sandbox.run("cp first copy/data.mdb").succeeds();
    add(&sandbox.app("app"), 5000, 2);
    assert!(
        follower
            .await_line(r#""added":2,"#)
            .contains(r#""changed":1,"#)
    );
    sandbox.assert_mirrored("app", "copy");
}

#[test]
fn what_others_do_to_the_copy_is_undone() {
    let sandbox = sandbox();
    let app = sandbox.app("app");
    let follower = attach(&sandbox, "app copy");
    sandbox.app("copy").delete("users", &user(5));
    add(&app, 5000, 1);
    follower.await_line(r#""added":2,"#);
    sandbox.run("mv copy monday").succeeds();
    add(&app, 6000, 1);
    follower.await_line(r#""added":3002,"#);
    add(&app, 7000, 3);
    await_without_scan(&follower, 3);
    assert!(sandbox.app("copy").contents() == app.contents());
}

#[test]
fn beside_a_writer_without_a_lock_it_scans_and_says_so() {
    let sandbox = sandbox();
    let flags = EnvironmentFlags::NO_LOCK | EnvironmentFlags::NO_SYNC;
    let app = App::open(&sandbox.path("app"), flags);
    let follower = attach(&sandbox, "app copy");
    follower.signal(&sandbox, "STOP");
    churn(&app, 0, 200);
    follower.signal(&sandbox, "CONT");
    follower.await_line("its writer takes no lock");
    for round in 1..6 {
        churn(&app, round * 1000, round);
        eventually(|| sandbox.app("copy").contents() == app.contents());
    }
}

#[test]
fn it_makes_room_for_more_databases() {
    let sandbox = sandbox();
    let mut builder = aelmdb::Environment::new();
    builder
        .set_max_dbs(1000)
        .set_flags(EnvironmentFlags::NO_SYNC);
    let app = App(builder.open(&sandbox.path("app")).unwrap());
    let follower = attach(&sandbox, "app copy");
    for (names, added) in [(0..100, 1), (100..700, 2), (700..701, 3)] {
        let created = app.0.with_whole_rw_txn(|txn, opener| {
            let mut names = names.clone().map(user);
            names.try_for_each(|name| {
                opener
                    .create_db(txn, Some(name.as_bytes()), Default::default())
                    .map(drop)
            })
        });
        created.unwrap();
        add(&app, added * 5000, added);
        follower.await_line(&format!(r#""added":{added},"#));
    }
    sandbox.run("aelmdb diff app copy").succeeds();
}

#[test]
fn it_needs_follow_and_a_peer_that_knows_it() {
    let sandbox = sandbox();
    sandbox
        .run("aelmdb mirror --attach app copy")
        .fails_with("--follow");
    sandbox
        .run("aelmdb mirror -f --attach --verify app copy")
        .fails_with("--verify");
    sandbox.script("old", "exit 2");
    let to_old = "aelmdb mirror -f --attach app host:copy --remote-aelmdb old";
    sandbox.run(to_old).fails_with("too old for --attach");
}
