//! The messages with which the source begins a run.

use aelmdb::DatabaseFlags;
use aelmdb::rsos::{Secret, StoredSchema};

use super::{FULL_WIDTH, MAX_DATABASES, MAX_KEY, additions, check_names, read_name, write_name};
use crate::catalogue::{Entry, is_wanted};
use crate::digests::Point;
use crate::link::Link;
use crate::sequence::Sequence;
use crate::{Error, Name, Result, Scan};

const IS_BIG_ENDIAN: u64 = cfg!(target_endian = "big") as u64;

const MAP_SIZE: u64 = 2;
const USED_SIZE: u64 = 4;
const PERMISSIONS: u64 = 6;
const SOURCE_SCAN: u64 = 20;
const PAGE_SIZE: u64 = 22;

/// What a copy should have of the source's file. A source of version 1 tells none of it.
#[derive(Clone, Copy)]
pub(crate) struct SourceFile {
    pub(crate) map_size: Option<u64>,
    /// Up to the end of the last page.
    pub(crate) used_size: Option<u64>,
    pub(crate) permissions: Option<u64>,
    /// Only if it is over 4 KiB, since keys may then be too long for smaller pages.
    pub(crate) page_size: Option<u64>,
}

/// The source's first message of a run.
pub(crate) struct Catalogue {
    pub(crate) secret: Secret,
    pub(crate) entries: Vec<Entry>,
    pub(crate) file: SourceFile,
    /// Why the source reads a whole database. One of version 1 doesn't tell.
    pub(crate) scan: Option<Scan>,
}

impl Catalogue {
    /// How many databases one that has been awaited has, if they are few.
    pub(crate) fn peek_count(link: &Link<'_>) -> Option<usize> {
        let count = *link.peek().get(1 + FULL_WIDTH)?;
        (count < 0x80).then_some(count.into())
    }

    pub(crate) fn write(&self, link: &mut Link<'_>) -> Result<()> {
        check_names(self.entries.iter().map(|entry| &entry.name))?;
        link.put_number(IS_BIG_ENDIAN)?;
        link.put(&self.secret.to_bytes())?;
        link.put_number(self.entries.len() as u64)?;
        for entry in &self.entries {
            write_name(link, &entry.name)?;
            link.put_number(entry.flags.bits().into())?;
            link.put_number(entry.schema.map_or(0, StoredSchema::to_bits).into())?;
            for size in entry.integer_sizes {
                link.put_number(size as u64)?;
            }
            link.put_number(entry.records)?;
        }
        let file = [
            (MAP_SIZE, self.file.map_size),
            (USED_SIZE, self.file.used_size),
            (PERMISSIONS, self.file.permissions),
            (SOURCE_SCAN, self.scan.map(|scan| scan as u64)),
            (PAGE_SIZE, self.file.page_size),
        ];
        additions::write(link, &file)
    }

    pub(crate) fn read(link: &mut Link<'_>, wanted: &[Name]) -> Result<Catalogue> {
        link.begin_message()?;
        let byte_order = link.number_up_to(1, "as its byte order")? as u64;
        let secret = Secret::from_bytes(link.hash(FULL_WIDTH)?.to_le_bytes());
        let mut entries: Vec<Entry> = Vec::new();
        for _ in 0..link.number_up_to(MAX_DATABASES, "databases")? {
            let entry = read_entry(link)?;
            if entries.last().is_some_and(|last| last.name >= entry.name) {
                return Err(Error::protocol("its databases are out of order"));
            }
            if !is_wanted(&entry.name, wanted) {
                return Err(Error::protocol(
                    "it lists a database that was not asked for",
                ));
            }
            check_integers(&entry, byte_order)?;
            entries.push(entry);
        }
        let [map_size, used_size, permissions, scan, page_size] = additions::read(
            link,
            [MAP_SIZE, USED_SIZE, PERMISSIONS, SOURCE_SCAN, PAGE_SIZE],
        )?;
        let file = SourceFile {
            map_size,
            used_size,
            permissions,
            page_size,
        };
        if is_wanted(&None, wanted) && entries.first().is_none_or(|first| first.name.is_some()) {
            return Err(Error::protocol("it leaves out the unnamed database"));
        }
        Ok(Catalogue {
            secret,
            entries,
            file,
            scan: scan.and_then(Scan::from_number),
        })
    }
}

fn read_entry(link: &mut Link<'_>) -> Result<Entry> {
    let name = read_name(link)?;
    let flags = u32::try_from(link.number()?)
        .ok()
        .and_then(DatabaseFlags::from_bits);
    let schema = match u32::try_from(link.number()?) {
        Ok(0) => Some(None),
        bits => bits.ok().and_then(StoredSchema::from_bits).map(Some),
    };
    let (Some(flags), Some(schema)) = (flags, schema) else {
        return Err(Error::protocol(
            "a database has unknown flags or an unknown schema",
        ));
    };
    let mut size = || link.number_up_to(MAX_KEY, "bytes in an integer");
    Ok(Entry {
        name,
        flags,
        schema,
        integer_sizes: [size()?, size()?],
        records: link.number()?,
        is_reordered: false,
    })
}

/// Integers are stored as the source's machine has them, and converting them would change records.
fn check_integers(entry: &Entry, byte_order: u64) -> Result<()> {
    for (size, what) in entry.integer_sizes.into_iter().zip(["keys", "values"]) {
        let fault = match size {
            0 => continue,
            _ if byte_order != IS_BIG_ENDIAN => "are in the other byte order than".into(),
            _ if size == size_of::<u32>() || size == size_of::<usize>() => continue,
            _ => format!("have {size} bytes, which is no size of an integer on"),
        };
        return Err(Error::Unsupported(format!(
            "the integer {what} of {} {fault} the destination's machine",
            entry.describe()
        )));
    }
    Ok(())
}

/// What the source's second message of a run says of a database.
#[derive(Clone, Copy)]
pub(crate) struct Total {
    pub(crate) point: Point,
    /// A source of version 1 sends none, and gives up where it meets another order.
    pub(crate) sequence: Sequence,
}

/// That message, but for its end.
pub(crate) fn write_totals(link: &mut Link<'_>, totals: &[Total]) -> Result<()> {
    for total in totals {
        link.put_hash(total.point.sum, FULL_WIDTH)?;
        if link.has_additions && total.point.rank > 1 {
            total.sequence.write(link)?;
        }
    }
    Ok(())
}

pub(crate) fn read_totals(link: &mut Link<'_>, entries: &[Entry]) -> Result<Vec<Total>> {
    link.begin_message()?;
    let read = |entry: &Entry| {
        let (rank, sum) = (entry.records, link.hash(FULL_WIDTH)?);
        let sequence = match link.has_additions && rank > 1 {
            true => Sequence::read(link)?,
            false => Sequence::ByFlags,
        };
        let point = Point { rank, sum };
        Ok(Total { point, sequence })
    };
    let totals = entries.iter().map(read).collect::<Result<_>>()?;
    link.expect_end()?;
    Ok(totals)
}
