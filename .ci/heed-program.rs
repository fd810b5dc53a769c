//! A program for heed 0.20 and 0.22. `PROGRAM DIR` adds a thousand users there. With the feature
//! `ours`, `PROGRAM DIR REPLICA` then lists a page of them and brings the replica up to date.

#[cfg(feature = "ours")]
use aelmdb_heed as _;
use heed::types::Str;
use heed::{Database, Env, EnvOpenOptions};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

fn open(dir: &str) -> Result<(Env, Database<Str, Str>)> {
    std::fs::create_dir_all(dir)?;
    // SAFETY: nothing else changes the files.
    let env = unsafe {
        EnvOpenOptions::new()
            .max_dbs(1)
            .map_size(64 << 20)
            .open(dir)
    }?;
    let mut txn = env.write_txn()?;
    let users = env.create_database(&mut txn, Some("users"))?;
    txn.commit()?;
    Ok((env, users))
}

fn main() -> Result {
    let (env, users) = open(&std::env::args().nth(1).ok_or("no directory")?)?;
    let mut txn = env.write_txn()?;
    let first = users.len(&txn)?;
    for n in first..first + 1000 {
        users.put(&mut txn, &format!("user/{n:06}"), "a value")?;
    }
    users.put_reserved(&mut txn, "user/000000", 9000, |room| {
        std::io::Write::write_all(room, &[b'v'; 9000])
    })?;
    let long_key = "user/".repeat(200);
    let takes_long_keys =
        users.put(&mut txn, &long_key, "").is_ok() && users.delete(&mut txn, &long_key)?;
    txn.commit()?;
    println!("long keys: {takes_long_keys}");

    #[cfg(feature = "ours")]
    if let Some(dir) = std::env::args().nth(2) {
        page_and_replicate(&env, users, &dir)?;
    }
    Ok(())
}

#[cfg(feature = "ours")]
fn page_and_replicate(env: &Env, users: Database<Str, Str>, dir: &str) -> Result {
    use std::os::unix::net::UnixStream;

    use aelmdb_heed::{DatabaseExt, EnvExt};
    use aelmdb_mirror::{Request, Role, Session};

    let ((replica, copied), (near, far)) = (open(dir)?, UnixStream::pair()?);
    // SAFETY: both have opened all their databases.
    let (source, copy) = unsafe { (env.to_aelmdb()?, replica.to_aelmdb()?) };
    let sender = std::thread::spawn(move || Session::accept(&far, &far)?.send(&source));
    let mut request = Request::new(Role::Destination);
    request.overwrite = true;
    println!(
        "added: {}",
        Session::start(&near, &near, request)?.receive(&copy)?.added
    );
    sender.join().unwrap()?;

    for (env, db) in [(env, users), (&replica, copied)] {
        let txn = env.read_txn()?;
        let page = db
            .iter_from_rank(&txn, 1500)?
            .take(2)
            .map(|entry| Ok(entry?.0));
        println!("page: {}", page.collect::<Result<Vec<_>>>()?.join(" "));
    }
    Ok(())
}
