//! The source's part: it describes one snapshot and answers queries about it by rank.

use std::time::Duration;

use aelmdb::integrity::KeyOrder;
use aelmdb::{Environment, RoTransaction};

use crate::answers::Answer;
use crate::catalogue::{Entry, is_wanted, source_scan};
use crate::health::{Health, diagnose};
use crate::index::Index;
use crate::link::{Abandon, Link};
use crate::message::{
    self, Catalogue, DESTINATION_SCAN, DONE, FULL_WIDTH, HISTORY_RUN, LINGERS, MAX_HASHES,
    MAX_QUERIES, QUERIES, Query, QueryKind, QueryPosition, SourceFile, Total, additions,
};
use crate::sequence::{self, Sequence};
use crate::sums::Sums;
use crate::{Error, Request, Result, Scan, Snapshot, listing};

/// Shortening a bound may cost reading a page. That is done for every bound in a message with no
/// more queries than this, and in others for those that would take more than `LONG_BOUND` bytes.
const FEW_QUERIES: usize = 4;
const LONG_BOUND: usize = 20;

/// Once the answers have this many bytes they are sent, so that the destination works on them while
/// we find the others. Each further piece is twice as long, up to a full frame.
const FIRST_PIECE: usize = 512;

/// The source's end of one run.
pub(crate) struct Offer<'a> {
    pub(crate) env: &'a Environment,
    pub(crate) request: &'a Request,
    pub(crate) permissions: Option<u64>,
    /// How long a snapshot is held for a destination that waits for another writer.
    pub(crate) blocked_limit: Duration,
}

impl Offer<'_> {
    /// Returns the commit that the destination has finished with.
    pub(crate) fn run(&self, link: &mut Link<'_>, sums: &mut Sums) -> Result<usize> {
        loop {
            let attempt = self.attempt(link, sums);
            let (commit, is_done) =
                attempt.map_err(|error| listing::explain(diagnose(self.env, error)))?;
            // The other end may be blocked for long.
            sums.held.take_if(|_| !is_done);
            if is_done || read_head(link)? == DONE {
                let [scan, run, lingers] =
                    additions::read(link, [DESTINATION_SCAN, HISTORY_RUN, LINGERS])?;
                link.summary.history_run = run;
                link.peer_lingers = lingers.is_some();
                link.summary.destination_scan = scan.and_then(Scan::from_number);
                return Ok(commit);
            }
            link.skip_message()?;
            link.abandon(Abandon::Restart)?;
        }
    }

    fn snapshot(&self, sums: &mut Sums) -> Result<Snapshot<'_>> {
        let snapshot = match (self.request.verify, self.request.dry_run) {
            // Rot must not replace a backup's good records.
            (true, false) => {
                Health::of(self.env, KeyOrder::Any)?.ensure_undamaged()?;
                Snapshot::of(self.env)?.distrusted()
            }
            (true, true) => Snapshot::to_compare(self.env, true)?,
            (false, _) => {
                sums.choose_secret(self.env)?;
                Snapshot::summed(self.env, sums)?
            }
        };
        // Searches have found the names, so among themselves they are in the order of the flags.
        if !self.request.dry_run && is_wanted(&None, &self.request.databases) {
            snapshot.vouch_for(listing::check_order(&snapshot))?;
        }
        Ok(snapshot)
    }

    fn attempt(&self, link: &mut Link<'_>, sums: &mut Sums) -> Result<(usize, bool)> {
        let snapshot = self.snapshot(sums)?;
        // Each message was vouched for as it ended. What a writer does later can't spoil those.
        let outcome = self.answer(link, &snapshot, sums);
        let is_done = outcome.or_else(|error| snapshot.vouch_for(Err(error)))?;
        Ok((snapshot.commit(), is_done))
    }

    /// Returns `true` within the destination's last message, or `false` if that end is blocked.
    fn answer(
        &self,
        link: &mut Link<'_>,
        snapshot: &Snapshot<'_>,
        sums: &mut Sums,
    ) -> Result<bool> {
        let Snapshot { txn, tables } = snapshot;
        let tables = tables
            .iter()
            .filter(|table| is_wanted(&table.entry.name, &self.request.databases));
        let secret = sums.secret_for(txn)?;
        let sums = sums.prepare(txn, secret)?;
        let entries: Vec<_> = tables.clone().map(|table| table.entry.clone()).collect();
        let catalogue = Catalogue {
            secret,
            scan: source_scan(&entries, self.request.verify, sums.scan),
            entries,
            file: self.describe_file()?,
        };
        link.summary.source_scan = catalogue.scan;
        // The catalogue goes first, so that both ends can scan at the same time.
        txn.ensure_intact()?;
        catalogue.write(link)?;
        let indexes = tables.map(|table| Index::new(txn, table, sums));
        let mut indexes = indexes.collect::<Result<Vec<_>>>()?;
        if self.request.verify || sums.scan.is_some() {
            for index in &mut indexes {
                sequence::ensure_no_repeats(index, self.request.verify)?;
            }
        }
        let totals = indexes.iter_mut().map(|index| total(index, link));
        let totals = totals.collect::<Result<Vec<_>>>()?;
        message::write_totals(link, &totals)?;

        loop {
            // The destination commits nothing of a message that has not ended.
            txn.ensure_intact()?;
            link.end_message()?;
            if !link.await_unless_blocked(self.blocked_limit)? {
                return Ok(false);
            }
            if read_head(link)? == DONE {
                return Ok(true);
            }
            Batch::read(link, &catalogue.entries)?.answer(link, txn, &mut indexes)?;
        }
    }

    fn describe_file(&self) -> Result<SourceFile> {
        let (pages, page_size) = (
            self.env.info()?.last_pgno() + 1,
            self.env.stat()?.page_size(),
        );
        Ok(SourceFile {
            map_size: Some(self.env.recorded_map_size()? as u64),
            used_size: Some((pages as u64).saturating_mul(page_size.into())),
            permissions: self.permissions,
            page_size: (page_size > 4096).then_some(page_size.into()),
        })
    }
}

