//! What a file says of each of its runs.

use std::time::{Duration, SystemTime};
use std::{fmt, io};

use aelmdb::rsos::Secret;

use super::blocks::{BlockReader, BlockWriter};
use crate::Result;

const IS_BIG_ENDIAN: u64 = 1;
const IS_PARTIAL: u64 = 2;
const HAS_PERMISSIONS: u64 = 4;
const FOLLOWS_GAP: u64 = 8;
/// Early in the year 9999, so that any calendar can show it.
const LAST_MILLISECOND: u64 = 253_380_000_000_000;

/// One run of a [`History`](crate::History). The counts are those of its [`Summary`](crate::Summary).
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Run {
    /// From 1 on.
    pub number: u64,
    /// When the source's snapshot reached the destination, by that machine's clock and in whole
    /// milliseconds. The run has no commit that came later.
    pub time: SystemTime,
    /// Records that it added.
    pub added: u64,
    /// Records that it removed.
    pub removed: u64,
    /// Keys that it gave another value.
    pub changed: u64,
    /// Databases that it created or dropped.
    pub databases: u64,
    /// The records of all databases after it.
    pub records: u64,
    /// The compressed size of what it added to the history.
    pub bytes: u64,
    /// The destination may have held states since the run before that the history lacks.
    pub follows_gap: bool,
    pub(crate) origin: Origin,
}

/// What a restore needs to know of the source.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) struct Origin {
    pub(crate) secret: Secret,
    /// Of the whole state, under that secret.
    pub(crate) total: u128,
    /// A hash of the destination's path.
    pub(crate) dest: u64,
    /// These two are 0 if the source did not tell.
    pub(crate) map_size: u64,
    pub(crate) page_size: u64,
    pub(crate) permissions: Option<u64>,
    pub(crate) is_big_endian: bool,
    /// Only some databases were mirrored.
    pub(crate) is_partial: bool,
}

/// A sum would help to forge a collision.
impl fmt::Debug for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Origin").finish_non_exhaustive()
    }
}

impl Run {
    pub(super) fn write(&self, blocks: &mut BlockWriter) -> io::Result<()> {
        let origin = &self.origin;
        let since_1970 = self.time.duration_since(SystemTime::UNIX_EPOCH);
        let time = since_1970
            .unwrap_or_default()
            .as_nanos()
            .div_ceil(1_000_000);
        let flags = (u64::from(origin.is_big_endian) * IS_BIG_ENDIAN)
            | (u64::from(self.follows_gap) * FOLLOWS_GAP)
            | (u64::from(origin.is_partial) * IS_PARTIAL)
            | (u64::from(origin.permissions.is_some()) * HAS_PERMISSIONS);
        for number in [
            time.min(LAST_MILLISECOND.into()) as u64,
            self.added,
            self.removed,
            self.changed,
            self.databases,
            self.records,
            self.bytes,
            flags,
            origin.map_size,
            origin.page_size,
            origin.permissions.unwrap_or_default(),
            origin.dest,
        ] {
            blocks.put_number(number)?;
        }
        blocks.put(&origin.secret.to_bytes())?;
        blocks.put(&origin.total.to_le_bytes())
    }

    pub(super) fn read(blocks: &mut BlockReader<'_>, number: u64) -> Result<Run> {
        let mut fields = [0; 12];
        for field in &mut fields {
            *field = blocks.number()?;
        }
        let [time, added, removed, changed, databases, records, bytes, ..] = fields;
        let [.., flags, map_size, page_size, permissions, dest] = fields;
        if time > LAST_MILLISECOND || flags >= 2 * FOLLOWS_GAP {
            return Err(blocks.damaged("the description of a run makes no sense"));
        }
        Ok(Run {
            number,
            time: SystemTime::UNIX_EPOCH + Duration::from_millis(time),
            added,
            removed,
            changed,
            databases,
            records,
            bytes,
            follows_gap: flags & FOLLOWS_GAP != 0,
            origin: Origin {
                secret: Secret::from_bytes(blocks.array()?),
                total: u128::from_le_bytes(blocks.array()?),
                dest,
                map_size,
                page_size,
                permissions: (flags & HAS_PERMISSIONS != 0).then_some(permissions),
                is_big_endian: flags & IS_BIG_ENDIAN != 0,
                is_partial: flags & IS_PARTIAL != 0,
            },
        })
    }
}
