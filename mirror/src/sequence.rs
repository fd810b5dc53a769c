//! What tells two orders of the same records apart, which their sums can't.

use crate::index::Index;
use crate::link::Link;
use crate::{Error, Result};

/// Bytes in a [`Sequence::Sample`].
pub(crate) const SAMPLE_WIDTH: usize = 4;
const WEIGHT_WIDTH: usize = 8;
/// About so many records are searched for a repeated key, unless all must be.
const MAX_NAMES: u64 = 120_000;

/// What a source says of a database's order.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sequence {
    /// The order is the one that its flags name.
    ByFlags,
    /// It is another, and has this [`weight`].
    Weight(u64),
    /// It was not scanned. This is the sum before the [middle](sample_rank) record.
    Sample(u128),
}

impl Sequence {
    /// It takes no scan.
    pub(crate) fn of(index: &mut Index<'_>) -> Result<Sequence> {
        Ok(match index.is_in_flag_order() {
            _ if index.total.rank < 2 => Sequence::ByFlags,
            Some(true) => Sequence::ByFlags,
            Some(false) => Sequence::Weight(weight(index)?),
            None => Sequence::Sample(index.point_at(sample_rank(index.total.rank))?.sum),
        })
    }

    pub(crate) fn write(self, link: &mut Link<'_>) -> Result<()> {
        let (tag, hash, width) = match self {
            Sequence::ByFlags => (0, 0, 0),
            Sequence::Weight(weight) => (1, weight.into(), WEIGHT_WIDTH),
            Sequence::Sample(sum) => (2, sum, SAMPLE_WIDTH),
        };
        link.put_number(tag)?;
        link.put_hash(hash, width)
    }

    pub(crate) fn read(link: &mut Link<'_>) -> Result<Sequence> {
        Ok(match link.number_up_to(2, "as a kind of order")? {
            0 => Sequence::ByFlags,
            1 => Sequence::Weight(link.hash(WEIGHT_WIDTH)? as u64),
            _ => Sequence::Sample(link.hash(SAMPLE_WIDTH)?),
        })
    }
}

pub(crate) fn sample_rank(records: u64) -> u64 {
    records / 2
}

/// The sum of each record's rank times the low half of its digest. A tracked database is scanned.
pub(crate) fn weight(index: &mut Index<'_>) -> Result<u64> {
    if let Some(weight) = index.weight() {
        return Ok(weight);
    }
    let mut weight = 0_u64;
    index.read_from(0)?;
    for rank in 0..index.total.rank {
        let record = index.reader().expect_next()?;
        weight = weight.wrapping_add(rank.wrapping_mul(index.digest(rank, record)? as u64));
    }
    index.reader().rewind();
    Ok(weight)
}

pub(crate) fn ensure_no_repeats(index: &mut Index<'_>, is_thorough: bool) -> Result<()> {
    match has_repeats(index, is_thorough)? {
        false => Ok(()),
        true => Err(Error::Damaged(format!(
            "a key or duplicate of {} is repeated",
            index.reader().describe()
        ))),
    }
}

/// Out of the flags' order, a key that is there twice need not be its own neighbour. Finding it
/// takes a scan, and 16 bytes for each record. So a large database is sampled unless `is_thorough`.
pub(crate) fn has_repeats(index: &mut Index<'_>, is_thorough: bool) -> Result<bool> {
    if index.is_in_flag_order() != Some(false) {
        return Ok(false);
    }
    let share = if is_thorough {
        1
    } else {
        index.total.rank.div_ceil(MAX_NAMES).max(1)
    };
    let highest = u128::MAX / u128::from(share);
    let note = |names: &mut Vec<u128>, name| {
        if name <= highest {
            names.try_reserve(1)?;
            names.push(name);
        }
        std::io::Result::Ok(())
    };
    // A key that returns with other duplicates repeats no record, so keys have their own list.
    let (mut keys, mut duplicates, mut begins_key) = (Vec::new(), Vec::new(), true);
    index.reader().rewind();
    while let Some((key, value)) = index.reader().next()? {
        let ends_key = index.reader().peek()?.is_none_or(|next| next.0 != key);
        if begins_key {
            note(&mut keys, index.secret().digest(key, &[]))?;
        }
        if !(begins_key && ends_key) {
            note(&mut duplicates, index.secret().digest(key, value))?;
        }
        if ends_key {
            if !are_distinct(&mut duplicates) {
                return Ok(true);
            }
            duplicates.clear();
        }
        begins_key = ends_key;
    }
    index.reader().rewind();
    Ok(!are_distinct(&mut keys))
}

fn are_distinct(names: &mut [u128]) -> bool {
    names.sort_unstable();
    names.is_sorted_by(|a, b| a < b)
}
