//! All the databases of any LMDB or AELMDB environment, whether or not it is a store.

use aelmdb::{Database, Environment, EnvironmentFlags, Error};
use anyhow::{Context, Result};

use super::Location;

pub struct Survey {
    pub env: Environment,
    /// The named ones, after the unnamed one unless that only lists them.
    pub databases: Vec<(Option<String>, Database)>,
}

impl Survey {
    /// `env` needs room for all its databases.
    pub fn of(env: Environment) -> Result<Self> {
        let databases = list_databases(&env)?;
        Ok(Self { env, databases })
    }

    pub fn open(location: &Location) -> Result<Self> {
        let mut max_dbs = 64;
        loop {
            let env = location.open(
                EnvironmentFlags::READ_ONLY | EnvironmentFlags::NO_TLS,
                max_dbs,
            )?;
            match list_databases(&env) {
                Err(Error::DbsFull) => max_dbs *= 8,
                databases => {
                    let databases = databases.with_context(|| format!("cannot read {location}"))?;
                    return Ok(Self { env, databases });
                }
            }
        }
    }
}

fn list_databases(env: &Environment) -> aelmdb::Result<Vec<(Option<String>, Database)>> {
    let named = env.open_named_dbs()?.into_iter();
    let mut databases =
        Vec::from_iter(named.map(|(name, db)| (Some(String::from_utf8_lossy(&name).into()), db)));
    if databases.is_empty() || env.stat()?.entries() > databases.len() {
        databases.insert(0, (None, env.following_growth(|| env.open_db(None))?));
    }
    Ok(databases)
}
