//! The sink that makes the destination equal to the source.

use std::mem;

use aelmdb::{
    Database, Editor, Flusher, RoCursor, RwTransaction, SoleOpener, Transaction, WriteFlags,
};

use super::sink::{Pair, Sink};
use crate::catalogue::Entry;
use crate::digests::{Point, Tracked};
use crate::error::describe;
use crate::history::Recording;
use crate::{Change, Error, Result};

/// Changed pages go to the file, uncommitted, once they take this much memory. That is little
/// enough for the processor's cache to hold them.
pub(super) const DIRTY_LIMIT: usize = 1 << 20;
/// A lower limit for scattered changes, since reusing memory is quicker than getting more. It is only
/// for a sole database: a page that no cursor holds is copied anew after each spill, and the file grows.
const SCATTERED_LIMIT: usize = DIRTY_LIMIT / 16;
/// The file is flushed after about this many bytes of changed pages.
const FLUSH_EVERY: usize = 4 << 20;
/// What a write is taken to add to the changed pages beside its record, unless it appends.
const PAGE_GUESS: usize = 4096;

/// Where another writer's separators may not suit the source's comparator.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mending {
    Nowhere,
    WhereWeighed,
    Everywhere,
}

pub(super) struct Writer<'a, 'env> {
    pub(super) txn: &'a mut RwTransaction<'env>,
    pub(super) opener: &'a SoleOpener<'a>,
    flusher: &'a Flusher,
    recording: Option<&'a mut Recording>,
    /// Whether the unnamed database will list named ones. It is then written by key.
    pub(super) has_named: bool,
    /// The databases whose separators are to be made exact.
    mending: Mending,
    /// How many were not.
    pub(super) mended: usize,
    /// The database that was entered last.
    current: Option<Database>,
    /// Made when it is first needed, since most databases have not changed.
    editor: Option<Editor>,
    /// The last key that was added by key.
    last_key: Vec<u8>,
    is_at_end: bool,
    unmeasured: usize,
    unflushed: usize,
}

impl<'a, 'env> Writer<'a, 'env> {
    pub(super) fn new(
        txn: &'a mut RwTransaction<'env>,
        opener: &'a SoleOpener<'a>,
        flusher: &'a Flusher,
        recording: Option<&'a mut Recording>,
        mending: Mending,
    ) -> Self {
        Writer {
            txn,
            opener,
            flusher,
            recording,
            has_named: false,
            mending,
            mended: 0,
            current: None,
            editor: None,
            last_key: Vec::new(),
            is_at_end: true,
            unmeasured: 0,
            unflushed: 0,
        }
    }

    fn database(&self) -> Database {
        self.current
            .expect("changes come only for a database that the source has")
    }

    #[inline]
    fn editor(&mut self) -> aelmdb::Result<(&mut Editor, &mut RwTransaction<'env>)> {
        let db = self.database();
        let editor = match &mut self.editor {
            Some(editor) => editor,
            none => none.insert(self.opener.edit(self.txn, db)?),
        };
        Ok((editor, self.txn))
    }

    #[inline(always)]
    fn write_by_position(&mut self, change: Change<'_>) -> aelmdb::Result<()> {
        let (editor, txn) = self.editor()?;
        match change {
            Change::Added { key, value } => editor.insert(txn, key, value),
            Change::Removed { .. } => editor.remove(txn),
            Change::Changed { new, .. } => editor.replace(txn, new),
            Change::DatabaseAdded | Change::DatabaseRemoved => Ok(()),
        }
    }

    /// Among the records of named databases, which have no duplicates and are found by their names.
    fn write_by_key(&mut self, pair: &Pair<'_>, change: Change<'_>) -> aelmdb::Result<()> {
        let db = self.database();
        match change {
            Change::Added { key, value } => {
                let order = pair.new.map(Entry::order);
                let last = (&self.last_key[..], value);
                if order.is_some_and(|order| order.compare(last, (key, value)).is_gt()) {
                    return Err(aelmdb::Error::Incompatible);
                }
                key.clone_into(&mut self.last_key);
                // The records of named databases can lie behind ours.
                match self
                    .is_at_end
                    .then(|| self.txn.put(db, &key, &value, WriteFlags::APPEND))
                {
                    None | Some(Err(aelmdb::Error::KeyExist)) => {
                        self.txn.put(db, &key, &value, WriteFlags::NO_OVERWRITE)
                    }
                    Some(result) => result,
                }
            }
            Change::Removed { key, .. } => self.txn.del(db, &key, None),
            Change::Changed { key, new, .. } => self.txn.put(db, &key, &new, WriteFlags::empty()),
            Change::DatabaseAdded | Change::DatabaseRemoved => Ok(()),
        }
    }
}

