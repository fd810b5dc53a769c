//! Guards databases of integers.
//!
//! The engine compares integer keys and duplicates through aligned loads, and takes the size of
//! both sides from one of them. So each is checked against the size already stored, and copied if
//! it is not aligned.

use std::cell::Cell;
use std::ptr;

use super::db::DbRef;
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
    let integer_dups = DatabaseFlags::DUP_SORT | DatabaseFlags::INTEGER_DUP;
    let (mut admitted, mut sizes) = ((key, value), [None; 2]);
    if db.flags.contains(DatabaseFlags::INTEGER_KEY) {
        (admitted.0, sizes[0]) = (align(key, &mut room.0)?, Some(key.len()));
    }
    if let Some(value) = value.filter(|_| db.flags.contains(integer_dups)) {
        (admitted.1, sizes[1]) = (Some(align(value, &mut room.1)?), Some(value.len()));
    }
    let agree = |stored: [usize; 2]| (0..2).all(|i| sizes[i].is_none_or(|size| size == stored[i]));

    // A writer can trust the sizes that it saw last if these agree with them. Other sizes get in
    // only once the database is empty, and the write that brings them disagrees with the note.
    let note = db.txn.write.map(|write| write.integer_sizes(db.dbi));
    let note = note.or(db.txn.notes.map(|notes| &notes.integer_sizes));
    if sizes == [None; 2]
        || note
            .and_then(Cell::get)
            .is_some_and(|(dbi, seen)| dbi == db.dbi && agree(seen))
    {
        return Ok(admitted);
    }
    let stored = stored_sizes(db, db.txn.write.is_some() || sizes[1].is_some())?;
    note.inspect(|note| note.set(stored.map(|stored| (db.dbi, stored))));
    stored
        .is_none_or(agree)
        .then_some(admitted)
        .ok_or(Error::BadValSize)
}

/// The size of some record's key, and if asked for of its value; `None` if there is no record.
#[inline]
fn stored_sizes(db: &DbRef<'_>, with_value: bool) -> Result<Option<[usize; 2]>> {
    let (mut key, mut value) = (0, 0);
    let value_out = if with_value {
        &raw mut value
    } else {
        ptr::null_mut()
    };
    // SAFETY: the transaction is live.
    let code = unsafe { ffi::mdb_dbi_sample_sizes(db.txn.raw, db.dbi, &mut key, value_out) };
    Ok(found(check(code))?.map(|()| [key, value]))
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
