//! The rounds of queries that narrow the differences of all databases down to records.

use aelmdb::rsos::Secret;

use super::cuts::Split;
use super::merge::Merge;
use super::side::{Pen, Proof, Side};
use super::sink::Sink;
use super::task::{Task, list_if_heavy, query_for};
use crate::error::describe;
use crate::index::Index;
use crate::link::Link;
use crate::message::{
    self, END, MAX_HASHES, MAX_LONG_LIST, MAX_QUERIES, Query, QueryKind, QueryPosition,
};
use crate::span::Span;
use crate::{Error, Result};

/// The parts that one round may ask for. It bounds the spans that wait, and so the memory.
const PARTS_PER_ROUND: usize = 1 << 16;
/// Halving 2^64 records takes no more splits, so only a source that lies needs them.
const MAX_DEPTH: u8 = 64;

pub(super) struct Comparison<'a, 'link, 'txn, S> {
    link: &'a mut Link<'link>,
    sink: &'a mut S,
    secret: Secret,
    width: usize,
    sides: Vec<Side<'a, 'txn>>,
    /// How many of the sides the sink has entered. All but the last of those it has left again.
    entered: usize,
}

impl<'a, 'link, 'txn, S: Sink> Comparison<'a, 'link, 'txn, S> {
    pub(super) fn new(
        link: &'a mut Link<'link>,
        sink: &'a mut S,
        secret: Secret,
        width: usize,
        sides: Vec<Side<'a, 'txn>>,
    ) -> Self {
        Comparison {
            link,
            sink,
            secret,
            width,
            sides,
            entered: 0,
        }
    }

    /// Returns the catalogue's databases whose old records lie in another order. If there are any,
    /// the sink has to start again.
    pub(super) fn run(mut self) -> Result<Vec<usize>> {
        for side in self.sides.iter_mut().filter(|side| side.total == side.goal) {
            side.pass_to(None)?;
        }
        if !self.reordered().is_empty() {
            return Ok(self.reordered());
        }
        self.exchange()?;
        Ok(if S::CAN_START_AGAIN {
            self.reordered()
        } else {
            Vec::new()
        })
    }

    fn reordered(&self) -> Vec<usize> {
        let has_failed = |side: &&Side<'_, '_>| matches!(side.plan.proof, Proof::Failed);
        let failed = self.sides.iter().filter(has_failed);
        failed.map(|side| side.database).collect()
    }

    fn exchange(&mut self) -> Result<()> {
        // The first task is at the end.
        let mut tasks = Vec::new();
        for (i, side) in self.sides.iter_mut().enumerate().rev() {
            let span = Span::whole(side.total, side.goal);
            if side.index.is_none() && !S::NEEDS_RECORDS {
                let added = &mut self.link.summary.added;
                *added = added.saturating_add(side.goal.rank);
                side.total = side.goal;
            } else if span.differs(u128::MAX) && span.new_len() > 0 {
                tasks.push(Task {
                    side: i,
                    span,
                    depth: 0,
                    is_whole: false,
                    is_sparse: false,
                });
            }
        }
        while !tasks.is_empty() {
            let asked = self.ask(&mut tasks)?;
            let later = tasks.len();
            self.read_answers(asked, &mut tasks)?;
            tasks[later..].reverse();
        }
        self.enter_up_to(self.sides.len())
    }

    /// Takes as many of the first tasks as one round allows, and sends their queries.
    fn ask(&mut self, tasks: &mut Vec<Task>) -> Result<Vec<(Task, Option<QueryKind>)>> {
        message::begin_queries(self.link, self.width)?;
        // Wide splits save rounds while few ranges differ, and narrow ones bytes when many do.
        let most_parts = (512 / tasks.len()).clamp(10, 32);
        let (mut asked, mut position) = (Vec::new(), QueryPosition::default());
        let (mut all_parts, mut all_hashes, mut list) = (0, 0, Vec::new());
        while asked.len() < MAX_QUERIES
            && all_parts < PARTS_PER_ROUND
            && all_hashes + MAX_LONG_LIST <= MAX_HASHES
            && let Some(task) = tasks.pop()
        {
            let side = &mut self.sides[task.side];
            let mut kind = query_for(task, most_parts, side.plan);
            if let (0, Some(index)) = (all_parts, &mut side.index) {
                kind = list_if_heavy(kind, task, index);
            }
            match kind {
                QueryKind::Split { parts, .. } => all_parts += parts,
                QueryKind::Edit { hashes, .. } if all_parts == 0 => all_hashes += hashes,
                // Differences go to the sink in order, so this one waits for the splits before it.
                _ => {
                    asked.push((task, None));
                    continue;
                }
            }
            let query = Query {
                database: side.database,
                ranks: task.span.new_ranks(),
                kind,
            };
            list.clear();
            if let (QueryKind::Edit { hashes: 1.., .. }, Some(index)) = (kind, &mut side.index)
                && let Err(error) = list_digests(index, task.span, &mut list)
            {
                // The run may go on after a repair, so the exchange has to end in order.
                self.end_queries()?;
                self.link.begin_message()?;
                return Err(error);
            }
            position.write(self.link, &query)?;
            for &digest in &list {
                self.link.put_hash(digest, query.width(self.width))?;
            }
            asked.push((task, Some(kind)));
            self.leave_unless_next(task, tasks.last());
        }
        self.end_queries()?;
        Ok(asked)
    }

