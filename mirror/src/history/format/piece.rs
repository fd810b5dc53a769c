//! The pieces of a file: the items that its runs brought, and spans of those that were there.
//!
//! A state is one list of items, each database followed by its records. Pieces place them by
//! position alone, so no comparator is ever needed.

use std::io;

use aelmdb::DatabaseFlags;
use aelmdb::rsos::StoredSchema;

use super::blocks::{BlockReader, BlockWriter};
use super::name::Name;
use crate::Result;
use crate::catalogue::Entry;
use crate::message::{MAX_KEY, MAX_VALUE};

const SPAN: u8 = 0;
const RECORD: u8 = 1;
const DATABASE: u8 = 2;
const HAS_BIRTH: u8 = 4;
const HAS_DEATH: u8 = 8;

/// The death of what has not died.
pub(crate) const NEVER: u64 = u64::MAX;

/// The first run that has something, and the first after it that does not.
#[derive(Clone, Copy)]
pub(crate) struct Life {
    pub(crate) born: u64,
    pub(crate) died: u64,
}

/// A record, or a database by its name and its [description](Database::to_bytes).
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Item<'a> {
    pub(crate) is_database: bool,
    pub(crate) key: &'a [u8],
    pub(crate) value: &'a [u8],
}

impl<'a> Item<'a> {
    pub(crate) fn record(key: &'a [u8], value: &'a [u8]) -> Self {
        Item {
            is_database: false,
            key,
            value,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Piece<'a> {
    /// The next items of the state before the file, by their count.
    Span(u64),
    New(Item<'a>),
}

impl Piece<'_> {
    /// `first` is the file's first run.
    #[inline(always)]
    pub(super) fn write(self, life: Life, first: u64, blocks: &mut BlockWriter) -> io::Result<()> {
        let (has_birth, has_death) = (life.born > first, life.died != NEVER);
        let kind = match self {
            Piece::Span(_) => SPAN,
            Piece::New(item) if item.is_database => DATABASE,
            Piece::New(_) => RECORD,
        };
        let flags = (u8::from(has_birth) * HAS_BIRTH) | (u8::from(has_death) * HAS_DEATH);
        blocks.put(&[kind | flags])?;
        if has_birth {
            blocks.put_number(life.born - first)?;
        }
        if has_death {
            blocks.put_number(life.died - first)?;
        }
        match self {
            Piece::Span(count) => blocks.put_number(count),
            Piece::New(Item { key, value, .. }) => {
                blocks.put_number(key.len() as u64)?;
                blocks.put_number(value.len() as u64)?;
                blocks.put(key)?;
                blocks.put(value)
            }
        }
    }
}

/// The start of a piece.
pub(crate) enum Head {
    Span {
        count: u64,
        died: u64,
    },
    /// [`Head::read_item`] must come next.
    New {
        is_database: bool,
        life: Life,
    },
}

impl Head {
    #[inline(always)]
    pub(crate) fn read(blocks: &mut BlockReader<'_>, file: Name) -> Result<Option<Head>> {
        if blocks.is_at_end() {
            return Ok(None);
        }
        let tag = blocks.byte()?;
        let mut run = |flag: u8, absent: u64| match tag & flag {
            0 => Ok(absent),
            _ => match blocks.number()? {
                offset if offset < file.runs() => Ok(file.first + offset),
                _ => Err(blocks.damaged("a piece is of a run that it does not hold")),
            },
        };
        let (born, died) = (run(HAS_BIRTH, file.first)?, run(HAS_DEATH, NEVER)?);
        Ok(Some(match tag & !(HAS_BIRTH | HAS_DEATH) {
            SPAN if tag & HAS_BIRTH == 0 && !file.is_full() => Head::Span {
                count: blocks.number()?,
                died,
            },
            kind @ (RECORD | DATABASE) if born < died => Head::New {
                is_database: kind == DATABASE,
                life: Life { born, died },
            },
            _ => return Err(blocks.damaged("a piece makes no sense")),
        }))
    }

    #[inline(always)]
    pub(crate) fn read_item<'a>(
        blocks: &'a mut BlockReader<'_>,
        is_database: bool,
        room: &'a mut Vec<u8>,
    ) -> Result<Item<'a>> {
        let (key_len, value_len) = (blocks.number()?, blocks.number()?);
        let fits = key_len <= MAX_KEY as u64 && value_len <= MAX_VALUE as u64;
        let Some(len) = fits
            .then(|| usize::try_from(key_len + value_len).ok())
            .flatten()
        else {
            return Err(blocks.damaged("a record is too large"));
        };
        let (key, value) = blocks.bytes(len, room)?.split_at(key_len as usize);
        Ok(Item {
            is_database,
            key,
            value,
        })
    }
}

/// What an item says of a database, beside its name.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Database {
    pub(crate) flags: DatabaseFlags,
    pub(crate) schema: Option<StoredSchema>,
}

impl Database {
    pub(crate) fn of(entry: &Entry) -> Database {
        let Entry { flags, schema, .. } = *entry;
        Database { flags, schema }
    }

    /// Lends the item that stands for a database.
    pub(crate) fn as_item<T>(entry: &Entry, take: impl FnOnce(Item<'_>) -> T) -> T {
        take(Item {
            is_database: true,
            key: entry.name.as_deref().unwrap_or_default(),
            value: &Database::of(entry).to_bytes(),
        })
    }

    fn to_bytes(self) -> [u8; 8] {
        let schema = self.schema.map_or(0, StoredSchema::to_bits);
        (u64::from(schema) << 32 | u64::from(self.flags.bits())).to_le_bytes()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Database> {
        let bits = u64::from_le_bytes(bytes.try_into().ok()?);
        Some(Database {
            flags: DatabaseFlags::from_bits(bits as u32)?,
            schema: match (bits >> 32) as u32 {
                0 => None,
                schema => Some(StoredSchema::from_bits(schema)?),
            },
        })
    }
}
