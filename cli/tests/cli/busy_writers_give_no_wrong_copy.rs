//! Beside a writer that locks in any way or none, exit 0 is a state that was committed.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use aelmdb::{DatabaseFlags, EnvironmentFlags, WriteFlags};

use crate::support::background::{Background, StopOnDrop};
use crate::support::environment::{App, noise, user};
use crate::support::{Ran, Sandbox, WAYS};

const RECORDS: u32 = 4000;
const DATABASES: [&str; 2] = ["first", "last"];
const NAMES_THE_CAUSE: &str = "takes no lock";
/// Runs the rest of its line where `app` is mounted read-only.
const READ_ONLY: &str = "unshare --map-root-user --mount sh -c \
    'mount --bind app app && mount -o remount,ro,bind app && exec \"$@\"' -";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Locking {
    Ordinary,
    NoLock,
    /// The writer ignores a lock file that others have open.
    NoLockBesideLockFile,
    LockFileDeleted,
    ReadOnlyMount,
}

/// What commit `n` writes: its number at the start of each database, and some other records.
fn writes_of(seed: u64, n: u32) -> Vec<(usize, u32, Vec<u8>)> {
    let mut rng = fastrand::Rng::with_seed(seed << 32 | u64::from(n));
    let count = if n == 0 { RECORDS } else { rng.u32(1..20) };
    let mut record = |i| {
        let len = if rng.u8(..50) == 0 {
            9000
        } else {
            rng.usize(..200)
        };
        let key = if n == 0 { i + 1 } else { rng.u32(1..=RECORDS) };
        (rng.usize(..2), key, noise(rng.u32(..), len))
    };
    let numbers = [0, 1].map(|db| (db, 0, n.to_le_bytes().to_vec()));
    (0..count).map(&mut record).chain(numbers).collect()
}

fn commit(app: &App, seed: u64, n: u32) {
    let databases = DATABASES.map(|name| app.0.open_db(Some(name)).unwrap());
    let written = app.0.with_rw_txn(|txn| {
        let mut writes = writes_of(seed, n).into_iter();
        writes.try_for_each(|(db, key, value)| {
            txn.put(databases[db], &user(key), &value, WriteFlags::empty())
        })
    });
    written.unwrap();
}

fn start_app(sandbox: &Sandbox, name: &str, flags: EnvironmentFlags, seed: u64) -> App {
    let app = App::open(&sandbox.path(name), flags | EnvironmentFlags::NO_SYNC);
    for name in DATABASES {
        app.0.create_db(Some(name), DatabaseFlags::empty()).unwrap();
    }
    commit(&app, seed, 0);
    app
}

/// Commits in bursts, with pauses that are often shorter than a run.
fn keep_writing(app: &App, seed: u64, stop: &AtomicBool) {
    let mut rng = fastrand::Rng::with_seed(seed);
    for n in (1..).take_while(|_| !stop.load(Relaxed)) {
        commit(app, seed, n);
        if rng.u8(..10) == 0 {
            thread::sleep(Duration::from_micros(rng.u64(..30_000)));
        }
    }
}

/// Brings the model up to the commit that `copy` claims to hold, and compares them.
fn assert_committed_state(sandbox: &Sandbox, model: &App, seed: u64, reached: &mut u32) {
    let copy = sandbox.app("copy").contents();
    let claimed = copy[DATABASES[0].as_bytes()].1[0].1[..].try_into().unwrap();
    while *reached < u32::from_le_bytes(claimed) {
        *reached += 1;
        commit(model, seed, *reached);
    }
    assert!(copy == model.contents(), "seed {seed}: a mixture");
}

/// Whether it gave one of these results. The only other outcome is a refusal that names the cause.
#[track_caller]
fn is_answered(ran: Ran, locking: Locking, results: &[i32]) -> bool {
    if ran.code.is_some_and(|code| results.contains(&code)) {
        return true;
    }
    assert!(locking != Locking::Ordinary, "{ran:?}");
    assert!(!ran.stderr.contains("damaged"), "{ran:?}");
    ran.fails_with(NAMES_THE_CAUSE);
    false
}

fn mirror_beside_a_writer(locking: Locking, map: EnvironmentFlags, seed: u64, runs: u32) {
    let (sandbox, mut rng) = (Sandbox::new().with_hosts(), fastrand::Rng::with_seed(seed));
    let flags = match locking {
        Locking::NoLock | Locking::NoLockBesideLockFile => map | EnvironmentFlags::NO_LOCK,
        _ => map,
    };
    if locking == Locking::NoLockBesideLockFile {
        drop(sandbox.app("app"));
        sandbox
            .run("rm app/lock.mdb; aelmdb untrack app")
            .succeeds();
    }
    let app = start_app(&sandbox, "app", flags, seed);
    if seed % 2 == 1 {
        let databases = DATABASES.map(|name| app.0.open_db(Some(name)).unwrap());
        for db in databases {
            app.0.with_rw_txn(|txn| db.track(txn)).unwrap();
        }
    }
    if locking == Locking::LockFileDeleted {
        fs::remove_file(sandbox.path("app/lock.mdb")).unwrap();
    }
    let prefix = if locking == Locking::ReadOnlyMount {
        READ_ONLY
    } else {
        ""
    };
    let aelmdb = |arguments: &str| sandbox.run(&format!("{prefix} aelmdb {arguments}"));
    let model = start_app(&sandbox, "model", EnvironmentFlags::empty(), seed);
    let (stop, mut reached) = (AtomicBool::new(false), 0);

    thread::scope(|scope| {
        scope.spawn(|| keep_writing(&app, seed, &stop));
        let _stop = StopOnDrop(&stop);
        for _ in 0..runs {
            let sides = WAYS[rng.usize(..WAYS.len())];
            if is_answered(aelmdb(&format!("mirror {sides}")), locking, &[0]) {
                assert_committed_state(&sandbox, &model, seed, &mut reached);
            }
        }
        for (look, results) in [
            ("check app", &[0][..]),
            ("stat app", &[0]),
            ("diff model app", &[0, 1]),
            ("diff model host:../app", &[0, 1]),
        ] {
            is_answered(aelmdb(look), locking, results);
        }
    });
    aelmdb("mirror app copy").succeeds();
    assert_committed_state(&sandbox, &model, seed, &mut reached);
    assert!(model.contents() == app.contents());
}

