//! Writing down one run, as the destination's writer makes its changes.

use std::fs::File;
use std::time::SystemTime;

use aelmdb::rsos::Secret;
use aelmdb::{Database as Handle, RwTransaction};

use super::chain::Chain;
use super::desk::Desk;
use super::format::{Database, FileWriter, Item, Life, NEVER, Name, Origin, Piece, Run};
use super::totals;
use crate::catalogue::{self, Entry};
use crate::digests::Point;
use crate::error::Context;
use crate::message::Catalogue;
use crate::reader::Reader;
use crate::snapshot::Table;
use crate::{Change, Error, Request, Result, Summary};

pub(super) type Pair<'a> = catalogue::Pair<'a, Table, Entry>;

/// The newest run of a history.
#[derive(Clone, Copy)]
pub(super) struct Tip {
    pub(super) run: u64,
    total: u128,
}

impl Tip {
    pub(super) fn of(chain: &Chain<'_>) -> Tip {
        let top = chain.files().last().expect("a chain has a file").trailer;
        Tip {
            run: top.name.last,
            total: top.after,
        }
    }

    /// Stands for this run, and for the databases that a destination has if it holds it.
    pub(super) fn seal<'a>(self, entries: impl Iterator<Item = &'a Entry>) -> u128 {
        let secret = Secret::from_bytes(self.total.to_le_bytes());
        let terms = entries.map(|entry| totals::of_database(secret, entry, entry.records.into()));
        terms.fold(
            secret.digest(&[], &self.run.to_le_bytes()),
            u128::wrapping_add,
        )
    }
}

/// How a run joins its history.
pub(super) struct Joint {
    pub(super) name: Name,
    /// `None` if it is a full copy.
    pub(super) tip: Option<Tip>,
    /// A full copy is made although the destination had a history.
    pub(super) closes_gap: bool,
    /// The broken file that is the reason, if one is.
    pub(super) fault: Option<Error>,
    /// A hash of the destination's path.
    pub(super) dest: u64,
}

/// Hears all that the writer does. If it can't write that down, the run fails.
pub(crate) struct Recording {
    writer: FileWriter,
    desk: Desk,
    joint: Joint,
    /// For a full copy: the names in the unnamed database when its own records have been written.
    names_that_stay: Vec<Vec<u8>>,
    /// The old records of the current database that have been dealt with.
    passed: u64,
    /// A full copy takes the current database from the destination, once that is up to date.
    copies_later: bool,
    has_changes: bool,
    secret: Secret,
    total: u128,
}

