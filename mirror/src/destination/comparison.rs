//! The rounds of queries that narrow the differences of all databases down to records.

use aelmdb::rsos::Secret;

use super::merge::{Merge, Side};
use super::sink::{Pair, Sink};
use crate::digests::{Cut, Point};
use crate::error::describe;
use crate::index::Index;
use crate::link::Link;
use crate::message::{
    self, END, MAX_HASHES, MAX_KEY, MAX_LIST, MAX_QUERIES, QUERIES, Query, QueryKind, QueryPosition,
};
use crate::span::{Span, mask, parts_for};
use crate::{Error, Result};

/// Up to this many of the source's records, a list of hashes is cheaper than another split.
const LIST_LIMIT: u64 = 64;
/// The parts that one round may ask for. It bounds the spans that wait, and so the memory.
const PARTS_PER_ROUND: usize = 1 << 16;
/// Halving 2^64 records takes no more splits, so only a source that lies needs them.
const MAX_DEPTH: u8 = 64;

/// A span that differs.
#[derive(Clone, Copy)]
struct Task {
    side: usize,
    span: Span,
    /// How many splits led to it.
    depth: u8,
}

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
    /// `indexes` has one for each comparable pair, and `totals` one for each pair with a source.
    pub(super) fn new(
        link: &'a mut Link<'link>,
        sink: &'a mut S,
        secret: Secret,
        width: usize,
        pairs: Vec<Pair<'a>>,
        indexes: Vec<Option<Index<'txn>>>,
        totals: &[Point],
    ) -> Self {
        let mut totals = totals.iter().copied().enumerate();
        let side = |(pair, index): (Pair<'a>, Option<Index<'txn>>)| {
            let (database, goal) = pair.new.and_then(|_| totals.next()).unwrap_or_default();
            Side {
                total: index.as_ref().map(|index| index.total).unwrap_or_default(),
                pair,
                index,
                database,
                goal,
            }
        };
        Comparison {
            link,
            sink,
            secret,
            width,
            sides: pairs.into_iter().zip(indexes).map(side).collect(),
            entered: 0,
        }
    }

    pub(super) fn run(mut self) -> Result<()> {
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
        self.link.put_number(QUERIES)?;
        message::write_counts(self.link)?;
        self.link.put_number(self.width as u64)?;
        // Wide splits save rounds while few ranges differ, and narrow ones bytes when many do.
        let most_parts = (512 / tasks.len()).clamp(10, 32);
        let (mut asked, mut position) = (Vec::new(), QueryPosition::default());
        let (mut all_parts, mut all_hashes, mut list) = (0, 0, Vec::new());
        while asked.len() < MAX_QUERIES
            && all_parts < PARTS_PER_ROUND
            && all_hashes + MAX_LIST <= MAX_HASHES
            && let Some(task) = tasks.pop()
        {
            let kind = query_for(task.span, most_parts);
            match kind {
                QueryKind::Split { parts } => all_parts += parts,
                // Differences go to the sink in order, so this one waits for the splits before it.
                QueryKind::Edit { .. } if all_parts > 0 => {
                    asked.push((task, None));
                    continue;
                }
                QueryKind::Edit { hashes } => all_hashes += hashes,
            }
            let side = &mut self.sides[task.side];
            let query = Query {
                database: side.database,
                ranks: task.span.new_ranks(),
                kind,
            };
            list.clear();
            if let (QueryKind::Edit { hashes: 1.. }, Some(index)) = (kind, &mut side.index)
                && let Err(error) = list_digests(index, task.span, &mut list)
            {
                // The run may go on after a repair, so the exchange has to end in order.
                self.end_queries()?;
                self.link.begin_message()?;
                return Err(error);
            }
            position.write(self.link, &query)?;
            for &digest in &list {
                self.link.put_hash(digest, self.width)?;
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
                None => remaining.push(task),
                Some(QueryKind::Split { parts }) => self.narrow(task, parts, remaining)?,
                Some(QueryKind::Edit { hashes }) => {
                    self.enter_up_to(task.side)?;
                    let side = &mut self.sides[task.side];
                    Merge::new(self.link, self.sink, self.secret, side, task.span)?.run(hashes)?;
                }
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

    fn narrow(&mut self, task: Task, parts: usize, remaining: &mut Vec<Task>) -> Result<()> {
        let index = self.sides[task.side].index.as_mut();
        let index = index.expect("only a span with old records is split");
        let count = self.link.number_up_to(2 * parts - 1, "cuts")?;
        if count == 0 || task.depth == MAX_DEPTH {
            return Err(Error::protocol("its splits make no progress"));
        }
        let ranks = task.span.new_ranks();
        let (mut rank, mut key) = (ranks.start, Vec::new());
        // All keys and values lie in one buffer; each cut notes where its own begin and end.
        let (mut bytes, mut places) = (Vec::new(), Vec::with_capacity(count));
        for _ in 0..count {
            let step = self.link.number()?;
            rank = rank.saturating_add(step);
            if step == 0 || rank >= ranks.end {
                return Err(Error::protocol("a cut lies outside its range"));
            }
            let shared = self.link.number_up_to(MAX_KEY, "bytes of a key")?;
            message::read_key(self.link, shared, &mut key)?;
            let start = bytes.len();
            bytes.extend_from_slice(&key);
            if index.order().has_duplicates() {
                let len = self.link.number_up_to(MAX_KEY, "bytes of a duplicate")?;
                self.link.append(len, &mut bytes)?;
            }
            let sum = self.link.hash(self.width)?;
            places.push((start..bytes.len(), key.len(), Point { rank, sum }));
        }
        let cut = |(place, key_len, point)| Cut {
            bound: <[u8]>::split_at(&bytes[place], key_len),
            point,
        };
        let cuts: Vec<_> = places.into_iter().map(cut).collect();
        let depth = task.depth + 1;
        let mut add = |span| {
            remaining.push(Task {
                span,
                depth,
                ..task
            })
        };
        task.span.narrow(&cuts, index, mask(self.width), &mut add)
    }

    /// Takes the sink to a side, through all before it. One past the last side ends the last.
    fn enter_up_to(&mut self, target: usize) -> Result<()> {
        while self.entered <= target {
            if let Some(side) = self.entered.checked_sub(1).map(|i| &self.sides[i]) {
                if !S::checks_sum(&side.pair) && side.total != side.goal {
                    return Err(Error::Mismatch(describe(side.pair.name.as_deref())));
                }
                self.sink.leave(&side.pair, side.goal)?;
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

fn query_for(span: Span, most_parts: usize) -> QueryKind {
    let parts = match (span.old_len(), span.new_len()) {
        (old, new) if old == 0 || (new <= LIST_LIMIT && old <= MAX_LIST as u64) => {
            return QueryKind::Edit {
                hashes: old as usize,
            };
        }
        (_, 1) => return QueryKind::Edit { hashes: 0 },
        // Most of our records have gone. Cutting at each of the source's finds the few that stay.
        (_, new @ ..=LIST_LIMIT) => new as usize,
        (_, new) => parts_for(new, most_parts),
    };
    QueryKind::Split { parts }
}