/// A peer of version 1 places records by the flags, so it must be sent no other order.
fn total(index: &mut Index<'_>, link: &Link<'_>) -> Result<Total> {
    let point = index.total;
    index.reader().set_strict(!link.has_additions);
    let sequence = match link.has_additions {
        true => Sequence::of(index)?,
        false if index.is_in_flag_order() != Some(false) => Sequence::ByFlags,
        false if index.read_from(0)?.are_sorted(point.rank)? => Sequence::ByFlags,
        false => return Err(index.out_of_order()),
    };
    index.reader().rewind();
    Ok(Total { point, sequence })
}

/// Begins the destination's next message, and returns its tag.
fn read_head(link: &mut Link<'_>) -> Result<u64> {
    link.summary.rounds += 1;
    link.begin_message()?;
    let tag = link.number()?;
    message::read_counts(link)?;
    match tag {
        QUERIES | DONE => Ok(tag),
        _ => Err(Error::protocol("a message is of an unknown kind")),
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
        let mut listed = 0;
        let mut position = QueryPosition::default();
        while let Some(query) = position.read(link, entries)? {
            if let QueryKind::Edit { hashes: count, .. } = query.kind {
                link.append(count * query.width(width), &mut hashes)?;
                listed += count;
            }
            queries.push(query);
            if queries.len() > MAX_QUERIES || listed > MAX_HASHES {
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

    fn answer(
        self,
        link: &mut Link<'_>,
        txn: &RoTransaction<'_>,
        indexes: &mut [Index<'_>],
    ) -> Result<()> {
        let mut hashes = &self.hashes[..];
        let widen = |short: &[u8]| {
            let mut bytes = [0; FULL_WIDTH];
            bytes[..short.len()].copy_from_slice(short);
            u128::from_le_bytes(bytes)
        };
        let mut list = Vec::new();
        let longest = if self.queries.len() <= FEW_QUERIES {
            0
        } else {
            LONG_BOUND
        };
        let mut queries = self.queries.into_iter().peekable();
        let mut piece = FIRST_PIECE;
        while let Some(query) = queries.next() {
            if link.unsent() >= piece {
                txn.ensure_intact()?;
                link.send_piece()?;
                piece *= 2;
            }
            let (index, width) = (&mut indexes[query.database], query.width(self.width));
            let answer = Answer {
                link,
                index,
                ranks: query.ranks,
                width,
            };
            match query.kind {
                QueryKind::Split {
                    parts,
                    ignores_order,
                } => match ignores_order {
                    true => answer.landmarks(parts)?,
                    false => answer.split(parts, longest)?,
                },
                QueryKind::Edit {
                    hashes: count,
                    ignores_order,
                } => {
                    list.clear();
                    let listed;
                    (listed, hashes) = hashes.split_at(count * width);
                    list.extend(listed.chunks_exact(width).map(widen));
                    match ignores_order {
                        true => answer.splice(&list)?,
                        false => answer.edit(&list)?,
                    }
                }
                QueryKind::Weigh { needs_weight } => answer.weigh(needs_weight)?,
            }
            if queries
                .peek()
                .is_none_or(|next| next.database != query.database)
            {
                index.reader().rewind();
            }
        }
        Ok(())
    }
}
