//! The two databases of a store.

use aelmdb::{Database, DatabaseFlags, Environment, Error, Result};
use aelmdb_negentropy::{RecordDatabase, SCHEMA, create_database};

const RECORDS: &str = "records";
const IDS: &str = "ids";

#[derive(Clone, Copy)]
pub struct Databases {
    /// From each record to its payload.
    pub records: RecordDatabase,
    /// From each id to its timestamp.
    pub ids: Database,
}

impl Databases {
    pub const COUNT: u32 = 2;

    pub fn create(env: &Environment) -> crate::error::Result<Self> {
        Ok(Self {
            records: create_database(env, Some(RECORDS))?,
            ids: env.create_db(Some(IDS), DatabaseFlags::empty())?,
        })
    }

    /// Nothing if the environment does not have a store's layout.
    pub fn open(env: &Environment) -> Result<Option<Self>> {
        let open = || {
            Ok(Self {
                records: env.open_agg_db(Some(RECORDS), SCHEMA)?,
                ids: env.following_growth(|| env.open_db(Some(IDS)))?,
            })
        };
        match open() {
            Err(Error::NotFound | Error::Incompatible) => Ok(None),
            opened => opened.map(Some),
        }
    }
}
