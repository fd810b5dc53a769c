//! Which aggregates a database keeps, as types and as stored.

use std::ffi::{c_int, c_uint};
use std::fmt::Debug;
use std::hash::Hash;
use std::marker::PhantomData;

use crate::error::check;
use crate::transaction::Target;
use crate::{Result, ffi};

/// The component that counts records. Each duplicate is one.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum Entries {}

/// The component that counts distinct keys.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum Keys {}

/// The component that adds up a [`HashSlice`] of each record.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum HashSum {}

mod sealed {
    pub trait Flags {
        const FLAGS: std::ffi::c_uint;
    }
}

/// A set of components: [`Entries`], [`Keys`], [`HashSum`], or a tuple of them in that order.
pub trait Components: sealed::Flags + Copy + Debug + Eq + Hash + Send + Sync + 'static {}

/// The sets that have [`Entries`].
#[diagnostic::on_unimplemented(message = "the schema `{Self}` does not count entries")]
pub trait HasEntries: Components {}

/// The sets that have [`Keys`].
#[diagnostic::on_unimplemented(message = "the schema `{Self}` does not count keys")]
pub trait HasKeys: Components {}

/// The sets that have [`HashSum`].
#[diagnostic::on_unimplemented(message = "the schema `{Self}` has no hash sum")]
pub trait HasHashSum: Components {}

macro_rules! components {
    (@flag HasEntries) => { ffi::MDB_AGG_ENTRIES };
    (@flag HasKeys) => { ffi::MDB_AGG_KEYS };
    (@flag HasHashSum) => { ffi::MDB_AGG_HASHSUM };
    ($($set:ty: $($has:ident)+;)*) => {$(
        impl sealed::Flags for $set {
            const FLAGS: c_uint = $(components!(@flag $has))|+;
        }
        impl Components for $set {}
        $(impl $has for $set {})+
    )*};
}

components! {
    Entries: HasEntries;
    Keys: HasKeys;
    HashSum: HasHashSum;
    (Entries, Keys): HasEntries HasKeys;
    (Entries, HashSum): HasEntries HasHashSum;
    (Keys, HashSum): HasKeys HasHashSum;
    (Entries, Keys, HashSum): HasEntries HasKeys HasHashSum;
}

/// The 32 bytes of each record that are summed.
///
/// An offset from 0 up counts from the front. -1 selects the last 32 bytes, -2 starts one byte
/// earlier. Writing a record too short for its slice is [`BadValSize`](crate::Error::BadValSize).
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum HashSlice {
    /// From the value, at this offset. It rules out `reserve` and `WRITE_MAP`.
    Value(i16),
    /// From the key, at this offset. It rules out `DUP_SORT`.
    Key(i16),
}

/// The components `S`, and the slice to sum if they include [`HashSum`].
///
/// A query for a component outside `S` does not compile.
///
/// ```
/// use aelmdb::rsos::{Entries, HashSlice, HashSum, Schema};
///
/// const COUNTED: Schema<Entries> = Schema::new();
/// // Each key is an 8-byte timestamp and then a 32-byte id.
/// const EVENTS: Schema<(Entries, HashSum)> = Schema::new().hashing(HashSlice::Key(8));
/// ```
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Schema<S> {
    slice: HashSlice,
    components: PhantomData<S>,
}

impl<S: Components> Schema<S> {
    /// The schema with the components `S`. A hash sum is of the first 32 bytes of each value.
    pub const fn new() -> Schema<S> {
        Schema {
            slice: HashSlice::Value(0),
            components: PhantomData,
        }
    }

    /// The flags and the offset of the C interface.
    pub(super) fn to_raw(self) -> (c_uint, c_int) {
        match self.slice {
            HashSlice::Value(offset) => (S::FLAGS, offset.into()),
            HashSlice::Key(offset) => (S::FLAGS | ffi::MDB_AGG_HASHSOURCE_FROM_KEY, offset.into()),
        }
    }
}

impl<S: HasHashSum> Schema<S> {
    /// Sums another slice.
    pub const fn hashing(mut self, slice: HashSlice) -> Schema<S> {
        self.slice = slice;
        self
    }
}

impl<S: Components> Default for Schema<S> {
    fn default() -> Schema<S> {
        Schema::new()
    }
}

/// The schema that a database has in some transaction, from
/// [`Database::schema`](crate::Database::schema).
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct StoredSchema {
    components: c_uint,
    slice: Option<HashSlice>,
}

impl StoredSchema {
    /// `None` for a plain database.
    #[inline]
    pub(super) fn read(target: &Target<'_>) -> Result<Option<StoredSchema>> {
        let (txn, mut flags, mut offset) = (target.scope.raw, 0, 0);
        // SAFETY: the transaction is live.
        check(unsafe { ffi::mdb_agg_info(txn, target.dbi, &mut flags) })?;
        let mut slice = None;
        if flags & ffi::MDB_AGG_HASHSUM != 0 {
            // SAFETY: as above.
            check(unsafe { ffi::mdb_get_hash_offset(txn, target.dbi, &mut offset) })?;
            slice = Some(match flags & ffi::MDB_AGG_HASHSOURCE_FROM_KEY {
                0 => HashSlice::Value(offset as i16),
                _ => HashSlice::Key(offset as i16),
            });
        }
        let components = flags & ffi::MDB_AGG_MASK;
        Ok((components != 0).then_some(StoredSchema { components, slice }))
    }

    /// Whether it has [`Entries`].
    pub fn has_entries(&self) -> bool {
        self.components & ffi::MDB_AGG_ENTRIES != 0
    }

    /// Whether it has [`Keys`].
    pub fn has_keys(&self) -> bool {
        self.components & ffi::MDB_AGG_KEYS != 0
    }

    /// The slice that is summed, if it has [`HashSum`].
    pub fn hash_slice(&self) -> Option<HashSlice> {
        self.slice
    }

    /// Whether it has every component of `schema`, and sums the same slice if that has a sum.
    #[inline]
    pub fn provides<S: Components>(&self, schema: Schema<S>) -> bool {
        self.components & S::FLAGS == S::FLAGS
            && (S::FLAGS & ffi::MDB_AGG_HASHSUM == 0 || self.slice == Some(schema.slice))
    }
}
