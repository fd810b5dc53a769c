//! A process that closes any descriptor of a lock file loses its locks on it. The next program to
//! start would then reset the reader table, so no call may do that to an environment that is open.

use std::fs::File;
use std::path::Path;
use std::process::Command;
use std::{env, thread};

use aelmdb::EnvironmentFlags;
use aelmdb_mirror::{Error, Mirror, Report, Result};
use rustix::process::{FlockType, fcntl_getlk};

use crate::support::{Site, Vacancy, key, open};

const LOCK_FILE: &str = "AELMDB_TEST_LOCK_FILE";
const SHAREABLE: EnvironmentFlags = EnvironmentFlags::NO_TLS.union(EnvironmentFlags::UNTRUSTED);

/// Only another process sees our locks, so this runs the test again in one. That answers here.
fn probe() -> impl Fn(&Path) -> bool {
    const HELD: i32 = 10;
    const FREE: i32 = 11;
    if let Some(path) = env::var_os(LOCK_FILE) {
        let holder = fcntl_getlk(File::open(path).unwrap(), &FlockType::WriteLock.into());
        std::process::exit(holder.unwrap().map_or(FREE, |_| HELD));
    }
    |dir| {
        let mut other = Command::new(env::args_os().next().unwrap());
        other.args(["--exact", thread::current().name().unwrap()]);
        let answer = other.env(LOCK_FILE, dir.join("lock.mdb")).output();
        let code = answer.unwrap().status.code();
        assert!(matches!(code, Some(HELD | FREE)), "{code:?}");
        code == Some(HELD)
    }
}

#[test]
fn a_source_that_is_open_here_is_copied() -> Result<()> {
    let is_locked = probe();
    let (source, dest) = (Site::filled(10), Vacancy::new());
    for path in [source.dir.path(), &source.dir.path().join("data.mdb")] {
        Mirror::new().copy(path, &dest.path, |_| {})?;
        assert!(is_locked(source.dir.path()));
        assert!(dest.contents() == source.contents());
    }
    assert!(!is_locked(source.close().path()));
    Ok(())
}

#[test]
fn environments_that_are_shared_outlive_a_stop() -> Result<()> {
    let is_locked = probe();
    let (source, dest) = (Site::filled(10).close(), tempfile::tempdir()?);
    let mut options = aelmdb::Environment::new();
    options.set_flags(SHAREABLE).set_max_dbs(32_000);
    let ours = [options.open(source.path())?, options.open(dest.path())?];

    let mut mirror = Mirror::new();
    mirror.request.follow = true;
    let ended = mirror.copy(&source, &dest, |report| {
        if let Report::Run { .. } = report {
            mirror.stop.request();
        }
    });
    assert!(matches!(ended, Err(Error::Stopped)), "{ended:?}");
    assert!(is_locked(source.path()) && is_locked(dest.path()));
    let [theirs, copied] = ours.each_ref().map(crate::support::contents);
    assert!(theirs == copied);
    Ok(())
}

#[test]
fn a_destination_that_is_open_here_in_another_way_is_refused() -> Result<()> {
    let is_locked = probe();
    let (source, dest) = (Site::filled(10), Vacancy::new());
    Mirror::new().copy(&source.dir, &dest.path, |_| {})?;
    let _reader = open(&dest.path, EnvironmentFlags::READ_ONLY);
    source.put("data", [(key(10), vec![])]);

    let refusal = Mirror::new().copy(&source.dir, &dest.path, |_| {});
    let refusal = refusal.unwrap_err();
    let is_open = matches!(
        refusal.root_cause(),
        Error::Database(aelmdb::Error::ALREADY_OPEN)
    );
    assert!(is_open && is_locked(&dest.path), "{refusal}");
    Ok(())
}

#[test]
#[cfg_attr(
    not(target_os = "linux"),
    ignore = "only Linux lists a process's locks"
)]
fn what_another_lmdb_has_open_here_is_read_but_not_written() -> Result<()> {
    let is_locked = probe();
    let (dir, dest, mirror) = (tempfile::tempdir()?, Vacancy::new(), Mirror::new());
    // SAFETY: nothing else changes the files, as this test shows.
    let stock = unsafe { heed::EnvOpenOptions::new().open(&dir) }.unwrap();
    let mut txn = stock.write_txn().unwrap();
    let db: heed::Database<heed::types::Str, heed::types::Str> =
        stock.create_database(&mut txn, None).unwrap();
    db.put(&mut txn, "key", "value").unwrap();
    txn.commit().unwrap();

    assert_eq!(mirror.copy(&dir, &dest.path, |_| {})?.added, 1);
    assert!(is_locked(dir.path()));

    let refusals = [
        mirror.copy(&dest.path, &dir, |_| {}).unwrap_err(),
        mirror.track(&dir).unwrap_err(),
    ];
    for refusal in refusals {
        assert!(
            refusal.to_string().contains("another copy of LMDB"),
            "{refusal}"
        );
    }
    assert!(is_locked(dir.path()));
    Ok(())
}
