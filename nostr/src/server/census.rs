//! Knows the author of each record of a store, and which records have no signed event, while other
//! processes write to it.
//!
//! One pass reads the store at the start. It leaves checkpoints with the aggregate before each, so
//! that later passes read only the stretches whose aggregates have changed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use aelmdb_events::{ALL_TIMES, Event, Result, Snapshot};
use aelmdb_negentropy::{AelmdbStorage, Aggregate, Bound, Record, Storage, VectorStorage};

use super::authors::{Additions, Authors, Label};
use crate::signed::Signed;

/// The most records between two checkpoints.
const STRETCH: u64 = 128;

/// A search for completed records that may lag waits this many times as long as it would take.
const RECHECK_SPACING: u32 = 20;

#[derive(Clone, Copy)]
struct Checkpoint {
    bound: Bound,
    before: Aggregate,
}

pub struct Census {
    /// From the lowest bound to the highest.
    checkpoints: Vec<Checkpoint>,
    authors: Authors,
    /// The records whose payload may yet be replaced by that of another author, or of a first one.
    /// An id that is its event's hash fixes the author and the kind.
    doubtful: BTreeMap<Record, Option<Label>>,
    /// Those of them without a signed event. The aggregates count them, but no client may see them.
    unsigned: Arc<VectorStorage>,
    /// The commit in which all doubtful records were last looked at.
    rechecked_in: Option<usize>,
    next_recheck: Instant,
}

impl Census {
    /// The census of an empty store.
    pub fn new() -> Self {
        let before = Aggregate::default();
        Self {
            checkpoints: Vec::from(
                [Bound::ZERO, Bound::INFINITY].map(|bound| Checkpoint { bound, before }),
            ),
            authors: Authors::default(),
            doubtful: BTreeMap::new(),
            unsigned: Arc::default(),
            rechecked_in: None,
            next_recheck: Instant::now(),
        }
    }

    pub fn authors(&self) -> &Authors {
        &self.authors
    }

    pub fn unsigned(&self) -> Arc<VectorStorage> {
        Arc::clone(&self.unsigned)
    }

    /// Makes it that of this snapshot. Each commit costs a look at all doubtful records, which may be
    /// put off if `may_lag`.
    pub fn update(&mut self, now: &Snapshot, may_lag: bool) -> Result<()> {
        let storage = now.storage(&ALL_TIMES)?;
        let total = storage.aggregate(0..storage.size()?)?;
        let commit = Some(now.commit_id());
        let mut is_sound = true;
        if self.rechecked_in != commit && !(may_lag && Instant::now() < self.next_recheck) {
            is_sound = self.recheck(now)?;
            self.rechecked_in = commit;
        }
        if is_sound && self.checkpoints.last().map(|last| last.before) != Some(total) {
            self.take_new_records(now, storage, total)?;
            let unsigned = self.unsigned.aggregate(0..self.unsigned.size()?)?;
            is_sound = self.authors.total() + unsigned == total;
        }
        // Records have gone or moved, as only a mirror makes them.
        if !is_sound {
            *self = Self::new();
            self.take_new_records(now, now.storage(&ALL_TIMES)?, total)?;
            self.rechecked_in = commit;
        }
        Ok(())
    }

    /// Makes the next update look for records that have gained their event.
    pub fn expect_completed(&mut self) {
        self.next_recheck = Instant::now();
    }

