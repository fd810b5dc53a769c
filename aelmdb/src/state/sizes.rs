//! Remembers the sizes of the integers in a database, which saves looking them up for each call.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::ffi;

/// The size of a key and of a value, in four bits each: 0 if there is no integer, and at most 15.
#[derive(Clone, Copy)]
pub(super) struct Sizes(u8);

impl Sizes {
    #[inline]
    pub(super) fn of([key, value]: [Option<&[u8]>; 2]) -> Sizes {
        let size = |integer: Option<&[u8]>| integer.map_or(0, |bytes| bytes.len().min(15) as u8);
        Sizes(size(key) << 4 | size(value))
    }

    /// Whether a query, which may have no value, has the sizes that are stored.
    #[inline]
    pub(super) fn agree_with(self, stored: Sizes) -> bool {
        self.0 == stored.0 || self.0 == stored.0 & 0xf0
    }
}

/// The sizes that were stored in a database, under a tag that says which or when.
#[derive(Default)]
pub(crate) struct SizeNote(AtomicU64);

impl SizeNote {
    pub(crate) fn forget(&self) {
        self.0.store(0, Relaxed);
    }

    #[inline]
    pub(super) fn read(&self, tag: u64) -> Option<Sizes> {
        let note = self.0.load(Relaxed);
        (note >> 8 == tag && note != 0).then_some(Sizes(note as u8))
    }

    pub(super) fn write(&self, tag: u64, sizes: Option<Sizes>) {
        self.0.store(
            sizes.map_or(0, |sizes| tag << 8 | u64::from(sizes.0)),
            Relaxed,
        );
    }
}

/// The sizes that a transaction last saw in a few databases, tagged by `dbi`.
///
/// A note can be trusted when a record agrees with it. Other sizes get in only once the database is
/// empty, and the write that brings them disagrees with the note, which discards it.
#[derive(Default)]
pub(crate) struct KnownSizes([SizeNote; 4]);

impl KnownSizes {
    pub(crate) fn forget(&self) {
        self.0.iter().for_each(SizeNote::forget);
    }

    #[inline]
    pub(super) fn of(&self, dbi: ffi::MDB_dbi) -> &SizeNote {
        &self.0[dbi as usize % self.0.len()]
    }
}
