//! Giving the databases at a path their digests, and taking those away.

use std::path::Path;

use aelmdb::{Database, Environment, RwTransaction, Transaction};

use super::mirror::Mirror;
use crate::error::Context;
use crate::files::MAX_OPEN_DATABASES;
use crate::health::diagnose;
use crate::{Error, Location, Name, Result, Role, listing};

/// What [`Mirror::track`] or [`Mirror::untrack`] did.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct Tracking {
    /// The databases that gained or lost their digests.
    pub changed: u64,
    /// Those that were as asked for already.
    pub unchanged: u64,
    /// Those that can't be tracked, each with the reason. `None` is the unnamed one.
    pub left: Vec<(Option<Vec<u8>>, &'static str)>,
    /// No database has aggregates now, so stock LMDB opens the file.
    pub stock_lmdb_opens: bool,
}

impl Mirror {
    /// Makes the request's databases keep a digest of every record, in one transaction. Then the
    /// time of a mirror or a diff follows the differences too.
    ///
    /// **Stock LMDB refuses the file from then on**, so stop the programs that use it first. A
    /// database that can't be tracked is an error only if the request names it.
    pub fn track(&self, path: impl AsRef<Path>) -> Result<Tracking> {
        self.change_each(path.as_ref(), |txn, name, db, tracking| {
            if has_digests(db, txn)? {
                tracking.unchanged += 1;
                return Ok(());
            }
            match track_one(txn, name, db).with_context(|| shown(name))? {
                None => tracking.changed += 1,
                Some(reason) if self.request.databases.is_empty() => {
                    tracking.left.push((name.clone(), reason));
                }
                Some(reason) => {
                    let refusal = format!("{} can't be tracked: {reason}", shown(name));
                    return Err(Error::Unsupported(refusal));
                }
            }
            Ok(())
        })
    }

    /// Removes the digests, and puts back the schema that each database had.
    pub fn untrack(&self, path: impl AsRef<Path>) -> Result<Tracking> {
        self.change_each(path.as_ref(), |txn, name, db, tracking| {
            match has_digests(db, txn)? {
                true => tracking.changed += 1,
                false => tracking.unchanged += 1,
            }
            db.untrack(txn).map(drop).with_context(|| shown(name))
        })
    }

    fn change_each(
        &self,
        path: &Path,
        change: impl Fn(&mut RwTransaction<'_>, &Name, Database, &mut Tracking) -> Result<()>,
    ) -> Result<Tracking> {
        let location = Location::new(path);
        let env = location.open_to_write(MAX_OPEN_DATABASES, &self.stop)?;
        let explain = |error, context| {
            let cause = listing::explain(diagnose(&env, error));
            self.unless_stopped(cause.context(context))
        };
        let all = env.open_all_dbs();
        let all = all.map_err(|error| explain(error.into(), format!("cannot read {location}")))?;
        let wanted = self.request_as(Role::Source).databases;
        let committed = select(&env, &all, wanted).and_then(|selected| {
            env.with_rw_txn(|txn| {
                let mut tracking = Tracking::default();
                for (name, db) in &selected {
                    change(txn, name, *db, &mut tracking)?;
                }
                tracking.stock_lmdb_opens = true;
                for (_, db) in &all {
                    tracking.stock_lmdb_opens &= db.schema(txn)?.is_none();
                }
                // The engine is not interrupted while this process shares the environment.
                match self.stop.is_requested() {
                    true => Err(Error::Stopped),
                    false => Ok(tracking),
                }
            })
        });
        committed.map_err(|error| explain(error, format!("{location} is unchanged")))
    }
}

fn select(
    env: &Environment,
    all: &[(Name, Database)],
    wanted: Vec<Name>,
) -> Result<Vec<(Name, Database)>> {
    if wanted.is_empty() {
        return Ok(all.to_vec());
    }
    let find = |name: Name| match all.iter().find(|(known, _)| *known == name) {
        Some(&(_, db)) => Ok((name, db)),
        None if name.is_none() => Ok((None, env.open_db(None)?)),
        None => Err(Error::Unsupported(format!("it has no {}", shown(&name)))),
    };
    wanted.into_iter().map(find).collect()
}

/// Returns why the database was left, if it was.
fn track_one(
    txn: &mut RwTransaction<'_>,
    name: &Name,
    db: Database,
) -> Result<Option<&'static str>> {
    use aelmdb::Error::{BadValSize, Incompatible};
    if name.is_none() && txn.stat(db)?.entries() == 0 {
        return Ok(Some("it is empty, and may come to list named databases"));
    }
    let schema = db.schema(txn)?;
    let sums_slice = schema.is_some_and(|schema| schema.hash_slice().is_some());
    match db.track(txn) {
        Ok(_) => Ok(None),
        Err(Incompatible) if sums_slice => Ok(Some("it sums a slice of each record")),
        Err(Incompatible) if name.is_none() => Ok(Some("it lists the named databases")),
        Err(BadValSize) => Ok(Some(
            "a key or duplicate is too long to leave room for digests",
        )),
        Err(error) => Err(error.into()),
    }
}

fn has_digests(db: Database, txn: &impl Transaction) -> Result<bool> {
    Ok(db.schema(txn)?.is_some_and(|schema| schema.has_digests()))
}

fn shown(name: &Name) -> String {
    match name {
        Some(name) => format!("database {}", String::from_utf8_lossy(name).escape_debug()),
        None => "database (unnamed)".into(),
    }
}
