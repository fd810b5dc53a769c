use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fs, mem, thread};

use aelmdb::{Cursor, Environment, EnvironmentFlags, Error, Result, Transaction};

use crate::support::{PLAIN, PUT, Scratch, contents, on_three_threads, open};

const NONE: EnvironmentFlags = EnvironmentFlags::empty();

#[test]
fn the_map_stays_put_under_a_transaction() -> Result<()> {
    let env = Scratch::with(NONE, 1 << 20);
    let db = env.filled(PLAIN, &[("k", "v")]);

    let reader = env.begin_ro_txn()?;
    let value = reader.get(db, &"k")?;
    assert_eq!(env.set_map_size(1 << 24), Err(Error::MAP_IN_USE));
    assert_eq!(value, b"v");
    let inactive = reader.reset();

    let writer = env.begin_rw_txn()?;
    assert_eq!(env.set_map_size(1 << 24), Err(Error::MAP_IN_USE));
    drop(writer);

    env.set_map_size(1 << 24)?;
    assert_eq!(env.info()?.map_size(), 1 << 24);
    let reader = inactive.renew()?;
    assert_eq!(env.set_map_size(1 << 25), Err(Error::MAP_IN_USE));
    assert_eq!(contents(&reader, db), "k=v");
    Ok(())
}

#[test]
fn resizing_can_race_with_readers() {
    let env = Scratch::with(NONE, 1 << 20);
    let db = env.filled(PLAIN, &[("k", "v")]);
    let done = AtomicBool::new(false);
    thread::scope(|threads| {
        let reader = threads.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                assert_eq!(contents(&env.begin_ro_txn().unwrap(), db), "k=v");
                assert_eq!(env.stat().unwrap().entries(), 1);
                thread::yield_now();
            }
        });
        let mut resized = 0;
        while resized < 300 && !reader.is_finished() {
            resized += usize::from(env.set_map_size((2 + resized % 7) << 20).is_ok());
            thread::yield_now();
        }
        done.store(true, Ordering::Relaxed);
    });
}

#[test]
#[cfg(all(unix, target_pointer_width = "64"))]
fn a_size_that_cannot_be_mapped_leaves_the_old_map() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(PLAIN, &[("k", "v")]);
    assert!(matches!(env.set_map_size(1 << 62), Err(Error::Other(1..))));
    assert_eq!(contents(&env.begin_ro_txn()?, db), "k=v");
    Ok(())
}

#[test]
#[cfg(unix)]
fn a_second_opening_respects_the_readers_of_the_first() -> Result<()> {
    // The commits must fit with large pages too, since not every map can grow under a reader.
    let env = Scratch::with(NONE, 1 << 22);
    let db = env.filled(PLAIN, &[("k", "old")]);
    let elsewhere = tempfile::tempdir().unwrap();
    let link = elsewhere.path().join("link");
    std::os::unix::fs::symlink(env.dir.path(), &link).unwrap();

    let reader = env.begin_ro_txn()?;
    let second = open(&link, NONE, 1 << 22)?;
    for _ in 0..20 {
        second.with_rw_txn(|txn| txn.put(db, b"k", b"new", PUT))?;
    }
    assert_eq!(second.set_map_size(1 << 24), Err(Error::MAP_IN_USE));
    drop(second);
    assert_eq!(contents(&reader, db), "k=old");
    drop(reader);

    let read_only = open(&link, EnvironmentFlags::READ_ONLY, 1 << 24)?;
    assert_eq!(read_only.info()?.map_size(), 1 << 24);
    assert_eq!(
        read_only.begin_rw_txn().unwrap_err(),
        Error::Other(libc::EACCES)
    );
    drop(env);
    assert_eq!(contents(&read_only.begin_ro_txn()?, db), "k=new");
    Ok(())
}

