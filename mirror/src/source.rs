//! The source's part: it describes one snapshot and answers queries about it by rank.

use std::ops::Range;

use aelmdb::rsos::Secret;

use crate::catalogue::{Entry, is_wanted};
use crate::index::{self, Index};
use crate::link::Link;
use crate::message::{
    self, Catalogue, DONE, Edit, FULL_WIDTH, MAX_HASHES, MAX_QUERIES, QUERIES, Query, QueryKind,
    QueryPosition,
};
use crate::order::shared_prefix;
use crate::span::mask;
use crate::{Error, Name, Result, Snapshot};

/// Shortening a bound may cost reading a page. That is done for every bound in a message with no
/// more queries than this, and in others for those that would take more than `LONG_BOUND` bytes.
const FEW_QUERIES: usize = 4;
const LONG_BOUND: usize = 20;

pub(crate) fn run(link: &mut Link<'_>, snapshot: &Snapshot<'_>, wanted: &[Name]) -> Result<()> {
    let Snapshot { txn, tables } = snapshot;
    let tables = tables
        .iter()
        .filter(|table| is_wanted(&table.entry.name, wanted));
    let spacing = index::spacing(txn, tables.clone())?;
    let catalogue = Catalogue {
        secret: Secret::of(txn)?.map_or_else(Secret::random, Ok)?,
        entries: tables.clone().map(|table| table.entry.clone()).collect(),
    };
    // The catalogue goes first, so that both ends can scan at the same time.
    catalogue.write(link)?;
    let indexes = tables.map(|table| Index::new(txn, table, catalogue.secret, spacing));
    let mut indexes = indexes.collect::<Result<Vec<_>>>()?;
    message::write_totals(link, indexes.iter().map(|index| index.total))?;

    loop {
        link.summary.rounds += 1;
        link.begin_message()?;
        let tag = link.number()?;
        message::read_counts(link)?;
        match tag {
            QUERIES => Batch::read(link, &catalogue.entries)?.answer(link, &mut indexes)?,
            DONE => return link.expect_end(),
            _ => return Err(Error::protocol("a message is of an unknown kind")),
        }
    }
}

/// A message of queries. All of it is read before any is answered, as the ends take turns.
struct Batch {
    /// Bytes in a short hash.
    width: usize,
    queries: Vec<Query>,
    /// The lists of all edit queries, one after the other.
    hashes: Vec<u8>,
}

impl Batch {
    fn read(link: &mut Link<'_>, entries: &[Entry]) -> Result<Batch> {
        let width = link.number_up_to(FULL_WIDTH, "bytes in a hash")?;
        if width == 0 {
            return Err(Error::protocol("it asks for empty hashes"));
        }
        let (mut queries, mut hashes) = (Vec::new(), Vec::new());
        let mut position = QueryPosition::default();
        while let Some(query) = position.read(link, entries)? {
            if let QueryKind::Edit { hashes: count } = query.kind {
                link.append(count * width, &mut hashes)?;
            }
            queries.push(query);
            if queries.len() > MAX_QUERIES || hashes.len() > MAX_HASHES * width {
                return Err(Error::protocol(
                    "a message holds too many queries or hashes",
                ));
            }
        }
        link.expect_end()?;
        Ok(Batch {
            width,
            queries,
            hashes,
        })
    }

    fn answer(self, link: &mut Link<'_>, indexes: &mut [Index<'_>]) -> Result<()> {
        let mut hashes = self.hashes.chunks_exact(self.width).map(|short| {
            let mut bytes = [0; FULL_WIDTH];
            bytes[..short.len()].copy_from_slice(short);
            u128::from_le_bytes(bytes)
        });
        let mut list = Vec::new();
        let longest = if self.queries.len() <= FEW_QUERIES {
            0
        } else {
            LONG_BOUND
        };
        for query in self.queries {
            let index = &mut indexes[query.database];
            match query.kind {
                QueryKind::Split { parts } => {
                    split(link, index, query.ranks, parts, self.width, longest)?
                }
                QueryKind::Edit { hashes: count } => {
                    list.clear();
                    list.extend(hashes.by_ref().take(count));
                    edit(link, index, query.ranks, &list, mask(self.width))?;
                }
            }
        }
        link.end_message()
    }
}

fn split(
    link: &mut Link<'_>,
    index: &mut Index<'_>,
    ranks: Range<u64>,
    parts: usize,
    width: usize,
    longest: usize,
) -> Result<()> {
    let (mut rank, mut previous) = (ranks.start, &[][..]);
    let cuts = index.cut(ranks, parts)?;
    link.put_number(cuts.len() as u64)?;
    for cut in cuts {
        let (mut key, value) = cut.bound;
        if key.len() - shared_prefix(previous, key) > longest {
            key = index.shorten(cut)?;
        }
        link.put_number(cut.point.rank - rank)?;
        message::write_key(link, previous, key)?;
        if index.order().has_duplicates() {
            link.put_string(value)?;
        }
        link.put_hash(cut.point.sum, width)?;
        (rank, previous) = (cut.point.rank, key);
    }
    Ok(())
}

/// Sends each record of `ranks`, or its place in the destination's `list` of short hashes.
fn edit(
    link: &mut Link<'_>,
    index: &mut Index<'_>,
    ranks: Range<u64>,
    list: &[u128],
    mask: u128,
) -> Result<()> {
    let (mut kept, mut previous) = (0..0, &[][..]);
    let flush = |link: &mut Link<'_>, kept: &Range<usize>| match kept.is_empty() {
        true => Ok(()),
        false => Edit::Keep(kept.start as u64..kept.end as u64).write(link),
    };
    let mut first_was_sent = false;
    index.read_from(ranks.start)?;
    for rank in ranks.clone() {
        let record @ (key, value) = index.reader().expect_next()?;
        let (rest, mut skipped) = (&list[kept.end..], None);
        if !rest.is_empty() {
            let hash = index.digest(rank, record)? & mask;
            skipped = rest.iter().position(|&listed| listed == hash);
        }
        if skipped == Some(0) {
            kept.end += 1;
            continue;
        }
        flush(link, &kept)?;
        if let Some(skipped) = skipped {
            kept = kept.end + skipped..kept.end + skipped + 1;
            continue;
        }
        kept.start = kept.end;
        let shared = shared_prefix(previous, key);
        Edit::Record { shared }.write(link)?;
        link.put_string(&key[shared..])?;
        link.put_string(value)?;
        previous = key;
        first_was_sent |= rank == ranks.start;
    }

    // The reader has checked the order within the range. A record sent from one of its ends must
    // also be in order with its neighbour outside.
    if kept.is_empty() {
        index.reader().peek()?;
    }
    if first_was_sent && ranks.start > 0 {
        let reader = index.read_from(ranks.start - 1)?;
        reader.next()?;
        reader.next()?;
    }
    flush(link, &kept)
}
