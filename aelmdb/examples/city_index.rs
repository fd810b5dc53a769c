//! Keeps an index of users by city current, beside a writer that knows nothing of it.
//!
//! Run it with `cargo run -p aelmdb --example city_index`.

use std::collections::BTreeSet;
use std::thread;
use std::time::Duration;

use aelmdb::feed::{Change, Difference};
use aelmdb::{
    Cursor, Database, DatabaseFlags, Environment, EnvironmentFlags, Result, RoTransaction,
    Transaction, WriteFlags,
};

/// Each city and user of the database `users`, which maps users to cities.
#[derive(Debug, Default, PartialEq)]
struct Index(BTreeSet<(Vec<u8>, Vec<u8>)>);

impl Index {
    fn scan(snapshot: &RoTransaction, users: Database) -> Result<Index> {
        let records = snapshot.open_ro_cursor(users)?.iter();
        let entries = records.map(|record| record.map(|(user, city)| (city.into(), user.into())));
        Ok(Index(entries.collect::<Result<_>>()?))
    }

    fn apply(&mut self, Difference { database, change }: Difference) {
        if database != Some(b"users") {
            return;
        }
        // The old value says which entry to remove, so the index needs no second map.
        let (user, from, to) = match change {
            Change::Added { key, value } => (key, None, Some(value)),
            Change::Removed { key, value } => (key, Some(value), None),
            Change::Changed { key, old, new } => (key, Some(old), Some(new)),
            // Their records come too.
            Change::DatabaseAdded | Change::DatabaseRemoved => return,
        };
        if let Some(city) = from {
            self.0.remove(&(city.into(), user.into()));
        }
        if let Some(city) = to {
            self.0.insert((city.into(), user.into()));
        }
    }

    fn users_in<'a>(&'a self, city: &'a str) -> impl Iterator<Item = String> + 'a {
        let from_city = self.0.range((city.into(), Vec::new())..);
        let entries = from_city.take_while(move |entry| entry.0 == city.as_bytes());
        entries.map(|(_, user)| String::from_utf8_lossy(user).into())
    }
}

/// It could as well be another process, on stock LMDB.
fn application(env: &Environment, users: Database) -> Result<()> {
    for (user, city) in [
        ("bo", "Lima"),
        ("cy", "Oslo"),
        ("ada", "Lima"),
        ("di", "Lima"),
    ] {
        env.with_rw_txn(|txn| txn.put(users, &user, &city, WriteFlags::empty()))?;
    }
    env.with_rw_txn(|txn| txn.del(users, &"bo", None))
}

fn main() -> std::result::Result<(), Box<dyn std::error::Error>> {
    let dir = tempfile::tempdir()?;
    // Without `NO_TLS` a thread has one snapshot at a time.
    let mut builder = Environment::new();
    builder.set_flags(EnvironmentFlags::NO_TLS).set_max_dbs(1);
    let env = builder.open(dir.path())?;
    let users = env.create_db(Some("users"), DatabaseFlags::empty())?;
    env.with_rw_txn(|txn| txn.put(users, &"ada", &"Oslo", WriteFlags::empty()))?;

    let mut snapshot = env.begin_ro_txn()?;
    let mut index = Index::scan(&snapshot, users)?;
    thread::scope(|scope| {
        let writer = scope.spawn(|| application(&env, users));
        loop {
            let was_finished = writer.is_finished();
            if env.await_commit(snapshot.commit_id(), Duration::from_millis(50))? {
                let newer = env.following_growth(|| env.begin_ro_txn())?;
                for difference in newer.changes_since(&snapshot)? {
                    index.apply(difference?);
                }
                // Letting go of the old snapshot lets the writer reuse its pages.
                snapshot = newer;
            } else if was_finished {
                return writer.join().expect("the writer does not panic");
            }
        }
    })?;

    let in_lima = Vec::from_iter(index.users_in("Lima"));
    println!("In Lima: {}", in_lima.join(", "));
    assert_eq!(in_lima, ["ada", "di"]);
    assert_eq!(index, Index::scan(&env.begin_ro_txn()?, users)?);
    Ok(())
}

#[test]
fn the_example_runs() -> std::result::Result<(), Box<dyn std::error::Error>> {
    main()
}
