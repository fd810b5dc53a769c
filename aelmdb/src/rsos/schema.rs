//! Which aggregates a database keeps, as types and as stored.

use std::ffi::{c_int, c_uint};
use std::fmt::Debug;
use std::hash::Hash;
use std::marker::PhantomData;

use crate::error::check;
use crate::state::DbRef;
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

/// [`Entries`], and a [`HashSum`] of a keyed digest of each whole record instead of a slice.
/// See [`Database::track`](crate::Database::track).
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum Digests {}

mod sealed {
    pub trait Flags {
        const FLAGS: std::ffi::c_uint;
    }
}

/// A set of components: [`Entries`], [`Keys`], [`HashSum`], or a tuple of them in that order;
/// or [`Digests`].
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

impl sealed::Flags for Digests {
    const FLAGS: c_uint =
        ffi::MDB_AGG_ENTRIES | ffi::MDB_AGG_HASHSUM | ffi::MDB_AGG_HASHSOURCE_RECORD;
}
impl Components for Digests {}
impl HasEntries for Digests {}
impl HasHashSum for Digests {}

/// Whether these flags of the C interface sum a [`HashSlice`].
const fn sums_a_slice(flags: c_uint) -> bool {
    flags & (ffi::MDB_AGG_HASHSUM | ffi::MDB_AGG_HASHSOURCE_RECORD) == ffi::MDB_AGG_HASHSUM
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
    /// Sums another slice. With [`Digests`], which sum no slice, this does not compile.
    pub const fn hashing(mut self, slice: HashSlice) -> Schema<S> {
        const { assert!(sums_a_slice(S::FLAGS), "digests cover whole records") };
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
    flags: c_uint,
    offset: i16,
}

impl StoredSchema {
    /// `None` for a plain database.
    #[inline]
    pub(super) fn read(db: &DbRef<'_>) -> Result<Option<StoredSchema>> {
        let (txn, mut flags, mut offset) = (db.txn.raw, 0, 0);
        // SAFETY: the transaction is live.
        check(unsafe { ffi::mdb_agg_info(txn, db.dbi, &mut flags) })?;
        if sums_a_slice(flags) {
            // SAFETY: as above.
            check(unsafe { ffi::mdb_get_hash_offset(txn, db.dbi, &mut offset) })?;
        }
        let offset = offset as i16;
        Ok((flags != 0).then_some(StoredSchema { flags, offset }))
    }

    /// The flags and the offset of the C interface.
    pub(super) fn to_raw(self) -> (c_uint, c_int) {
        (self.flags, self.offset.into())
    }

    /// The schema as a number that means the same on every machine and in every release: the flags
    /// of the C interface in the high 16 bits, and the hash offset in the low.
    pub fn to_bits(self) -> u32 {
        self.flags << 16 | u32::from(self.offset.cast_unsigned())
    }

    /// The schema that [`to_bits`](Self::to_bits) gave a number for, if there is one.
    pub fn from_bits(bits: u32) -> Option<StoredSchema> {
        let (flags, offset) = (bits >> 16, bits as i16);
        let (required, optional) = if flags & ffi::MDB_AGG_HASHSOURCE_RECORD != 0 {
            let digests = <Digests as sealed::Flags>::FLAGS;
            (digests, ffi::MDB_AGG_KEYS | ffi::MDB_AGG_WAS_COUNTED)
        } else if sums_a_slice(flags) {
            (0, ffi::MDB_AGG_MASK | ffi::MDB_AGG_HASHSOURCE_FROM_KEY)
        } else {
            (0, ffi::MDB_AGG_MASK)
        };
        let valid =
            flags != 0 && flags & !optional == required && (offset == 0 || sums_a_slice(flags));
        valid.then_some(StoredSchema { flags, offset })
    }

    /// Whether it has [`Entries`].
    pub fn has_entries(&self) -> bool {
        self.flags & ffi::MDB_AGG_ENTRIES != 0
    }

    /// Whether it has [`Keys`].
    pub fn has_keys(&self) -> bool {
        self.flags & ffi::MDB_AGG_KEYS != 0
    }

    /// Whether it has [`Digests`].
    pub fn has_digests(&self) -> bool {
        self.flags & ffi::MDB_AGG_HASHSOURCE_RECORD != 0
    }

    /// The slice that is summed, if one is.
    #[inline]
    pub fn hash_slice(&self) -> Option<HashSlice> {
        sums_a_slice(self.flags).then_some(match self.flags & ffi::MDB_AGG_HASHSOURCE_FROM_KEY {
            0 => HashSlice::Value(self.offset),
            _ => HashSlice::Key(self.offset),
        })
    }

    /// Whether it has every component of `schema`, and sums the same slice if that sums one.
    #[inline]
    pub fn provides<S: Components>(&self, schema: Schema<S>) -> bool {
        self.flags & S::FLAGS == S::FLAGS
            && (!sums_a_slice(S::FLAGS) || self.hash_slice() == Some(schema.slice))
    }
}