impl Sink for Writer<'_, '_> {
    fn checks_sum(pair: &Pair<'_>) -> bool {
        pair.new.is_some_and(Entry::has_digests)
    }

    fn takes_any_order(&self, pair: &Pair<'_>) -> bool {
        pair.name.is_some() || !self.has_named
    }

    fn enter(&mut self, pair: &Pair<'_>) -> Result<()> {
        (self.current, self.editor) = (None, None);
        if let Some(recording) = &mut self.recording {
            recording.enter(pair)?;
        }
        let Some(new) = pair.new else {
            return Ok(());
        };
        let db = match (pair.old, pair.name) {
            (Some(old), name) if name.is_none() || pair.survives() => old.handle,
            (_, name) => self
                .opener
                .create_db(self.txn, name.as_deref(), new.flags)
                .map_err(|error| explain(error, pair))?,
        };
        if !pair.is_comparable() {
            db.set_schema(self.txn, new.schema)
                .map_err(|error| explain(error, pair))?;
        }
        self.current = Some(db);
        Ok(())
    }

    fn seek(&mut self, pair: &Pair<'_>, rank: u64, next: Option<&RoCursor<'_>>) -> Result<()> {
        if let Some(recording) = &mut self.recording {
            recording.seek(rank)?;
        }
        self.is_at_end = next.is_none();
        if self.takes_any_order(pair) {
            let (editor, txn) = self.editor()?;
            match next {
                Some(next) => editor
                    .seek(txn, next)
                    .map_err(|error| explain(error, pair))?,
                None => editor.seek_end(),
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn write(&mut self, pair: &Pair<'_>, change: Change<'_>) -> Result<()> {
        let written = match self.takes_any_order(pair) {
            true => self.write_by_position(change),
            false => self.write_by_key(pair, change),
        };
        written.map_err(|error| explain(error, pair))?;
        if let Some(recording) = &mut self.recording {
            recording.write(change)?;
        }
        self.unmeasured += match change {
            Change::Added { key, value } if self.is_at_end => key.len() + value.len() + 16,
            Change::Added { key, value } => key.len() + value.len() + PAGE_GUESS,
            Change::Changed { new, .. } => new.len() + PAGE_GUESS,
            _ => PAGE_GUESS,
        };
        let limit = match self.is_at_end || self.has_named {
            true => DIRTY_LIMIT,
            false => SCATTERED_LIMIT,
        };
        // Measuring the changed pages takes a step for each.
        if self.unmeasured >= limit / 4 {
            self.unflushed += mem::take(&mut self.unmeasured);
            self.txn.spill(limit)?;
        }
        if self.unflushed >= FLUSH_EVERY {
            self.unflushed = 0;
            self.flusher.wake();
        }
        Ok(())
    }

    /// Checks what the engine itself counts, and not only what we meant to write.
    fn leave(&mut self, pair: &Pair<'_>, total: Point, is_weighed: bool) -> Result<()> {
        let (Some(db), Some(new)) = (self.current, pair.new) else {
            return Ok(());
        };
        if self.mending == Mending::Everywhere
            || (self.mending == Mending::WhereWeighed && is_weighed)
        {
            let (editor, txn) = self.editor()?;
            self.mended += editor.mend_separators(txn)?;
        }
        self.editor = None;
        db.set_schema(self.txn, new.schema)
            .map_err(|error| explain(error, pair))?;
        let is_right = if new.has_digests() {
            Tracked::new(self.txn, db)?.total()? == total
        } else {
            let records = self.txn.stat(db)?.entries() as u64;
            // The unnamed database may also count named ones.
            records == total.rank || (pair.name.is_none() && records > total.rank)
        };
        match &mut self.recording {
            _ if !is_right => Err(mismatch(pair)),
            Some(recording) => recording.leave(pair, new, (self.txn, db), total),
            None => Ok(()),
        }
    }
}

/// Says what the engine's refusal of a write means for a mirror.
fn explain(error: aelmdb::Error, pair: &Pair<'_>) -> Error {
    let cause = match error {
        aelmdb::Error::KeyExist | aelmdb::Error::NotFound => return mismatch(pair),
        aelmdb::Error::Incompatible => {
            "it conflicts with a database that is not mirrored, through the names, flags, order or \
             schema of the unnamed one"
        }
        aelmdb::Error::BadValSize => {
            "a key or value has a size that it can't take there; for a long key, mirror to a new \
             path, which gets the source's page size, or to an environment that allows long keys"
        }
        error => return error.into(),
    };
    let database = describe(pair.name.as_deref());
    Error::Unsupported(format!(
        "{database} can't be written to the destination: {cause}"
    ))
}

fn mismatch(pair: &Pair<'_>) -> Error {
    Error::Mismatch(describe(pair.name.as_deref()))
}
