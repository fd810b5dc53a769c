//! Asking the responder for the needed records, which the protocol itself leaves open.

use crate::wire::{read_ids, varint};
use crate::{Bound, Differences, Malformed, Need, Record, Result, Storage};

/// The first byte of a request. No version of Negentropy begins with it.
const TAG: u8 = 0x01;

impl Differences<'_> {
    /// The [needs](Self::need) as one message, for the other side's [`find_requested`].
    ///
    /// It is ours and not Negentropy's: the byte 1, and for each need its two bounds, a varint
    /// count and the ids. A bound is a length and its key, less the zeros at the end.
    pub fn request(&self) -> Vec<u8> {
        let mut request = vec![TAG];
        for need in self.need() {
            for key in [need.lower.key(), need.upper.key()] {
                let len = key
                    .iter()
                    .rposition(|&byte| byte != 0)
                    .map_or(0, |last| last + 1);
                request.push(len as u8);
                request.extend(&key[..len]);
            }
            let (count, len) = varint::digits(need.ids.len() as u64);
            request.extend(&count.to_le_bytes()[..len]);
            request.extend(need.ids.as_flattened());
        }
        request
    }
}

/// Gets the records that a peer's [request](Differences::request) asks for, as [`Need::find`] does
/// for each of its needs. Use the same time slice as in the reconciliation.
///
/// # Errors
/// [`Error::Malformed`](crate::Error::Malformed), and those of [`Need::find`].
pub fn find_requested<S: Storage + ?Sized>(storage: &S, request: &[u8]) -> Result<Vec<Record>> {
    let Some((&TAG, mut rest)) = request.split_first() else {
        return Err(Malformed::NotARequest.into());
    };
    let mut records = Vec::new();
    while !rest.is_empty() {
        let (lower, upper) = (read_bound(&mut rest)?, read_bound(&mut rest)?);
        let ids = read_ids(&mut rest)?;
        records.extend(Need::new(lower, upper, ids).find(storage)?);
    }
    Ok(records)
}

fn read_bound(rest: &mut &[u8]) -> Result<Bound, Malformed> {
    let len = *rest.split_off_first().ok_or(Malformed::Truncated)?;
    let prefix = rest.split_off(..len.into()).ok_or(Malformed::Truncated)?;
    Bound::from_key_prefix(prefix).ok_or(Malformed::NotARequest)
}
