//! Knows which records of a store have no signed event, while other processes write to it.
//!
//! The aggregates count those records too, and a client must not be offered them. One pass finds
//! them at the start. It leaves checkpoints with the aggregate before each, so that later passes
//! read only the stretches whose aggregates have changed.

use std::sync::Arc;
use std::time::Instant;

use aelmdb_events::{ALL_TIMES, Result, Snapshot};
use aelmdb_negentropy::{AelmdbStorage, Aggregate, Bound, Record, Storage, VectorStorage};

use crate::signed::is_signed;

/// The most records between two checkpoints.
const STRETCH: u64 = 128;

/// A search for completed records waits this many times as long as the last one took.
const RECHECK_SPACING: u32 = 20;

#[derive(Clone, Copy)]
struct Checkpoint {
    bound: Bound,
    before: Aggregate,
}

pub struct Census {
    /// From the lowest bound to the highest.
    checkpoints: Vec<Checkpoint>,
    unsigned: Arc<VectorStorage>,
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
            unsigned: Arc::default(),
            next_recheck: Instant::now(),
        }
    }

    /// The records of this snapshot that have no signed event, or had none a moment ago.
    pub fn unsigned(&mut self, now: &Snapshot) -> Result<Arc<VectorStorage>> {
        let storage = now.storage(&ALL_TIMES)?;
        let total = storage.aggregate(0..storage.size()?)?;
        if self
            .checkpoints
            .last()
            .is_some_and(|last| last.before != total)
        {
            let mut pass = Pass {
                now,
                storage,
                known: self.unsigned.records(),
                checkpoints: vec![self.checkpoints[0]],
                unsigned: Vec::new(),
            };
            pass.revisit(&self.checkpoints, Aggregate::default(), total)?;
            let Pass {
                checkpoints,
                unsigned,
                ..
            } = pass;
            self.checkpoints = checkpoints;
            self.replace_unsigned(unsigned);
        }
        if !self.unsigned.records().is_empty() && Instant::now() >= self.next_recheck {
            self.recheck(now)?;
        }
        Ok(Arc::clone(&self.unsigned))
    }

    /// Makes the next call look for records that have gained their event.
    pub fn expect_completed(&mut self) {
        self.next_recheck = Instant::now();
    }

    /// A record that gains its event changes no aggregate, so each must be looked at again.
    fn recheck(&mut self, now: &Snapshot) -> Result<()> {
        let start = Instant::now();
        let mut unsigned = Vec::new();
        for record in self.unsigned.records() {
            if now
                .get(record.id())?
                .is_some_and(|event| !is_signed(event.payload()))
            {
                unsigned.push(*record);
            }
        }
        self.replace_unsigned(unsigned);
        self.next_recheck = start + RECHECK_SPACING * start.elapsed();
        Ok(())
    }

    fn replace_unsigned(&mut self, unsigned: Vec<Record>) {
        if unsigned != self.unsigned.records() {
            self.unsigned = Arc::new(unsigned.into());
        }
    }
}

/// Builds the next census from left to right.
struct Pass<'a, 'txn> {
    now: &'a Snapshot<'txn>,
    storage: AelmdbStorage<'txn>,
    known: &'a [Record],
    checkpoints: Vec<Checkpoint>,
    unsigned: Vec<Record>,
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
            let rank = |checkpoint: Checkpoint| {
                self.known
                    .partition_point(|r| r.key() < checkpoint.bound.key())
            };
            let unchanged = &self.known[rank(first)..rank(last)];
            self.unsigned.extend_from_slice(unchanged);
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
            if !is_signed(event.payload()) {
                self.unsigned.push(event.record());
            }
        }
        let bound = upper;
        self.checkpoints.push(Checkpoint { bound, before });
        Ok(())
    }
}
