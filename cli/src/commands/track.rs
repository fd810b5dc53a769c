//! `aelmdb track` and `aelmdb untrack`.

use std::fmt;

use aelmdb::{Database, Environment, Error, RwTransaction, Transaction};
use anyhow::{Context, Result, bail};
use clap::Args;
use serde::Serialize;

use super::Exit;
use crate::args::Databases;
use crate::console::{self, Style, database_name, plural};
use crate::endpoint::Endpoint;
use crate::mirror;
use crate::store::{self, Location};

/// Keep a digest of every record, so that mirror and diff take time only for what differs
///
/// Programs built on AELMDB go on using the environment unchanged. Stock LMDB refuses it until
/// `aelmdb untrack`, so stop programs that use stock LMDB first. It is all one transaction.
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb track /var/lib/app
  aelmdb track /var/lib/app --db users")]
pub struct Track {
    #[command(flatten)]
    pub selection: Selection,
}

/// Remove the digests that `track` added, and put back the schema that each database had
#[derive(Args)]
#[command(after_help = "Example:
  aelmdb untrack /var/lib/app")]
pub struct Untrack {
    #[command(flatten)]
    pub selection: Selection,
}

#[derive(Args)]
pub struct Selection {
    /// The environment: its directory or data file
    env: Endpoint,
    #[command(flatten)]
    databases: Databases,
}

#[derive(Default, Serialize)]
struct Tracked {
    tracked: u64,
    already_tracked: u64,
    left: Vec<Left>,
    stock_lmdb_opens: bool,
}

/// A database that can't be tracked.
#[derive(Serialize)]
struct Left {
    name: Option<String>,
    reason: &'static str,
}

#[derive(Serialize)]
struct Untracked {
    untracked: u64,
    stock_lmdb_opens: bool,
}

type Named = (Option<String>, Database);

pub fn track(args: &Track, style: Style) -> Result<Exit> {
    let is_narrowed = !args.selection.databases.names().is_empty();
    let (mut summary, stock_lmdb_opens) = args.selection.change("Tracking", |txn, databases| {
        let mut summary = Tracked::default();
        for (name, db) in databases {
            let shown = database_name(name);
            if has_digests(*db, txn)? {
                summary.already_tracked += 1;
                continue;
            }
            match track_one(txn, name, *db).with_context(|| format!("database {shown}"))? {
                None => summary.tracked += 1,
                Some(reason) if is_narrowed => bail!("database {shown} can't be tracked: {reason}"),
                Some(reason) => summary.left.push(Left {
                    name: name.clone(),
                    reason,
                }),
            }
        }
        Ok(summary)
    })?;
    summary.stock_lmdb_opens = stock_lmdb_opens;
    style.print(&summary)?;
    Ok(Exit::Success)
}

/// Returns why the database was left, if it was.
fn track_one(
    txn: &mut RwTransaction,
    name: &Option<String>,
    db: Database,
) -> Result<Option<&'static str>> {
    if name.is_none() && txn.stat(db)?.entries() == 0 {
        return Ok(Some("it is empty, and may come to list named databases"));
    }
    let sums_slice = db
        .schema(txn)?
        .is_some_and(|schema| schema.hash_slice().is_some());
    match db.track(txn) {
        Ok(_) => Ok(None),
        Err(Error::Incompatible) if sums_slice => Ok(Some("it sums a slice of each record")),
        Err(Error::Incompatible) if name.is_none() => Ok(Some("it lists the named databases")),
        Err(error) => Err(error.into()),
    }
}

pub fn untrack(args: &Untrack, style: Style) -> Result<Exit> {
    let (untracked, stock_lmdb_opens) = args.selection.change("Untracking", |txn, databases| {
        let mut untracked = 0;
        for (name, db) in databases {
            untracked += u64::from(has_digests(*db, txn)?);
            db.untrack(txn)
                .with_context(|| format!("database {}", database_name(name)))?;
        }
        Ok(untracked)
    })?;
    style.print(&Untracked {
        untracked,
        stock_lmdb_opens,
    })?;
    Ok(Exit::Success)
}

fn has_digests(db: Database, txn: &impl Transaction) -> Result<bool> {
    Ok(db.schema(txn)?.is_some_and(|schema| schema.has_digests()))
}

impl Selection {
    /// Commits what `change` does to the selected databases. Also returns whether no database has
    /// aggregates afterwards, so that stock LMDB opens the file.
    fn change<T>(
        &self,
        task: &'static str,
        mut change: impl FnMut(&mut RwTransaction, &[Named]) -> Result<T>,
    ) -> Result<(T, bool)> {
        let location = Location::new(self.env.local()?);
        let env = mirror::open_to_write(&location)?;
        let databases = store::list_databases(&env)
            .map_err(|error| store::with_cause(&env, error.into()))
            .with_context(|| format!("cannot read {location}"))?;
        let _spinner = console::spinner(task);
        let mut commit = || {
            let selected = self.select(&env, &databases)?;
            env.with_rw_txn(|txn| {
                let value = change(txn, &selected)?;
                let mut is_plain = true;
                for (_, db) in &databases {
                    is_plain &= db.schema(txn)?.is_none();
                }
                anyhow::Ok((value, is_plain))
            })
        };
        commit()
            .map_err(|error| store::with_cause(&env, error))
            .with_context(|| format!("{location} is unchanged"))
    }

    fn select(&self, env: &Environment, all: &[Named]) -> Result<Vec<Named>> {
        let wanted = self.databases.names();
        if wanted.is_empty() {
            return Ok(all.to_vec());
        }
        // The survey's names are for showing: two that are not UTF-8 can look the same.
        let named = env.open_named_dbs()?;
        let find = |name: Option<Vec<u8>>| {
            let Some(name) = name else {
                return Ok((None, env.open_db(None)?));
            };
            let shown = Some(String::from_utf8_lossy(&name).into_owned());
            match named.iter().find(|(known, _)| *known == name) {
                Some(&(_, db)) => Ok((shown, db)),
                None => bail!("it has no database {}", database_name(&shown)),
            }
        };
        wanted.into_iter().map(find).collect()
    }
}

impl fmt::Display for Tracked {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Tracked {}", plural(self.tracked, "database"))?;
        if self.already_tracked > 0 {
            write!(f, "; {} had digests already", self.already_tracked)?;
        }
        for Left { name, reason } in &self.left {
            write!(f, "\nLeft {}: {reason}", database_name(name))?;
        }
        if self.tracked + self.already_tracked > 0 {
            write!(
                f,
                "\nStock LMDB will refuse the file until `aelmdb untrack`"
            )?;
        }
        Ok(())
    }
}

impl fmt::Display for Untracked {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "Untracked {}", plural(self.untracked, "database"))?;
        f.write_str(match self.stock_lmdb_opens {
            true => "Stock LMDB can open the file",
            false => "Stock LMDB still refuses the file, which has databases with aggregates",
        })
    }
}
