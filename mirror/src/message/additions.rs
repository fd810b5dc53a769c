//! The tagged fields with which some messages end, so that new ones need no new version.

use crate::link::Link;
use crate::{Error, Result};

const MAX_ADDITIONS: usize = 256;
const MAX_LEN: usize = 1 << 16;

/// Ends a message with the numbers that are given. A peer of version 1 gets none.
pub(crate) fn write(link: &mut Link<'_>, additions: &[(u64, Option<u64>)]) -> Result<()> {
    if link.has_additions {
        for (tag, number) in additions {
            if let Some(number) = number {
                let len = size_of::<u64>() - number.leading_zeros() as usize / 8;
                link.put_number(*tag)?;
                link.put_string(&number.to_le_bytes()[..len])?;
            }
        }
        link.put_number(0)?;
    }
    link.end_message()
}

/// Reads the end of a message, and returns the number under each of `tags`. Other tags are passed
/// over if they are even.
pub(crate) fn read<const N: usize>(
    link: &mut Link<'_>,
    tags: [u64; N],
) -> Result<[Option<u64>; N]> {
    let (mut numbers, mut bytes, mut count) = ([None; N], Vec::new(), 0);
    while link.has_additions
        && let tag @ 1.. = link.number()?
    {
        count += 1;
        if count > MAX_ADDITIONS {
            return Err(Error::protocol("a message has too many additions"));
        }
        let place = tags.iter().position(|&known| known == tag);
        let limit = place.map_or(MAX_LEN, |_| size_of::<u64>());
        let len = link.number_up_to(limit, "bytes of an addition")?;
        bytes.clear();
        link.append(len, &mut bytes)?;
        match place {
            Some(i) => numbers[i] = Some(bytes.iter().rfold(0, |n, &b| n << 8 | u64::from(b))),
            None if tag % 2 == 0 => {}
            None => return Err(too_old("what was asked for")),
        }
    }
    link.expect_end()?;
    Ok(numbers)
}

pub(crate) fn too_old(option: &str) -> Error {
    Error::Unsupported(format!(
        "one end's aelmdb is too old for {option}; upgrade it"
    ))
}
