//! A copy is as private as its source, has as much room, and can have its form and owner.

use std::cmp::Ordering;
use std::ffi::c_int;
use std::os::unix::fs::MetadataExt;
use std::slice;

use aelmdb::rsos::{Entries, Schema};
use aelmdb::{Database, DatabaseFlags, Environment, EnvironmentFlags, Transaction, WriteFlags};
use aelmdb_sys as ffi;

use crate::support::environment::{App, noise, user};
use crate::support::{Sandbox, WAYS};

fn recorded_map_size(sandbox: &Sandbox, name: &str) -> usize {
    let mut builder = Environment::new();
    builder.set_flags(EnvironmentFlags::READ_ONLY | EnvironmentFlags::NO_LOCK);
    let env = builder.open(&sandbox.path(name)).unwrap();
    env.info().unwrap().map_size()
}

#[test]
fn a_copy_is_no_more_readable_than_its_source() {
    let sandbox = Sandbox::new().with_hosts().with_users("app", 10);
    for (directory, file, umask, expected) in [
        (755, 644, 22, [0o755, 0o644]),
        (755, 600, 22, [0o755, 0o600]),
        (700, 644, 22, [0o700, 0o600]),
        (750, 664, 2, [0o750, 0o660]),
        (755, 644, 77, [0o700, 0o600]),
        (755, 444, 22, [0o755, 0o644]),
    ] {
        for sides in WAYS {
            let prepare = format!("rm -rf copy; chmod {directory} app; chmod {file} app/data.mdb");
            sandbox
                .run(&format!("{prepare}; umask {umask}; aelmdb mirror {sides}"))
                .succeeds();
            let modes = ["copy", "copy/data.mdb"].map(|name| sandbox.mode(name));
            assert_eq!(modes, expected, "{prepare}");
            assert_eq!(sandbox.mode("copy/data.mdb-mirror"), expected[1]);
        }
    }
}

#[test]
#[ignore = "needs a temporary directory that anyone can reach; .ci/privileged runs it"]
fn privileged_a_directory_further_up_keeps_a_copy_private_too() {
    let sandbox = Sandbox::new().with_users("app.mdb", 10);
    let anyone_gets_here = "chmod 755 . && ! namei -m $PWD | grep '^ d........-' >&2";
    sandbox.needs(anyone_gets_here);
    sandbox
        .run(
            "umask 22; chmod 644 app.mdb; mkdir -m 700 private; mv app.mdb private; \
             aelmdb mirror private/app.mdb open.mdb",
        )
        .succeeds();
    assert_eq!(sandbox.mode("open.mdb"), 0o600);
}

#[test]
#[ignore = "needs root; .ci/privileged runs it"]
fn privileged_root_restores_for_the_owner_of_the_directory() {
    let sandbox = Sandbox::new().with_users("app", 10);
    sandbox.needs("mkdir home && chown 4321:8765 home");
    let twice = "aelmdb mirror app home/new/copy";
    sandbox
        .run(&format!("chmod 640 app/data.mdb; {twice} && {twice}"))
        .succeeds();
    for name in ["..", ".", "data.mdb", "lock.mdb", "data.mdb-mirror"] {
        let file = sandbox.path("home/new/copy").join(name).metadata().unwrap();
        assert_eq!((file.uid(), file.gid()), (4321, 8765), "{name}");
    }
    // The source's group is another.
    assert_eq!(sandbox.mode("home/new/copy/data.mdb"), 0o600);
}

#[test]
fn a_copy_records_the_map_size_of_its_source_as_that_grows() {
    for sides in WAYS {
        let sandbox = Sandbox::new().with_hosts().with_users("app", 10);
        for size in [64 << 20, 200 << 20] {
            let app = sandbox.app("app");
            app.0.set_map_size(size).unwrap();
            app.put("users", [(user(0), "the same")]);
            sandbox.run(&format!("aelmdb mirror {sides}")).succeeds();
            assert_eq!(recorded_map_size(&sandbox, "copy"), size);
        }
    }
}

#[test]
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
fn a_huge_map_needs_no_address_space_and_its_copy_is_sent_once() {
    let sandbox = Sandbox::new();
    let app = sandbox.app("app");
    app.0.set_map_size(1 << 40).unwrap();
    app.put("users", (0..10_000).map(|n| (user(n), noise(n, 1000))));
    drop(app);
    let confined = |command| sandbox.run(&format!("ulimit -v 1000000; aelmdb {command}"));
    let first = confined("mirror --json app copy").json();
    assert!(
        first["bytes_received"].as_u64() < Some(10_500_000),
        "{first}"
    );
    sandbox.app("app").put("users", [(user(1), "")]);
    for command in [
        "mirror app copy",
        "diff app copy",
        "check copy",
        "stat copy",
        "track copy",
    ] {
        confined(command).succeeds();
    }
    assert_eq!(recorded_map_size(&sandbox, "copy"), 1 << 40);
}