    fn take_new_records<'txn>(
        &mut self,
        now: &Snapshot<'txn>,
        storage: AelmdbStorage<'txn>,
        total: Aggregate,
    ) -> Result<()> {
        let mut pass = Pass {
            now,
            storage,
            known: &self.doubtful,
            checkpoints: vec![self.checkpoints[0]],
            found: Found::default(),
        };
        pass.revisit(&self.checkpoints, Aggregate::default(), total)?;
        let found = pass.found;
        self.checkpoints = pass.checkpoints;
        self.take(found, false);
        Ok(())
    }

    /// A record that gains its event changes no aggregate, so each must be looked at again. Returns
    /// whether all are still there.
    fn recheck(&mut self, now: &Snapshot) -> Result<bool> {
        let (start, mut found, mut changed) = (Instant::now(), Found::default(), Vec::new());
        for (&record, &label) in &self.doubtful {
            let Some(event) = now.get(record.id())?.filter(|e| e.record() == record) else {
                return Ok(false);
            };
            let reading = Reading::of(&event);
            if reading.label != label || reading.is_intact {
                // Mostly a repaired event stays where the index has it.
                changed.push((record, label.filter(|_| reading.label != label)));
                found.push(record, reading);
            }
        }
        let each = start.elapsed().div_f64(self.doubtful.len().max(1) as f64);
        for (record, wrong_label) in &changed {
            self.doubtful.remove(record);
            wrong_label.inspect(|label| self.authors.remove(label, record));
        }
        self.take(found, !changed.is_empty());
        self.next_recheck = start + RECHECK_SPACING * each.mul_f64(self.doubtful.len() as f64);
        Ok(true)
    }

    fn take(&mut self, found: Found, has_changed: bool) {
        self.authors.add(found.signed);
        let has_changed = has_changed || found.doubtful.iter().any(|(_, label)| label.is_none());
        self.doubtful.extend(found.doubtful);
        if has_changed {
            let unsigned = self.doubtful.iter().filter(|(_, label)| label.is_none());
            self.unsigned = Arc::new(unsigned.map(|(&record, _)| record).collect());
        }
    }
}

/// What a payload tells.
struct Reading {
    label: Option<Label>,
    is_intact: bool,
}

impl Reading {
    fn of(event: &Event) -> Self {
        let signed = Signed::parse(event.payload()).ok();
        Self {
            label: signed.as_ref().map(|event| (event.pubkey, event.kind)),
            is_intact: signed.is_some_and(|event| event.check_id().is_ok()),
        }
    }
}

#[derive(Default)]
struct Found {
    signed: Additions,
    doubtful: Vec<(Record, Option<Label>)>,
}

impl Found {
    fn push(&mut self, record: Record, Reading { label, is_intact }: Reading) {
        label.inspect(|&label| self.signed.push(label, record));
        if !is_intact {
            self.doubtful.push((record, label));
        }
    }
}

/// Builds the next census from left to right.
struct Pass<'a, 'txn> {
    now: &'a Snapshot<'txn>,
    storage: AelmdbStorage<'txn>,
    /// These are left to the recheck.
    known: &'a BTreeMap<Record, Option<Label>>,
    checkpoints: Vec<Checkpoint>,
    found: Found,
}

impl Pass<'_, '_> {
    /// Covers the range from the first of the `old` checkpoints to the last. The aggregates before
    /// those two are now `start` and `end`.
    fn revisit(&mut self, old: &[Checkpoint], start: Aggregate, end: Aggregate) -> Result<()> {
        let (first, last) = (old[0], old[old.len() - 1]);
        if end - start == last.before - first.before {
            self.checkpoints
                .extend(old[1..].iter().map(|checkpoint| Checkpoint {
                    bound: checkpoint.bound,
                    before: start + (checkpoint.before - first.before),
                }));
            return Ok(());
        }
        if old.len() == 2 {
            return self.read(first.bound, last.bound, start, (end - start).count());
        }
        let (middle, mut before) = (old.len() / 2, [Aggregate::default()]);
        self.storage.rank_many(&[old[middle].bound], &mut before)?;
        self.revisit(&old[..=middle], start, before[0])?;
        self.revisit(&old[middle..], before[0], end)
    }

    fn read(&mut self, lower: Bound, upper: Bound, mut before: Aggregate, len: u64) -> Result<()> {
        // Equal stretches leave each some room to grow before it is cut again.
        let stretch = len.div_ceil(len.div_ceil(STRETCH).max(1)).max(1);
        for (index, event) in (0..).zip(self.now.between(&lower, &upper)?) {
            let event = event?;
            if index > 0 && index % stretch == 0 {
                let bound = event.record().into();
                self.checkpoints.push(Checkpoint { bound, before });
            }
            before += Aggregate::of(event.record().id());
            if !self.known.contains_key(&event.record()) {
                self.found.push(event.record(), Reading::of(&event));
            }
        }
        let bound = upper;
        self.checkpoints.push(Checkpoint { bound, before });
        Ok(())
    }
}
