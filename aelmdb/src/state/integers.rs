//! Guards databases of integers.
//!
//! The engine compares integer keys and duplicates through aligned loads, and takes the size of
//! both sides from one of them. So each is checked against the size already stored, and copied if
//! it is not aligned.

use std::ptr;

use super::db::DbRef;
use super::sizes::{SizeNote, Sizes};
use crate::bounds::Place;
use crate::error::{check, found};
use crate::{DatabaseFlags, Error, Result, ffi, val};

/// Aligned room for an integer key and an integer value.
#[derive(Default)]
#[repr(C, align(8))]
pub(crate) struct Aligned([u8; 8], [u8; 8]);

impl DbRef<'_> {
    /// A key and value in a form that the engine can safely compare with those it holds. They
    /// point into the arguments, which the caller keeps for as long as it uses them.
    #[inline(always)]
    pub(crate) fn admit(&self, place: Place<'_>, room: &mut Aligned) -> Result<[ffi::MDB_val; 2]> {
        let (key, value) = if self.has_integers() {
            admit_integers(self, place, room)?
        } else {
            place
        };
        Ok([val::of(key), value.map_or(val::NONE, val::of)])
    }
}

/// Checks those parts of a record or query that the database compares as integers, and returns
/// them aligned.
#[inline(always)]
fn admit_integers<'a>(
    db: &DbRef<'_>,
    (key, value): Place<'a>,
    room: &'a mut Aligned,
) -> Result<Place<'a>> {
    let integers = integers_in(db.flags, (key, value));
    let key = match integers[0] {
        Some(key) => align(key, &mut room.0)?,
        None => key,
    };
    let value = match integers[1] {
        Some(value) => Some(align(value, &mut room.1)?),
        None => value,
    };

    let sizes = Sizes::of(integers);
    let note = db.txn.integer_sizes.map(|known| known.of(db.dbi));
    let noted = note.and_then(|note| note.read(db.dbi.into()));
    if !noted.is_some_and(|noted| sizes.agree_with(noted)) {
        compare_with_stored(db, sizes, note)?;
    }
    Ok((key, value))
}

#[cold]
fn compare_with_stored(db: &DbRef<'_>, sizes: Sizes, note: Option<&SizeNote>) -> Result<()> {
    let stored = stored_sizes(*db)?;
    if let Some(note) = note {
        note.write(db.dbi.into(), stored);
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
fn stored_sizes(db: DbRef<'_>) -> Result<Option<Sizes>> {
    let txn = db.txn;
    // SAFETY: the transaction is live.
    let snapshot = unsafe { ffi::mdb_txn_id(txn.raw) } as u64;
    let is_reader = txn.integer_sizes.is_some() && txn.write.is_none();
    let shared = is_reader.then(|| &txn.env.integer_sizes[db.dbi as usize]);
    if let Some(sizes) = shared.and_then(|note| note.read(snapshot)) {
        return Ok(Some(sizes));
    }
    let (mut cursor, mut key, mut value) = (ptr::null_mut(), val::NONE, val::NONE);
    // SAFETY: the transaction is live, and a successful read sets both key and value.
    let sizes = unsafe {
        check(ffi::mdb_cursor_open(txn.raw, db.dbi, &mut cursor))?;
        let code = ffi::mdb_cursor_get(cursor, &mut key, &mut value, ffi::MDB_FIRST);
        ffi::mdb_cursor_close(cursor);
        let first = found(check(code))?.map(|()| (val::bytes(key), Some(val::bytes(value))));
        first.map(|first| Sizes::of(integers_in(db.flags, first)))
    };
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