fn with_and_without_a_writable_map(locking: Locking, seeds: u64, runs: u32) {
    for seed in 0..seeds {
        let maps = [EnvironmentFlags::empty(), EnvironmentFlags::WRITE_MAP];
        mirror_beside_a_writer(locking, maps[seed as usize / 2 % 2], seed, runs);
    }
}

#[test]
fn beside_a_writer_that_locks() {
    with_and_without_a_writable_map(Locking::Ordinary, 4, 6);
}

#[test]
fn beside_a_writer_that_takes_no_lock() {
    with_and_without_a_writable_map(Locking::NoLock, 4, 6);
}

#[test]
fn beside_a_writer_that_ignores_the_lock_file() {
    with_and_without_a_writable_map(Locking::NoLockBesideLockFile, 4, 6);
}

#[test]
fn without_the_writers_lock_file() {
    with_and_without_a_writable_map(Locking::LockFileDeleted, 4, 6);
}

fn need_mounts() {
    Sandbox::new().needs(&format!("mkdir app && {READ_ONLY} true"));
}

#[test]
#[ignore = "needs a mount namespace; .ci/privileged runs it"]
fn privileged_from_a_read_only_mount() {
    need_mounts();
    with_and_without_a_writable_map(Locking::ReadOnlyMount, 4, 6);
}

#[test]
#[ignore = "long"]
fn in_every_way_for_many_runs() {
    use Locking::{LockFileDeleted, NoLock, NoLockBesideLockFile, Ordinary};
    for locking in [Ordinary, NoLock, NoLockBesideLockFile, LockFileDeleted] {
        with_and_without_a_writable_map(locking, 12, 30);
    }
    need_mounts();
    with_and_without_a_writable_map(Locking::ReadOnlyMount, 12, 30);
}

#[test]
fn a_run_that_is_overtaken_starts_again_on_the_same_link() {
    let sandbox = Sandbox::new().with_stalling_link();
    let app = App::open(&sandbox.path("app"), EnvironmentFlags::NO_LOCK);
    app.put("users", (0..3000).map(|n| (user(n), noise(n, 1000))));
    let mut mirror = Background::start(&sandbox, "aelmdb mirror host:app copy");
    sandbox.await_file("stalled");
    for generation in 1..4 {
        app.put(
            "users",
            (0..3000).map(|n| (user(n), noise(generation, 900))),
        );
    }
    sandbox.write("go", "");
    assert!(mirror.wait().success());
    assert!(sandbox.app("copy").contents() == app.contents());
}

#[test]
fn a_source_that_is_cut_short_during_a_run_is_an_error() {
    let sandbox = Sandbox::new()
        .with_stalling_link()
        .with_users("app", 50_000);
    let mirror = sandbox.spawn("aelmdb mirror host:app copy");
    sandbox.await_file("stalled");
    sandbox.run("truncate -s 8192 app/data.mdb; touch go");
    let ran = Ran::wait(mirror);
    assert!(ran.stderr.contains("cut short"), "{ran:?}");
    ran.exits(2);
    assert!(!sandbox.path("copy").exists());
}

#[test]
fn a_program_that_opens_its_file_for_each_batch_is_never_refused() {
    let (sandbox, stop) = (
        Sandbox::new().with_users("app", 20_000),
        AtomicBool::new(false),
    );
    sandbox.run("aelmdb mirror app copy").succeeds();
    thread::scope(|scope| {
        scope.spawn(|| {
            for n in (0..).take_while(|_| !stop.load(Relaxed)) {
                let app = sandbox.app("app");
                for i in 0..3 {
                    app.put("users", [(user(i), noise(n, 9))]);
                }
                drop(app);
                thread::sleep(Duration::from_millis(2));
            }
        });
        let _stop = StopOnDrop(&stop);
        for command in ["mirror app copy", "mirror -n app copy", "check app"].repeat(4) {
            sandbox.run(&format!("aelmdb {command}")).succeeds();
        }
        // A follower is such a program too, and a dry run has one try at its destination.
        let _follower = Background::start(&sandbox, "aelmdb mirror --follow app replica");
        sandbox.await_file("replica/lock.mdb");
        for _ in 0..4 {
            sandbox.run("aelmdb mirror -n copy replica").succeeds();
        }
    });
}
