//! All the databases of any LMDB or AELMDB environment, whether or not it is a store.

use aelmdb::{Database, Environment};

/// The named ones, after the unnamed one unless that only lists them. `env` needs room for all.
pub fn list_databases(env: &Environment) -> aelmdb::Result<Vec<(Option<String>, Database)>> {
    let named = env.open_named_dbs()?.into_iter();
    let mut databases =
        Vec::from_iter(named.map(|(name, db)| (Some(String::from_utf8_lossy(&name).into()), db)));
    if databases.is_empty() || env.stat()?.entries() > databases.len() {
        databases.insert(0, (None, env.following_growth(|| env.open_db(None))?));
    }
    Ok(databases)
}