#[test]
fn a_single_file_can_have_any_name() {
    let sandbox = Sandbox::new().with_hosts().with_users("app", 10);
    for (dest, file) in [
        ("zones.lmdb", "zones.lmdb"),
        ("host:table", "host/table"),
        ("new/data.mdb", "new/data.mdb"),
    ] {
        let mirror = format!("aelmdb mirror --single-file app {dest}");
        sandbox
            .run(&format!("{mirror} && {mirror} && aelmdb diff app {file}"))
            .succeeds();
        assert!(sandbox.path(&format!("{file}-lock")).is_file());
    }
    for dest in ["host", "host:.", "other/"] {
        sandbox
            .run(&format!("aelmdb mirror --single-file app {dest}"))
            .fails_with("is a directory");
    }
    sandbox
        .run("aelmdb mirror app -")
        .fails_with("standard output");
    assert!(!sandbox.path("-").exists());
}

#[test]
fn a_plain_copy_stays_plain_and_digests_are_announced_once() {
    for sides in WAYS {
        let sandbox = Sandbox::new().with_hosts().with_users("app", 500);
        sandbox.run("aelmdb track app").succeeds();
        let mirror = |options| {
            sandbox.app("app").put("users", [(user(1), options)]);
            let said = sandbox.run(&format!("aelmdb mirror {options} {sides}"));
            sandbox.assert_mirrored("app", "copy");
            let is_announced = said.succeeds().stderr.contains("stock LMDB refuses");
            (sandbox.file_version("copy") == 1, is_announced)
        };
        let outcomes = ["--plain", "--plain", "", "--json", "--plain"].map(mirror);
        assert_eq!(
            outcomes.map(|(is_plain, _)| is_plain),
            [true, true, false, false, true]
        );
        assert_eq!(
            outcomes.map(|(_, said)| said),
            [false, false, true, false, false]
        );
    }
}

/// It agrees with byte order on numbers of one length, and on no shorter key.
unsafe extern "C" fn shorter_first(a: *const ffi::MDB_val, b: *const ffi::MDB_val) -> c_int {
    // SAFETY: LMDB passes two keys that it holds.
    let [a, b] = [a, b]
        .map(|key| unsafe { slice::from_raw_parts((*key).mv_data.cast::<u8>(), (*key).mv_size) });
    Ordering::then(a.len().cmp(&b.len()), a.cmp(b)) as c_int
}

fn open_with_own_order(app: &App) -> Database {
    let db = app.0.open_db(Some("orders")).unwrap();
    let txn = app.0.begin_rw_txn().unwrap();
    // SAFETY: the transaction is live, and nothing else uses the database.
    unsafe { ffi::mdb_set_compare(txn.txn(), db.dbi(), Some(shorter_first)) };
    txn.commit().unwrap();
    db
}

#[test]
fn an_application_with_its_own_comparator_finds_every_record() {
    for schema in ["plain", "counted", "tracked"] {
        let sandbox = Sandbox::new();
        let app = sandbox.app("app");
        let (name, flags) = (Some("orders"), DatabaseFlags::empty());
        match schema {
            "counted" => drop(app.0.create_agg_db(name, flags, Schema::<Entries>::new())),
            _ => drop(app.0.create_db(name, flags)),
        }
        if schema == "tracked" {
            sandbox.run("aelmdb track app").succeeds();
        }
        let (db, mut keys) = (open_with_own_order(&app), Vec::new());
        // Each round's keys replace those before, which sort among them only by their bytes.
        for digits in [7, 8, 6] {
            let mut txn = app.0.begin_rw_txn().unwrap();
            txn.clear_db(db).unwrap();
            keys.clear();
            keys.extend((0..3000).map(|n| format!("{:0<digits$}", 100_000 + n * 37)));
            for key in &keys {
                txn.put(db, key, &[0; 60], WriteFlags::empty()).unwrap();
            }
            txn.commit().unwrap();

            sandbox.run("aelmdb mirror app copy").succeeds();
            let copy = sandbox.app("copy");
            let (db, txn) = (open_with_own_order(&copy), copy.0.begin_ro_txn().unwrap());
            assert!(keys.iter().all(|key| txn.get(db, key).is_ok()), "{schema}");
        }
    }
}
