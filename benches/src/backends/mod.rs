//! The five backends of the evaluation, and the peers `rbsr` and `do-riblt`.

mod btree;
mod environment;
mod no_window;
pub mod riblt;
mod rsos_maps;
mod sliced;
mod store;
mod vectors;

use std::ops::Range;
use std::path::Path;

use aelmdb_negentropy::{Record, VectorStorage};
use anyhow::Result;

use self::btree::Btree;
use self::no_window::NoWindow;
pub use self::rsos_maps::RsosMaps;
pub use self::store::Store;
pub use self::vectors::{AgainstPublished, published_vector};
use crate::task::Pair;

/// A way to store a replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    /// Our storage, as users get it.
    Aelmdb,
    /// The paper's ablation: each question is a separate select, rank or range call.
    NoWindow,
    /// The paper's baseline: a counted, summed B-tree in the values of a plain database.
    Btree,
    /// Our storage in memory.
    Vector,
    /// The crate `negentropy` with its own vector.
    Published,
}

impl Backend {
    /// In the order of the CSV.
    pub const ALL: [Self; 5] = [
        Self::Aelmdb,
        Self::NoWindow,
        Self::Btree,
        Self::Vector,
        Self::Published,
    ];

    /// Its name in the CSV.
    pub fn name(self) -> &'static str {
        match self {
            Self::Aelmdb => "aelmdb",
            Self::NoWindow => "aelmdb-nowindow",
            Self::Btree => "btree-lmdb",
            Self::Vector => "vector",
            Self::Published => "negentropy-crate",
        }
    }

    /// The backend of this name.
    pub fn named(name: &str) -> Result<Self> {
        let backend = Self::ALL.into_iter().find(|backend| backend.name() == name);
        backend.ok_or_else(|| anyhow::anyhow!("no backend is called {name}"))
    }

    /// Inserts the records into a new database, in one transaction. The vectors have none.
    pub fn write(self, dir: &Path, records: &[Record]) -> Result<()> {
        match self {
            Self::Aelmdb | Self::NoWindow => Store::open(dir)?.update(&[], records, &[]),
            Self::Btree => Btree::open(dir)?.fill(records),
            Self::Vector | Self::Published => Ok(()),
        }
    }

    /// Opens what [`write`](Self::write) left in `dirs`, or fills vectors with those
    /// of the records that are in the slice.
    pub fn open(
        self,
        [a, b]: [&Path; 2],
        records: [impl Iterator<Item = Record>; 2],
        slice: &Range<u64>,
    ) -> Result<Box<dyn Pair>> {
        let sliced = records.map(|side| side.filter(|record| slice.contains(&record.timestamp())));
        Ok(match self {
            Self::Aelmdb => Box::new([Store::open(a)?, Store::open(b)?]),
            Self::NoWindow => Box::new(NoWindow([Store::open(a)?, Store::open(b)?])),
            Self::Btree => Box::new([Btree::open(a)?, Btree::open(b)?]),
            Self::Vector => Box::new(sliced.map(VectorStorage::from_iter)),
            Self::Published => Box::new(sliced.map(published_vector)),
        })
    }
}