#[test]
#[cfg(unix)]
fn a_second_opening_that_cannot_share_is_refused() -> Result<()> {
    let Scratch { env, dir } = Scratch::new();
    let (data, hard_link) = (dir.path().join("data.mdb"), dir.path().join("link"));
    fs::hard_link(&data, &hard_link).unwrap();
    for (path, flags) in [
        (dir.path(), EnvironmentFlags::WRITE_MAP),
        (&data, EnvironmentFlags::NO_SUB_DIR),
        (
            &hard_link,
            EnvironmentFlags::NO_SUB_DIR | EnvironmentFlags::READ_ONLY,
        ),
    ] {
        assert_eq!(open(path, flags, 1 << 20).unwrap_err(), Error::ALREADY_OPEN);
    }
    let mut more_databases = Environment::new();
    more_databases
        .set_flags(EnvironmentFlags::NO_SYNC)
        .set_max_dbs(5);
    assert_eq!(
        more_databases.open(dir.path()).unwrap_err(),
        Error::ALREADY_OPEN
    );
    drop(env);
    more_databases.open(dir.path()).map(drop)
}

#[test]
fn an_opening_that_asks_for_locks_joins_none_without() -> Result<()> {
    let Scratch { env, dir } = Scratch::with(EnvironmentFlags::NO_LOCK, 1 << 20);
    let read_only = |flags| open(dir.path(), EnvironmentFlags::READ_ONLY | flags, 1 << 20);
    assert_eq!(read_only(NONE).unwrap_err(), Error::ALREADY_OPEN);
    drop(env);

    let _unlocked = read_only(EnvironmentFlags::NO_LOCK)?;
    let locked = read_only(NONE)?;
    let _reader = locked.begin_ro_txn()?;
    assert_eq!(locked.info()?.num_readers(), 1);
    Ok(())
}

#[test]
fn read_only_openings_without_locks_are_independent() -> Result<()> {
    let [live, next] = ["old", "new"].map(|value| {
        let env = Scratch::new();
        env.filled(PLAIN, &[("k", value)]);
        env.dir
    });
    let read = |max_dbs| -> Result<_> {
        let flags = EnvironmentFlags::READ_ONLY | EnvironmentFlags::NO_LOCK;
        let env = Environment::new()
            .set_flags(flags)
            .set_max_dbs(max_dbs)
            .open(live.path())?;
        let db = env.open_db(Some("db"))?;
        let seen = contents(&env.begin_ro_txn()?, db);
        Ok((env, seen))
    };
    let (first, second) = (read(1)?, read(2)?);
    assert_eq!([&first.1, &second.1], ["k=old"; 2]);
    // Windows does not replace a file that is open.
    if cfg!(unix) {
        fs::rename(next.path().join("data.mdb"), live.path().join("data.mdb")).unwrap();
        assert_eq!(read(1)?.1, "k=new");
    }
    Ok(())
}

#[test]
fn a_read_only_opening_needs_no_right_to_write_the_data_file() -> Result<()> {
    let original = Scratch::with(NONE, 1 << 20);
    original.filled(PLAIN, &[("k", "v")]);
    let Scratch { env, dir } = original;
    drop(env);
    let data = dir.path().join("data.mdb");
    let mut permissions = data.metadata().unwrap().permissions();
    permissions.set_readonly(true);
    fs::set_permissions(&data, permissions).unwrap();
    // Permissions don't stop root under Wine, but a handle that shares only reading does.
    #[cfg(windows)]
    let _no_writers = {
        use std::os::windows::fs::OpenOptionsExt;
        const FILE_SHARE_READ: u32 = 1;
        let mut options = fs::File::options();
        options.read(true).share_mode(FILE_SHARE_READ);
        options.open(&data).unwrap()
    };

    let env = open(dir.path(), EnvironmentFlags::READ_ONLY, 1 << 20)?;
    let db = env.open_db(Some("db"))?;
    assert_eq!(contents(&env.begin_ro_txn()?, db), "k=v");
    Ok(())
}

#[test]
fn threads_can_open_and_close_one_environment_at_once() -> Result<()> {
    let dir = tempfile::tempdir().unwrap();
    let work = |thread: u8| {
        (0..50).try_for_each(|n| {
            let env = open(dir.path(), NONE, 1 << 20)?;
            let db = env.open_db(None)?;
            env.with_rw_txn(|txn| txn.put(db, &[thread, n], b"", PUT))
        })
    };
    on_three_threads(work)?;
    assert_eq!(open(dir.path(), NONE, 1 << 20)?.stat()?.entries(), 150);
    Ok(())
}

