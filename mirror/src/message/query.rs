//! The destination's queries.

use std::ops::Range;

use super::{FULL_WIDTH, MAX_DATABASES, MAX_LIST, MAX_LONG_LIST, MAX_PARTS};
use crate::catalogue::Entry;
use crate::link::Link;
use crate::{Error, Result};

/// What each item of a message of queries begins with.
pub(crate) const END: u64 = 0;
const DATABASE: u64 = 1;
const SPLIT: u64 = 2;
const EDIT: u64 = 3;
const LANDMARKS: u64 = 4;
const SPLICE: u64 = 5;
const WEIGH: u64 = 6;

/// A question about the source's records of some ranks.
pub(crate) struct Query {
    /// Its place in the catalogue.
    pub(crate) database: usize,
    pub(crate) ranks: Range<u64>,
    pub(crate) kind: QueryKind,
}

#[derive(Clone, Copy)]
pub(crate) enum QueryKind {
    /// Divide them into about this many parts, at bounds or else at records that are named.
    Split { parts: usize, ignores_order: bool },
    /// Send those that are not among the short hashes which follow the query.
    Edit { hashes: usize, ignores_order: bool },
    /// Tell the order of the whole database, even if that takes a scan.
    Weigh { needs_weight: bool },
}

impl Query {
    /// Bytes in each of its hashes. Short ones would collide in a long splice.
    pub(crate) fn width(&self, of_message: usize) -> usize {
        match self.kind {
            QueryKind::Edit { hashes, .. }
                if (hashes as u64).max(self.ranks.end - self.ranks.start) > MAX_LIST as u64 =>
            {
                FULL_WIDTH
            }
            _ => of_message,
        }
    }
}

/// Where the previous query of a message ended. Queries ascend, and each is written as a step from
/// there, so no message can ask for a record twice.
#[derive(Default)]
pub(crate) struct QueryPosition {
    database: usize,
    rank: u64,
}

impl QueryPosition {
    pub(crate) fn write(&mut self, link: &mut Link<'_>, query: &Query) -> Result<()> {
        if query.database != self.database {
            link.put_number(DATABASE)?;
            link.put_number((query.database - self.database) as u64)?;
            (self.database, self.rank) = (query.database, 0);
        }
        let (tag, argument) = match query.kind {
            QueryKind::Split {
                parts,
                ignores_order,
            } => (if ignores_order { LANDMARKS } else { SPLIT }, parts),
            QueryKind::Edit {
                hashes,
                ignores_order,
            } => (if ignores_order { SPLICE } else { EDIT }, hashes),
            QueryKind::Weigh { needs_weight } => (WEIGH, needs_weight.into()),
        };
        let Range { start, end } = query.ranks;
        for number in [tag, start - self.rank, end - start, argument as u64] {
            link.put_number(number)?;
        }
        self.rank = end;
        Ok(())
    }

    /// `None` at the end of the message.
    pub(crate) fn read(&mut self, link: &mut Link<'_>, entries: &[Entry]) -> Result<Option<Query>> {
        let mut tag = link.number()?;
        if tag == END {
            return Ok(None);
        }
        if tag == DATABASE {
            let step = link.number_up_to(MAX_DATABASES, "databases")?;
            self.rank = if step == 0 { self.rank } else { 0 };
            self.database += step;
            tag = link.number()?;
        }
        let start = self.rank.saturating_add(link.number()?);
        let len = link.number()?;
        self.rank = start.saturating_add(len);
        if len == 0
            || entries
                .get(self.database)
                .is_none_or(|entry| self.rank > entry.records)
        {
            return Err(Error::protocol("it asks for records that don't exist"));
        }
        let kind = match tag {
            SPLIT | LANDMARKS => QueryKind::Split {
                parts: link.number_up_to(MAX_PARTS, "parts")?,
                ignores_order: tag == LANDMARKS,
            },
            EDIT | SPLICE => QueryKind::Edit {
                hashes: link.number_up_to(
                    if tag == SPLICE {
                        MAX_LONG_LIST
                    } else {
                        MAX_LIST
                    },
                    "hashes in a list",
                )?,
                ignores_order: tag == SPLICE,
            },
            WEIGH if len == entries[self.database].records => QueryKind::Weigh {
                needs_weight: link.number_up_to(1, "as a truth")? == 1,
            },
            _ => return Err(Error::protocol("a query is of an unknown kind")),
        };
        match kind {
            QueryKind::Split { parts, .. } if parts < 2 || len < 2 => {
                Err(Error::protocol("it asks for a split that can't be made"))
            }
            QueryKind::Edit {
                hashes: 1..,
                ignores_order: false,
            } if len > MAX_LIST as u64 => {
                Err(Error::protocol("it lists hashes for too many records"))
            }
            _ => Ok(Some(Query {
                database: self.database,
                ranks: start..self.rank,
                kind,
            })),
        }
    }
}
