//! Our side of a comparison: the store's records that match the filter.

use std::ops::RangeInclusive;

use aelmdb::Stop;
use aelmdb_events::Store;
use aelmdb_negentropy::{Record, Storage, VectorStorage};

use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::scan::Scan;

pub enum Ours<'a> {
    /// The filter is one of time alone.
    All(&'a Store),
    /// In order.
    Matches(Vec<Record>),
}

/// Our records in a range of time.
pub enum Slice<'a> {
    Live(&'a Store, RangeInclusive<u64>),
    Copied(VectorStorage),
}

impl<'a> Ours<'a> {
    pub fn new(store: &'a Store, filter: &Filter, stop: &Stop) -> Result<Self> {
        if filter.is_time_alone() {
            return Ok(Self::All(store));
        }
        let mut scan = Scan::new(filter).checking_ids();
        while !scan.is_done() {
            if stop.is_requested() {
                return Err(Error::Stopped);
            }
            store.read(|now| scan.step(now))?;
        }
        let mut matches = scan.finish();
        matches.sort_unstable();
        Ok(Self::Matches(matches))
    }

    pub fn slice(&self, times: &RangeInclusive<u64>) -> Slice<'a> {
        match self {
            Self::All(store) => Slice::Live(store, times.clone()),
            Self::Matches(all) => Slice::Copied(within(all, times).to_vec().into()),
        }
    }

    pub fn records(&self, times: &RangeInclusive<u64>) -> Result<Vec<Record>> {
        match self {
            Self::All(_) => self.slice(times).read(|ours| {
                let mut records = Vec::new();
                ours.enumerate(0..ours.size()?, &mut records)?;
                Ok(records)
            }),
            Self::Matches(all) => Ok(within(all, times).to_vec()),
        }
    }

    /// For a record within the filter's times.
    pub fn contains(&self, record: &Record) -> Result<bool> {
        Ok(match self {
            Self::All(store) => store.read(|now| {
                let event = now.get(record.id())?;
                Ok(event.is_some_and(|event| event.record() == *record))
            })?,
            Self::Matches(all) => all.binary_search(record).is_ok(),
        })
    }

    /// The time of the record that has `later` others after it in this range.
    pub fn time_before(&self, later: u64, times: &RangeInclusive<u64>) -> Result<Option<u64>> {
        let record = match self {
            Self::All(_) => self.slice(times).read(|ours| {
                let rank = ours.size()?.checked_sub(later + 1);
                Ok(rank.map(|rank| ours.select(rank)).transpose()?)
            })?,
            Self::Matches(all) => within(all, times).iter().nth_back(later as usize).copied(),
        };
        Ok(record.map(|record| record.timestamp()))
    }
}

impl Slice<'_> {
    /// A live slice may have grown since the last call.
    pub fn read<T>(
        &self,
        read: impl FnOnce(&dyn Storage) -> aelmdb_events::Result<T>,
    ) -> Result<T> {
        Ok(match self {
            Self::Live(store, times) => store.read(|now| read(&now.storage(times)?))?,
            Self::Copied(records) => read(records)?,
        })
    }
}

fn within<'a>(all: &'a [Record], times: &RangeInclusive<u64>) -> &'a [Record] {
    let start = all.partition_point(|record| record.timestamp() < *times.start());
    let end = all.partition_point(|record| record.timestamp() <= *times.end());
    &all[start..end.max(start)]
}