#[test]
fn a_second_writer_on_one_thread_is_an_error() -> Result<()> {
    for flags in [NONE, EnvironmentFlags::NO_LOCK] {
        let env = Scratch::with(flags, 1 << 20);
        let txn = env.begin_rw_txn()?;
        assert_eq!(env.begin_rw_txn().unwrap_err(), Error::WOULD_DEADLOCK);
        assert_eq!(env.create_db(None, PLAIN), Err(Error::WOULD_DEADLOCK));
        assert_eq!(
            env.backup(&env.dir.path().join("copy")),
            Err(Error::WOULD_DEADLOCK)
        );
        txn.commit()?;
        env.begin_rw_txn()?;
    }
    Ok(())
}

#[test]
fn a_child_that_cannot_begin_is_an_error() -> Result<()> {
    let env = Scratch::with(EnvironmentFlags::WRITE_MAP, 1 << 20);
    let mut txn = env.begin_rw_txn()?;
    assert_eq!(txn.begin_nested_txn().unwrap_err(), Error::BadTxn);
    txn.commit()
}

#[test]
fn a_forgotten_child_ends_with_its_parent() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(PLAIN, &[]);
    let mut txn = env.begin_rw_txn()?;
    let mut child = mem::ManuallyDrop::new(txn.begin_nested_txn()?);
    let _dropped_last = child.open_rw_cursor(db)?.iter();
    assert_eq!(txn.put(db, b"k", b"v", PUT), Err(Error::BadTxn));
    txn.abort();
    env.set_map_size(1 << 20)?;
    env.begin_rw_txn().map(drop)
}

#[test]
fn an_owned_reader_moves_between_threads_and_keeps_the_file_open() -> Result<()> {
    assert_eq!(
        Scratch::new().begin_owned_ro_txn().unwrap_err(),
        Error::NEEDS_NO_TLS
    );

    let scratch = Scratch::with(EnvironmentFlags::NO_TLS, 1 << 20);
    let db = scratch.filled(PLAIN, &[("k", "old")]);
    let Scratch { env, dir } = scratch;
    let reader = env.begin_owned_ro_txn()?;
    env.with_rw_txn(|txn| txn.put(db, b"k", b"new", PUT))?;
    drop(env);
    assert_eq!(
        open(dir.path(), NONE, 1 << 20).unwrap_err(),
        Error::ALREADY_OPEN
    );

    let read = thread::spawn(move || (contents(&reader, db), reader.commit()));
    assert_eq!(read.join().unwrap(), ("k=old".to_owned(), Ok(())));
    open(dir.path(), NONE, 1 << 20).map(drop)
}

#[test]
fn bad_options_are_errors() {
    let dir = tempfile::tempdir().unwrap();
    let too_many = Environment::new().set_max_dbs(u32::MAX).open(dir.path());
    assert_eq!(too_many.unwrap_err(), Error::Other(libc::EINVAL));
    assert_eq!(
        Environment::new().open("a\0b".as_ref()).unwrap_err(),
        Error::Invalid
    );
    assert_eq!(Scratch::new().open_db(Some("a\0b")), Err(Error::Invalid));
}

// The marker traits that programs written for lmdb-rkv can rely on.
const _: () = {
    const fn shared<T: Send + Sync + UnwindSafe + RefUnwindSafe>() {}
    const fn local<T: UnwindSafe + RefUnwindSafe + Unpin>() {}
    shared::<(
        Environment,
        aelmdb::EnvironmentBuilder,
        aelmdb::Database,
        aelmdb::Stat,
        Error,
    )>();
    local::<(
        aelmdb::RoTransaction,
        aelmdb::RwTransaction,
        aelmdb::InactiveTransaction,
    )>();
    local::<(
        aelmdb::RoCursor,
        aelmdb::RwCursor,
        aelmdb::Iter,
        aelmdb::IterDup,
    )>();
};
