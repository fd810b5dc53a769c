//! Guards databases of integers.
//!
//! The engine compares integer keys and duplicates through aligned loads, and takes the size of
//! both sides from one of them. So each is checked against the size already stored, and copied if
//! it is not aligned.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::bounds::Place;
use crate::cursor::RawCursor;
use crate::error::found;
use crate::transaction::Target;
use crate::{DatabaseFlags, Error, Result, ffi};

/// Aligned room for an integer key and an integer value.
#[derive(Default)]
#[repr(C, align(8))]
pub(crate) struct Aligned([u8; 8], [u8; 8]);

/// The size of a key and of a value, in four bits each: 0 if there is no integer, and at most 15.
#[derive(Clone, Copy)]
struct Sizes(u8);

impl Sizes {
    #[inline]
    fn of([key, value]: [Option<&[u8]>; 2]) -> Sizes {
        let size = |integer: Option<&[u8]>| integer.map_or(0, |bytes| bytes.len().min(15) as u8);
        Sizes(size(key) << 4 | size(value))
    }

    /// Whether a query, which may have no value, has the sizes that are stored.
    #[inline]
    fn agree_with(self, stored: Sizes) -> bool {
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
    fn read(&self, tag: u64) -> Option<Sizes> {
        let note = self.0.load(Relaxed);
        (note >> 8 == tag && note != 0).then_some(Sizes(note as u8))
    }

    fn write(&self, tag: u64, sizes: Option<Sizes>) {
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
    fn of(&self, dbi: ffi::MDB_dbi) -> &SizeNote {
        &self.0[dbi as usize % self.0.len()]
    }
}

/// Checks those parts of a record or query that the database compares as integers, and returns
/// them aligned.
#[inline(always)]
pub(crate) fn admit<'a>(
    target: &Target<'_>,
    (key, value): Place<'a>,
    room: &'a mut Aligned,
) -> Result<Place<'a>> {
    let integers = integers_in(target.flags, (key, value));
    let key = match integers[0] {
        Some(key) => align(key, &mut room.0)?,
        None => key,
    };
    let value = match integers[1] {
        Some(value) => Some(align(value, &mut room.1)?),
        None => value,
    };

    let sizes = Sizes::of(integers);
    let note = target.scope.sizes.map(|known| known.of(target.dbi));
    let noted = note.and_then(|note| note.read(target.dbi.into()));
    if !noted.is_some_and(|noted| sizes.agree_with(noted)) {
        compare_with_stored(target, sizes, note)?;
    }
    Ok((key, value))
}

#[cold]
fn compare_with_stored(target: &Target<'_>, sizes: Sizes, note: Option<&SizeNote>) -> Result<()> {
    let stored = stored_sizes(*target)?;
    if let Some(note) = note {
        note.write(target.dbi.into(), stored);
    }
    match stored {
        Some(stored) if !sizes.agree_with(stored) => Err(Error::BadValSize),
        _ => Ok(()),
    }
}

#[inline]
fn integers_in(flags: DatabaseFlags, (key, value): Place<'_>) -> [Option<&[u8]>; 2] {
    let integer_dups = DatabaseFlags::DUP_SORT | DatabaseFlags::INTEGER_DUP;
    [
        flags.contains(DatabaseFlags::INTEGER_KEY).then_some(key),
        value.filter(|_| flags.contains(integer_dups)),
    ]
}

/// The sizes of the first record. Readers of one snapshot share the answer.
fn stored_sizes(target: Target<'_>) -> Result<Option<Sizes>> {
    let scope = target.scope;
    // SAFETY: the transaction is live.
    let snapshot = unsafe { ffi::mdb_txn_id(scope.raw) } as u64;
    let is_reader = scope.sizes.is_some() && scope.write.is_none();
    let shared = is_reader.then(|| scope.env.handles.size_note(target.dbi));
    if let Some(sizes) = shared.and_then(|note| note.read(snapshot)) {
        return Ok(Some(sizes));
    }
    let first = found(RawCursor::open(target)?.step(ffi::MDB_FIRST))?;
    let sizes = first.map(|(key, value)| Sizes::of(integers_in(target.flags, (key, Some(value)))));
    if let Some(note) = shared {
        note.write(snapshot, sizes);
    }
    Ok(sizes)
}

#[inline]
fn align<'a>(integer: &'a [u8], room: &'a mut [u8; 8]) -> Result<&'a [u8]> {
    if integer.len() == size_of::<usize>() {
        Ok(align_as::<usize>(integer, room))
    } else if integer.len() == size_of::<u32>() {
        Ok(align_as::<u32>(integer, room))
    } else {
        Err(Error::BadValSize)
    }
}

#[inline]
fn align_as<'a, T>(integer: &'a [u8], room: &'a mut [u8; 8]) -> &'a [u8] {
    if integer.as_ptr().cast::<T>().is_aligned() {
        return integer;
    }
    let copy = &mut room[..size_of::<T>()];
    copy.copy_from_slice(integer);
    copy
}
