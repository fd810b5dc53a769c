//! Sets with random ids, as a Nostr relay holds them. The same arguments give the same set.

use std::fmt;

use aelmdb_negentropy::Record;
use anyhow::Result;
use fastrand::Rng;
use tempfile::TempDir;

use crate::backends::Store;
use crate::task::Found;

const FIRST_TIMESTAMP: u64 = 1_700_000_000;

/// A record with a random id, in one of the `seconds` after the first.
fn record(rng: &mut Rng, seconds: std::ops::Range<u64>) -> Record {
    let mut id = [0; 32];
    rng.fill(&mut id);
    Record::new(FIRST_TIMESTAMP + rng.u64(seconds), id).expect("the timestamp is small")
}

/// Records in order, at random times and one a second on average, so that many share a second.
pub fn common(count: usize) -> Vec<Record> {
    let mut rng = Rng::with_seed(1);
    let mut records = Vec::from_iter((0..count).map(|_| record(&mut rng, 0..count as u64)));
    records.sort_unstable();
    records
}

/// The records in an order of no meaning.
pub fn shuffled(mut records: Vec<Record>) -> Vec<Record> {
    Rng::with_seed(2).shuffle(&mut records);
    records
}

/// A workload's name, as in `random/1e6/100-scattered`.
pub fn name(group: &str, records: usize, case: impl fmt::Display) -> String {
    format!("{group}/{records:e}/{case}")
}

/// How many records one side holds and the other lacks, and where.
#[derive(Clone, Copy, Debug)]
pub enum Differences {
    /// Anywhere in the set.
    Scattered(usize),
    /// After all common records.
    Recent(usize),
}

impl Differences {
    /// How many they are, on both sides together.
    pub fn count(self) -> usize {
        let (Self::Scattered(count) | Self::Recent(count)) = self;
        count
    }

    /// The records that only A holds and those that only B does, in order, beside
    /// this many [`common`] ones. B has the odd one.
    pub fn records(self, common: usize) -> [Vec<Record>; 2] {
        let (count, seconds) = match self {
            Self::Scattered(count) => (count, 0..common as u64),
            Self::Recent(count) => (count, common as u64..(common + count) as u64),
        };
        let mut rng = Rng::with_seed(3);
        [count / 2, count - count / 2].map(|own| {
            let mut records = Vec::from_iter((0..own).map(|_| record(&mut rng, seconds.clone())));
            records.sort_unstable();
            records
        })
    }
}

impl fmt::Display for Differences {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scattered(0) | Self::Recent(0) => write!(f, "equal"),
            Self::Scattered(count) => write!(f, "{count}-scattered"),
            Self::Recent(count) => write!(f, "{count}-recent"),
        }
    }
}

/// Two databases with the same common records, whose differences can be changed.
#[derive(Debug)]
pub struct Replicas {
    /// A and B.
    pub stores: [Store; 2],
    dirs: [TempDir; 2],
    own: [Vec<Record>; 2],
    value: Vec<u8>,
}

impl Replicas {
    /// Inserts `common` in the order given, each with a value of this length.
    pub fn new(common: &[Record], value_len: usize) -> Result<Self> {
        Self::in_orders([common; 2], value_len)
    }

    /// As [`new`](Self::new), with an order for each side, so that their pages end at other records.
    pub fn in_orders(common: [&[Record]; 2], value_len: usize) -> Result<Self> {
        let dirs = [TempDir::new()?, TempDir::new()?];
        let stores = [Store::open(dirs[0].path())?, Store::open(dirs[1].path())?];
        let value = vec![b'v'; value_len];
        for (store, common) in stores.iter().zip(common) {
            store.update(&[], common, &value)?;
        }
        Ok(Self {
            stores,
            dirs,
            own: Default::default(),
            value,
        })
    }

    /// All records of each side, in order, given the common ones.
    pub fn sides(&self, common: &[Record]) -> [Vec<Record>; 2] {
        self.own.each_ref().map(|own| {
            let mut records = [common, own].concat();
            // This sort merges the two runs in one pass.
            records.sort();
            records
        })
    }

    /// Closes the databases and keeps their directories.
    pub fn close(self) -> [TempDir; 2] {
        self.dirs
    }

    /// Replaces each side's own records, and returns what a run must then find.
    pub fn differ_by(&mut self, own: [Vec<Record>; 2]) -> Result<Found> {
        for ((store, old), new) in self.stores.iter().zip(&self.own).zip(&own) {
            store.update(old, new, &self.value)?;
            // Otherwise the system would write the file while we time.
            store.env.sync(true)?;
        }
        self.own = own;
        Ok(Found::of_records([&self.own[0], &self.own[1]]))
    }
}
