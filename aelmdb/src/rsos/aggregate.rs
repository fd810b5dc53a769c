//! The summary of a set of records.

use std::fmt;
use std::marker::PhantomData;

use super::{Components, HASH_SIZE, HasEntries, HasHashSum, HasKeys, Sum};
use crate::ffi;

/// The components `S` of a set of records.
#[derive(Clone, Copy, Eq, Hash, PartialEq)]
pub struct Aggregate<S> {
    entries: u64,
    keys: u64,
    sum: Sum,
    components: PhantomData<S>,
}

/// The engine's aggregate of no records.
pub(super) const RAW_EMPTY: ffi::MDB_agg = ffi::MDB_agg {
    mv_flags: 0,
    mv_agg_entries: 0,
    mv_agg_keys: 0,
    mv_agg_hashes: [0; HASH_SIZE],
};

fn component<S: Components, T>(flag: std::ffi::c_uint, value: T) -> Option<T> {
    (S::FLAGS & flag != 0).then_some(value)
}

impl<S: Components> Aggregate<S> {
    /// The database may keep more than `S`; that must not make two aggregates differ.
    pub(super) fn new(raw: &ffi::MDB_agg) -> Aggregate<S> {
        Aggregate {
            entries: component::<S, _>(ffi::MDB_AGG_ENTRIES, raw.mv_agg_entries).unwrap_or(0),
            keys: component::<S, _>(ffi::MDB_AGG_KEYS, raw.mv_agg_keys).unwrap_or(0),
            sum: component::<S, _>(ffi::MDB_AGG_HASHSUM, Sum::from_bytes(raw.mv_agg_hashes))
                .unwrap_or_default(),
            components: PhantomData,
        }
    }

    /// The number of records.
    pub fn entries(&self) -> u64
    where
        S: HasEntries,
    {
        self.entries
    }

    /// The number of keys that have at least one record in the set.
    pub fn keys(&self) -> u64
    where
        S: HasKeys,
    {
        self.keys
    }

    /// The sum of the records' hash slices.
    pub fn sum(&self) -> Sum
    where
        S: HasHashSum,
    {
        self.sum
    }
}

impl<S: Components> fmt::Debug for Aggregate<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Aggregate");
        for (flag, name, value) in [
            (
                ffi::MDB_AGG_ENTRIES,
                "entries",
                &self.entries as &dyn fmt::Debug,
            ),
            (ffi::MDB_AGG_KEYS, "keys", &self.keys),
            (ffi::MDB_AGG_HASHSUM, "sum", &self.sum),
        ] {
            if S::FLAGS & flag != 0 {
                fields.field(name, value);
            }
        }
        fields.finish()
    }
}