    fn end_queries(&mut self) -> Result<()> {
        self.link.put_number(END)?;
        self.link.end_message()
    }

    /// Adds the tasks that remain of this round, in order.
    fn read_answers(
        &mut self,
        asked: Vec<(Task, Option<QueryKind>)>,
        remaining: &mut Vec<Task>,
    ) -> Result<()> {
        self.link.summary.rounds += 1;
        self.link.begin_message()?;
        let mut asked = asked.into_iter().peekable();
        while let Some((task, kind)) = asked.next() {
            match kind {
                Some(QueryKind::Split {
                    parts,
                    ignores_order,
                }) => self.narrow(task, parts, ignores_order, remaining)?,
                Some(QueryKind::Edit { hashes, .. }) => self.merge(task, hashes as u64)?,
                _ => remaining.push(task),
            }
            self.leave_unless_next(task, asked.peek().map(|(next, _)| next));
        }
        self.link.expect_end()
    }

    fn leave_unless_next(&mut self, task: Task, next: Option<&Task>) {
        if let Some(index) = &mut self.sides[task.side].index
            && next.is_none_or(|next| next.side != task.side)
        {
            index.reader().rewind();
        }
    }

    fn narrow(
        &mut self,
        task: Task,
        parts: usize,
        has_landmarks: bool,
        remaining: &mut Vec<Task>,
    ) -> Result<()> {
        if task.depth == MAX_DEPTH {
            return Err(Error::protocol("its splits make no progress"));
        }
        let side = &mut self.sides[task.side];
        let split = Split {
            link: self.link,
            index: (side.index.as_mut()).expect("only a span with old records is split"),
            span: task.span,
            parts,
            width: self.width,
        };
        let mut found = Vec::new();
        if has_landmarks {
            split.at_landmarks(&mut found)?;
        } else if !side.plan.ignores_order {
            split.at_bounds(&mut found)?;
        } else if !split.at_proven_bounds(&mut found)? {
            side.plan.tries_bounds = false;
        }
        let differing: u64 = found.iter().map(Span::new_len).sum();
        remaining.extend(found.into_iter().map(|span| Task {
            side: task.side,
            span,
            depth: task.depth + 1,
            is_whole: has_landmarks
                && (span.new_len() == task.span.new_len() || task.depth + 2 >= MAX_DEPTH),
            is_sparse: differing <= task.span.new_len() / 2,
        }));
        Ok(())
    }

    fn merge(&mut self, task: Task, listed: u64) -> Result<()> {
        self.enter_up_to(task.side)?;
        let side = &mut self.sides[task.side];
        side.pass_to(Some(task.span))?;
        let (plan, name) = (side.plan, side.pair.name);
        let pen = Pen::new(side, self.sink, self.secret, task.span);
        let merge = Merge::new(self.link, pen, task.span);
        if plan.ignores_order {
            return merge.splice(listed);
        }
        merge.edit(listed).map_err(|error| match error {
            // The engine refuses what a wrong guess has put among another key's duplicates.
            Error::Unsupported(_) if plan.is_hopeful => Error::Order(describe(name.as_deref())),
            error => error,
        })
    }

    /// Takes the sink to a side, through all before it. One past the last side ends the last.
    fn enter_up_to(&mut self, target: usize) -> Result<()> {
        while self.entered <= target {
            if let Some(side) = self.entered.checked_sub(1).map(|i| &mut self.sides[i]) {
                if !S::checks_sum(&side.pair) && side.total != side.goal {
                    return Err(side.mismatch());
                }
                let is_weighed = matches!(side.plan.proof, Proof::Weights { .. });
                self.sink.leave(&side.pair, side.goal, is_weighed)?;
                side.pass_to(None)?;
                self.link.summary.left_order |= side.has_left_order;
                let had_records = side.pair.old.is_some_and(|old| old.entry.records > 0);
                self.link.summary.emptied += u64::from(had_records && side.goal.rank == 0);
            }
            if let Some(Side { pair, index, .. }) = self.sides.get(self.entered) {
                self.link.summary.databases += u64::from(!pair.survives());
                if let (Some(old), None) = (pair.old, index) {
                    self.link.summary.removed += old.entry.records;
                }
                self.sink.enter(pair)?;
            }
            self.entered += 1;
        }
        Ok(())
    }
}

fn list_digests(index: &mut Index<'_>, span: Span, list: &mut Vec<u128>) -> Result<()> {
    index.read_from(span.old_ranks().start)?;
    for rank in span.old_ranks() {
        let record = index.reader().expect_next()?;
        list.push(index.digest(rank, record)?);
    }
    Ok(())
}
