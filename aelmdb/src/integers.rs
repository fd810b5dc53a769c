//! Guards databases of integers.
//!
//! The engine compares integer keys and duplicates through aligned loads, and takes the size of
//! both sides from one of them. So each is checked against the size already stored, and copied to
//! an aligned place.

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

/// The sizes of key and value that a transaction last saw in a few databases.
///
/// An entry can be trusted when a record agrees with it. Other sizes get in only once the database
/// is empty, and the write that brings them disagrees with the entry, which discards it.
#[derive(Default)]
pub(crate) struct KnownSizes([AtomicU64; 4]);

impl KnownSizes {
    pub(crate) fn forget(&self) {
        self.0.iter().for_each(|entry| entry.store(0, Relaxed));
    }

    fn get(&self, dbi: ffi::MDB_dbi) -> Option<[usize; 2]> {
        let entry = self.entry(dbi).load(Relaxed);
        (entry >> 32 == u64::from(dbi)).then_some([entry >> 16, entry].map(|n| (n as u16).into()))
    }

    fn set(&self, dbi: ffi::MDB_dbi, sizes: Option<[usize; 2]>) {
        let entry = sizes.map_or(0, |sizes| {
            let [key, value] = sizes.map(|size| size.min(u16::MAX.into()) as u64);
            u64::from(dbi) << 32 | key << 16 | value
        });
        self.entry(dbi).store(entry, Relaxed);
    }

    fn entry(&self, dbi: ffi::MDB_dbi) -> &AtomicU64 {
        &self.0[dbi as usize % self.0.len()]
    }
}

/// Checks those parts of a record or query that the database compares as integers, and returns
/// aligned copies in their place.
pub(crate) fn admit<'a>(
    target: &Target<'_>,
    (key, value): Place<'a>,
    room: &'a mut Aligned,
) -> Result<Place<'a>> {
    let dups = DatabaseFlags::DUP_SORT | DatabaseFlags::INTEGER_DUP;
    let integer_key = Some(key).filter(|_| target.flags.contains(DatabaseFlags::INTEGER_KEY));
    let integer_value = value.filter(|_| target.flags.contains(dups));
    let agrees = |[key_size, value_size]: [usize; 2]| {
        integer_key.is_none_or(|key| key.len() == key_size)
            && integer_value.is_none_or(|value| value.len() == value_size)
    };

    let known = target.scope.sizes;
    if !known
        .and_then(|known| known.get(target.dbi))
        .is_some_and(agrees)
    {
        let first = found(RawCursor::open(*target)?.step(ffi::MDB_FIRST))?;
        let stored = first.map(|(key, value)| [key.len(), value.len()]);
        if let Some(known) = known {
            known.set(target.dbi, stored);
        }
        if !stored.is_none_or(agrees) {
            return Err(Error::BadValSize);
        }
    }

    let key = integer_key.map_or(Ok(key), |key| align(key, &mut room.0))?;
    let aligned_value = integer_value.map(|value| align(value, &mut room.1));
    Ok((key, aligned_value.transpose()?.or(value)))
}

fn align<'a>(integer: &[u8], room: &'a mut [u8; 8]) -> Result<&'a [u8]> {
    if integer.len() == size_of::<usize>() {
        room[..size_of::<usize>()].copy_from_slice(integer);
    } else if integer.len() == size_of::<u32>() {
        room[..size_of::<u32>()].copy_from_slice(integer);
    } else {
        return Err(Error::BadValSize);
    }
    Ok(&room[..integer.len()])
}
