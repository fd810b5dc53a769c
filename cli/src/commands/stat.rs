//! `aelmdb stat`.

use std::path::Path;
use std::{fmt, fs};

use aelmdb::rsos::{Digests, Schema, Secret};
use aelmdb::{Database, Environment, Error, RoTransaction, Transaction};
use aelmdb_events::text::printable;
use aelmdb_mirror::Location;
use aelmdb_negentropy::{AelmdbStorage, SCHEMA, Storage};
use anyhow::Result;
use clap::Args;
use indicatif::{HumanBytes, HumanCount};
use serde::{Deserialize, Serialize};

use crate::console::{Style, database_name, lossy};
use crate::endpoint::{Endpoint, any_path};
use crate::exit::Exit;
use crate::options::Timeout;
use crate::peer::RemoteShell;
use crate::{store, time};

/// Show the counts, time span, fingerprint and size of a store, or of any LMDB file
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb stat mine
  aelmdb stat --json host:/var/lib/app/data.mdb")]
pub struct Stat {
    /// A store, or an LMDB directory or file, here or as [user@]host:path
    #[arg(value_parser = any_path())]
    store: Endpoint,
    #[command(flatten)]
    timeout: Timeout,
    #[command(flatten)]
    shell: RemoteShell,
}

#[derive(Deserialize, Serialize)]
struct Summary {
    #[serde(flatten)]
    set: Option<RecordSet>,
    file_bytes: u64,
    databases: Vec<DatabaseShape>,
}

/// What a database with Negentropy's schema holds.
#[derive(Deserialize, Serialize)]
struct RecordSet {
    records: u64,
    oldest: Option<u64>,
    newest: Option<u64>,
    fingerprint: String,
}

#[derive(Deserialize, Serialize)]
struct DatabaseShape {
    name: Option<String>,
    entries: u64,
    depth: u32,
    aggregates: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    digest: Option<String>,
}

pub fn run(args: &Stat, style: Style) -> Result<Exit> {
    let summary = match &args.store {
        Endpoint::Remote(remote) => (args.shell).ask(remote, "stat", "", args.timeout.duration)?,
        here => look(here.local()?)?,
    };
    style.print(&summary).map(|()| Exit::Success)
}

/// For a client that asks from another machine.
pub fn answer(path: &Path) -> Result<Exit> {
    Style::Json.print(&look(path)?).map(|()| Exit::Success)
}

fn look(path: &Path) -> Result<Summary> {
    let location = Location::new(path);
    let mut max_dbs = 64;
    loop {
        match store::inspect(path, max_dbs, |env| describe(env, &location)) {
            Err(error) if lacks_room(&error) => max_dbs *= 8,
            summary => return summary,
        }
    }
}

fn lacks_room(error: &anyhow::Error) -> bool {
    let cause = error.downcast_ref().map(aelmdb_mirror::Error::root_cause);
    matches!(cause, Some(aelmdb_mirror::Error::Database(Error::DbsFull)))
}

fn describe(env: &Environment, location: &Location) -> aelmdb_mirror::Result<Summary> {
    let listed = env.open_all_dbs()?;
    env.with_ro_txn(|txn| {
        let mut databases = Vec::new();
        let mut sets = Vec::new();
        for (name, db) in &listed {
            let stat = txn.stat(*db)?;
            databases.push(DatabaseShape {
                name: lossy(name),
                entries: stat.entries() as u64,
                depth: stat.depth(),
                aggregates: db.schema(txn)?.is_some(),
                digest: digest(*db, txn)?,
            });
            // A database of another schema, or with other keys, just isn't a set of records.
            sets.extend(RecordSet::of(*db, txn).ok());
        }
        txn.ensure_intact()?;
        Ok(Summary {
            set: sets.pop().filter(|_| sets.is_empty()),
            file_bytes: fs::metadata(location.data_file())?.len(),
            databases,
        })
    })
}

/// Of a tracked database. It is a hash of the sum, which would help to forge a collision.
fn digest(db: Database, txn: &RoTransaction) -> aelmdb::Result<Option<String>> {
    let is_tracked = db.schema(txn)?.is_some_and(|schema| schema.has_digests());
    let Some(secret) = Secret::of(txn)?.filter(|_| is_tracked) else {
        return Ok(None);
    };
    let tracked = db.with_schema(txn, Schema::<Digests>::new())?;
    let sum = tracked.view(txn)?.aggregate(..)?.sum().digests();
    Ok(Some(const_hex::encode(
        secret.digest(b"", &sum.to_le_bytes()).to_le_bytes(),
    )))
}

impl RecordSet {
    fn of(db: Database, txn: &RoTransaction) -> Result<Self> {
        let storage = AelmdbStorage::new(txn, db.with_schema(txn, SCHEMA)?)?;
        let records = storage.size()?;
        let time_at = |rank| storage.select(rank).map(|record| record.timestamp());
        let last = records.checked_sub(1);
        Ok(Self {
            records,
            oldest: last.map(|_| time_at(0)).transpose()?,
            newest: last.map(time_at).transpose()?,
            fingerprint: const_hex::encode(storage.fingerprint()?.as_bytes()),
        })
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some(set) = &self.set {
            writeln!(f, "Records      {}", HumanCount(set.records))?;
            if let (Some(oldest), Some(newest)) = (set.oldest, set.newest) {
                writeln!(f, "Oldest       {}", time::describe(oldest))?;
                writeln!(f, "Newest       {}", time::describe(newest))?;
            }
            writeln!(f, "Fingerprint  {}", printable(&set.fingerprint))?;
        }
        write!(f, "Size         {}", HumanBytes(self.file_bytes))?;
        for db in &self.databases {
            write!(
                f,
                "\nDatabase     {}: {} {}, depth {}{}",
                database_name(&db.name),
                HumanCount(db.entries),
                if db.entries == 1 { "entry" } else { "entries" },
                db.depth,
                if db.aggregates {
                    ", with aggregates"
                } else {
                    ""
                }
            )?;
            if let Some(digest) = &db.digest {
                write!(f, ", digest {}", printable(digest))?;
            }
        }
        Ok(())
    }
}