impl Recording {
    pub(super) fn new(
        desk: Desk,
        file: File,
        joint: Joint,
        secret: Secret,
        tables: &[Table],
        pairs: &[Pair<'_>],
    ) -> Recording {
        let stays = |name: &&crate::Name| {
            let found = pairs.binary_search_by_key(name, |pair| pair.name);
            found.ok().is_none_or(|at| pairs[at].survives())
        };
        let tables = if joint.name.is_full() { tables } else { &[] };
        let names = tables.iter().map(|table| &table.entry.name).filter(stays);
        Recording {
            writer: FileWriter::new(file, joint.name, joint.tip.map_or(0, |tip| tip.total)),
            desk,
            joint,
            names_that_stay: names.flatten().cloned().collect(),
            passed: 0,
            copies_later: false,
            has_changes: false,
            secret,
            total: 0,
        }
    }

    fn put(&mut self, piece: Piece<'_>, died: u64) -> Result<()> {
        if self.joint.name.is_full() && matches!(piece, Piece::Span(_)) {
            return Ok(());
        }
        let born = self.joint.name.first;
        let written = self.writer.put(piece, Life { born, died });
        written.with_context(|| self.desk.trouble())
    }

    fn keep(&mut self, count: u64) -> Result<()> {
        self.put(Piece::Span(count), NEVER)
    }

    fn remove(&mut self, count: u64) -> Result<()> {
        self.has_changes |= count > 0;
        self.put(Piece::Span(count), self.joint.name.first)
    }

    pub(crate) fn enter(&mut self, pair: &Pair<'_>) -> Result<()> {
        let old = pair.old.map(|table| &table.entry);
        let is_same = old.map(Database::of) == pair.new.map(Database::of);
        self.has_changes |= !is_same;
        if is_same && !self.joint.name.is_full() {
            self.keep(1)?;
        } else {
            self.put(Piece::Span(old.is_some().into()), self.joint.name.first)?;
            if let Some(new) = pair.new {
                Database::as_item(new, |item| self.put(Piece::New(item), NEVER))?;
            }
        }
        self.copies_later = self.joint.name.is_full() && pair.is_comparable();
        self.passed = (old.filter(|_| !pair.is_comparable())).map_or(0, |old| old.records);
        self.remove(self.passed)
    }

    /// Moves to just before the old record of a rank.
    pub(crate) fn seek(&mut self, rank: u64) -> Result<()> {
        let count = rank.saturating_sub(self.passed);
        self.passed += count;
        self.keep(count)
    }

    #[inline]
    pub(crate) fn write(&mut self, change: Change<'_>) -> Result<()> {
        self.has_changes = true;
        if let Change::Removed { .. } | Change::Changed { .. } = change {
            self.passed += 1;
            self.remove(1)?;
        }
        match change {
            _ if self.copies_later => Ok(()),
            Change::Added { key, value }
            | Change::Changed {
                key, new: value, ..
            } => self.put(Piece::New(Item::record(key, value)), NEVER),
            _ => Ok(()),
        }
    }

    /// Ends a database that the source has, with this total.
    pub(crate) fn leave(
        &mut self,
        pair: &Pair<'_>,
        new: &Entry,
        (txn, db): (&RwTransaction<'_>, Handle),
        total: Point,
    ) -> Result<()> {
        let secret = self.secret;
        self.seek(pair.old.map_or(0, |old| old.entry.records))?;
        self.total = (self.total).wrapping_add(totals::of_database(secret, new, total.sum));
        if !self.copies_later {
            return Ok(());
        }
        let hidden = match new.name {
            None => std::mem::take(&mut self.names_that_stay),
            Some(_) => Vec::new(),
        };
        let table = Table::new(txn, new.name.clone(), db, hidden)?;
        let (mut reader, mut copied) = (Reader::new(txn, &table)?, Point::default());
        while let Some((key, value)) = reader.next()? {
            copied.add(secret.digest(key, value));
            self.put(Piece::New(Item::record(key, value)), NEVER)?;
        }
        // Stored digests may have hidden a record that has rotted.
        match copied == total {
            true => Ok(()),
            false => Err(Error::Mismatch(new.describe())),
        }
    }

    /// Flushes the file, which must precede the destination's commit.
    pub(crate) fn finish(
        mut self,
        catalogue: &Catalogue,
        request: &Request,
        summary: &mut Summary,
        time: SystemTime,
    ) -> Result<Recorded> {
        let (name, total, trouble) = (self.joint.name, self.total, || self.desk.trouble());
        let unchanged = self.joint.tip.filter(|_| !self.has_changes);
        if unchanged.is_none() {
            let run = Run {
                number: name.first,
                time,
                added: summary.added,
                removed: summary.removed,
                changed: summary.changed,
                databases: summary.databases,
                records: catalogue.entries.iter().map(|entry| entry.records).sum(),
                bytes: self.writer.end_pieces().with_context(trouble)?,
                follows_gap: self.joint.closes_gap,
                origin: Origin {
                    secret: catalogue.secret,
                    total,
                    dest: self.joint.dest,
                    map_size: catalogue.file.map_size.unwrap_or_default(),
                    page_size: catalogue.file.page_size.unwrap_or_default(),
                    permissions: catalogue.file.permissions,
                    is_big_endian: cfg!(target_endian = "big"),
                    is_partial: !request.databases.is_empty(),
                },
            };
            self.writer.put_run(&run).with_context(trouble)?;
            (self.writer.finish().and_then(|file| file.sync_all())).with_context(trouble)?;
            summary.history_run = Some(run.number);
            summary.closed_gap = self.joint.closes_gap;
        }
        let tip = unchanged.unwrap_or(Tip {
            run: name.first,
            total,
        });
        Ok(Recorded {
            desk: self.desk,
            name: unchanged.is_none().then_some(name),
            seal: tip.seal(catalogue.entries.iter()),
            has_changes: self.has_changes,
            fault: self.joint.fault,
        })
    }
}

/// A run that waits for the destination's commit. No other is added while it lives.
pub(crate) struct Recorded {
    desk: Desk,
    /// `None` if the history has this state already.
    name: Option<Name>,
    pub(crate) seal: u128,
    /// Whether the destination's transaction has written anything that a history keeps.
    pub(crate) has_changes: bool,
    /// The broken file that made it a full copy.
    pub(crate) fault: Option<Error>,
}

impl Recorded {
    pub(crate) fn publish(&mut self) -> Result<()> {
        self.name.map_or(Ok(()), |name| self.desk.publish_run(name))
    }
}
