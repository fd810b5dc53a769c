//! The messages and their limits. `docs/mirror-protocol.md` specifies them.

pub(crate) mod additions;
mod catalogue;
mod query;

use std::ops::Range;

pub(crate) use self::catalogue::{Catalogue, SourceFile, Total, read_totals, write_totals};
pub(crate) use self::query::{END, Query, QueryKind, QueryPosition};
use crate::link::Link;
use crate::order::shared_prefix;
use crate::{Error, Name, Result};

pub(crate) const MAX_DATABASES: usize = 32_767;
const MAX_NAME: usize = MAX_KEY;
/// Half of LMDB's largest page. Also the limit of a duplicate in a bound.
pub(crate) const MAX_KEY: usize = 1 << 14;
pub(crate) const MAX_VALUE: usize = u32::MAX as usize;
/// In one query.
pub(crate) const MAX_PARTS: usize = 64;
/// Hashes in one query, and records in a query that has any.
pub(crate) const MAX_LIST: usize = 256;
/// A splice may list more, and have any number of records.
pub(crate) const MAX_LONG_LIST: usize = 1 << 16;
/// In one message.
pub(crate) const MAX_QUERIES: usize = 1 << 15;
/// In one message.
pub(crate) const MAX_HASHES: usize = 1 << 19;
/// Bytes in a whole digest.
pub(crate) const FULL_WIDTH: usize = 16;

/// What a message of the destination begins with.
pub(crate) const QUERIES: u64 = 1;
pub(crate) const DONE: u64 = 2;
/// The tags of additions to that message.
pub(crate) const DESTINATION_SCAN: u64 = 2;
pub(crate) const HISTORY_RUN: u64 = 4;
pub(crate) const LINGERS: u64 = 6;

pub(crate) fn write_name(link: &mut Link<'_>, name: &Name) -> Result<()> {
    link.put_string(name.as_deref().unwrap_or_default())
}

pub(crate) fn read_name(link: &mut Link<'_>) -> Result<Name> {
    let (len, mut name) = (link.number_up_to(MAX_NAME, "bytes in a name")?, Vec::new());
    link.append(len, &mut name)?;
    if name.contains(&0) {
        return Err(Error::protocol("a database's name holds a NUL byte"));
    }
    Ok((len > 0).then_some(name))
}

/// Refuses a list of databases that can't be sent.
pub(crate) fn check_names<'a>(mut names: impl ExactSizeIterator<Item = &'a Name>) -> Result<()> {
    if names.len() > MAX_DATABASES {
        let fault = format!("at most {MAX_DATABASES} databases can be mirrored at once");
        return Err(Error::Unsupported(fault));
    }
    let is_bad = |name: &Vec<u8>| !(1..=MAX_NAME).contains(&name.len()) || name.contains(&0);
    if names.any(|name| name.as_ref().is_some_and(is_bad)) {
        let fault = format!("a database's name must have 1 to {MAX_NAME} bytes, and no NUL");
        return Err(Error::Unsupported(fault));
    }
    Ok(())
}

/// One step of the answer to an edit query.
pub(crate) enum Edit {
    /// The destination's records at these places of its list are the source's next ones.
    Keep(Range<u64>),
    /// The source's next record follows. Its key begins with this many bytes of the previous one.
    Record { shared: usize },
}

impl Edit {
    #[inline(always)]
    pub(crate) fn write(self, link: &mut Link<'_>) -> Result<()> {
        match self {
            Edit::Keep(places) => {
                link.put_number(places.start << 1 | 1)?;
                link.put_number(places.end - places.start)
            }
            Edit::Record { shared } => link.put_number((shared as u64) << 1),
        }
    }

    #[inline(always)]
    pub(crate) fn read(link: &mut Link<'_>) -> Result<Edit> {
        let number = link.number()?;
        if number & 1 == 0 {
            let shared = usize::try_from(number >> 1).unwrap_or(usize::MAX);
            return Ok(Edit::Record { shared });
        }
        match link.number_up_to(MAX_LIST, "kept records")? as u64 {
            0 => Err(Error::protocol("it keeps no records")),
            count => Ok(Edit::Keep(number >> 1..(number >> 1) + count)),
        }
    }
}

/// One step of the answer to a splice query. The records that are sent follow it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Splice {
    /// Listed records that go. If none is kept, all that are left do.
    pub(crate) dropped: u64,
    /// Records that take their place.
    pub(crate) sent: u64,
    /// Whether those are out of the flags' order.
    pub(crate) is_unsorted: bool,
    /// Listed records that stay behind them.
    pub(crate) kept: u64,
}

impl Splice {
    pub(crate) fn write(self, link: &mut Link<'_>) -> Result<()> {
        link.put_number(self.dropped << 1 | u64::from(self.is_unsorted))?;
        link.put_number(self.sent)?;
        link.put_number(self.kept)
    }

    /// The answer has `expected` records left to account for.
    pub(crate) fn read(link: &mut Link<'_>, expected: u64) -> Result<Splice> {
        let first =
            link.number_up_to(2 * MAX_LONG_LIST + 1, "as twice its dropped records")? as u64;
        let sent = link.number()?;
        let kept = link.number_up_to(MAX_LONG_LIST, "kept records")? as u64;
        if sent.saturating_add(kept) > expected || (kept == 0 && sent < expected) {
            return Err(Error::protocol("a splice has the wrong number of records"));
        }
        Ok(Splice {
            dropped: first >> 1,
            sent,
            is_unsorted: first & 1 == 1,
            kept,
        })
    }
}

/// Writes a key as the length that it shares with the previous one, then the rest.
pub(crate) fn write_key(link: &mut Link<'_>, previous: &[u8], key: &[u8]) -> Result<()> {
    let shared = shared_prefix(previous, key);
    link.put_number(shared as u64)?;
    link.put_string(&key[shared..])
}

/// Replaces all but the first `shared` bytes of the previous key.
#[inline(always)]
pub(crate) fn read_key(link: &mut Link<'_>, shared: usize, key: &mut Vec<u8>) -> Result<()> {
    if shared > key.len() {
        return Err(Error::protocol(
            "a key shares more than the previous one has",
        ));
    }
    key.truncate(shared);
    let len = link.number_up_to(MAX_KEY - shared, "more bytes of a key")?;
    link.append(len, key)?;
    if key.is_empty() {
        return Err(Error::protocol("a key is empty"));
    }
    Ok(())
}

/// Writes all of a message of queries that comes before the first.
pub(crate) fn begin_queries(link: &mut Link<'_>, width: usize) -> Result<()> {
    link.put_number(QUERIES)?;
    write_counts(link)?;
    link.put_number(width as u64)
}

/// The counts with which each message of the destination begins.
pub(crate) fn write_counts(link: &mut Link<'_>) -> Result<()> {
    let counts = link.summary;
    for count in [
        counts.added,
        counts.removed,
        counts.changed,
        counts.databases,
    ] {
        link.put_number(count)?;
    }
    Ok(())
}

pub(crate) fn read_counts(link: &mut Link<'_>) -> Result<()> {
    link.summary.added = link.number()?;
    link.summary.removed = link.number()?;
    link.summary.changed = link.number()?;
    link.summary.databases = link.number()?;
    Ok(())
}
