//! Finds the signed events of a store that match a filter.

use std::cmp::Reverse;

use aelmdb_events::{Event, Result, Snapshot};
use aelmdb_negentropy::{Bound, Record};
use memchr::memmem::Finder;

use crate::filter::Filter;
use crate::signed::{Signed, is_intact};

/// A step examines this many records, so that no snapshot is held for long.
pub const STEP: usize = 4096;

/// Searching an event's text for up to so many authors is quicker than parsing it.
const FEW_AUTHORS: usize = 8;

/// One pass over a filter's time range, from the newest record back.
pub struct Scan<'f> {
    filter: &'f Filter,
    checks_ids: bool,
    /// Texts to search for before parsing. Unless the list is empty, each match contains one.
    clues: Vec<Finder<'static>>,
    /// The records before this bound are still to be examined.
    next: Option<Bound>,
    found: Vec<Record>,
    examined: u64,
}

impl<'f> Scan<'f> {
    pub fn new(filter: &'f Filter) -> Self {
        let times = filter.times();
        let can_match = !times.is_empty() && filter.limit != Some(0);
        Self {
            filter,
            checks_ids: false,
            clues: clues(filter),
            next: can_match.then(|| Bound::at(times.end().saturating_add(1))),
            found: Vec::new(),
            examined: 0,
        }
    }

    /// Leaves out the events whose id is not their hash.
    pub fn checking_ids(self) -> Self {
        Self {
            checks_ids: true,
            ..self
        }
    }

    pub fn is_done(&self) -> bool {
        self.next.is_none()
    }

    pub fn examined(&self) -> u64 {
        self.examined
    }

    pub fn found(&self) -> usize {
        self.found.len()
    }

    /// The bounds of the records that are still to be examined.
    pub fn unexamined(&self) -> (Bound, Bound) {
        let lower = Bound::at(*self.filter.times().start());
        (lower, self.next.unwrap_or(lower))
    }

    pub fn step(&mut self, now: &Snapshot) -> Result<()> {
        let (lower, upper) = self.unexamined();
        self.next = None;
        if let Some(ids) = &self.filter.ids {
            for id in ids {
                let event = now.get(&id.0)?.filter(|event| self.is_match(event));
                self.found.extend(event.map(|event| event.record()));
            }
        } else {
            for (count, event) in (1..=STEP).zip(now.between(&lower, &upper)?.rev()) {
                let event = event?;
                if self.is_past_limit(&event.record()) {
                    break;
                }
                self.note(event.record(), self.is_match(&event), count);
            }
        }
        self.apply_limit();
        Ok(())
    }

    /// A step through the last [`STEP`] unexamined records of the filter's authors and kinds, from
    /// the last back. Their events are read only if the filter has tags.
    pub fn step_through(&mut self, now: &Snapshot, by_authors: &[Record]) -> Result<()> {
        self.next = None;
        let all_match = self.filter.tags.is_empty();
        for (count, &record) in (1..).zip(by_authors) {
            if self.is_past_limit(&record) {
                break;
            }
            let is_match = all_match || now.get(record.id())?.is_some_and(|e| self.is_match(&e));
            self.note(record, is_match, count);
        }
        self.apply_limit();
        Ok(())
    }

    /// The matches, in no particular order.
    pub fn finish(self) -> Vec<Record> {
        self.found
    }

    fn is_match(&self, event: &Event) -> bool {
        let is_in_text = |clue: &Finder| clue.find(event.payload()).is_some();
        let may_match = self.clues.is_empty() || self.clues.iter().any(is_in_text);
        may_match
            && Signed::parse(event.payload()).is_ok_and(|event| self.filter.matches(&event))
            && (!self.checks_ids || is_intact(event.payload()))
    }

    /// `count` is the record's place in its step.
    fn note(&mut self, record: Record, is_match: bool, count: usize) {
        self.found.extend(is_match.then_some(record));
        self.examined += 1;
        if count == STEP {
            self.next = Some(record.into());
        }
    }

    fn apply_limit(&mut self) {
        if let Some(limit) = self.filter.limit.filter(|&limit| limit < self.found.len()) {
            sort_newest_first(&mut self.found);
            self.found.truncate(limit);
        }
    }

    /// A limit prefers lower ids among equal times, and the scan meets those last. So it stops
    /// only at a record that is older than the last match within the limit.
    fn is_past_limit(&self, record: &Record) -> bool {
        let last = self.filter.limit.and_then(|n| self.found.get(n - 1));
        last.is_some_and(|last| record.timestamp() < last.timestamp())
    }
}

fn clues(filter: &Filter) -> Vec<Finder<'static>> {
    let Some(authors) = filter
        .authors
        .as_ref()
        .filter(|all| all.len() <= FEW_AUTHORS)
    else {
        return Vec::new();
    };
    let authors = authors.iter().map(|author| const_hex::encode(author.0));
    // JSON may also spell a hex digit as an escape, which starts in one of two ways.
    let texts = authors.chain([r"\u003", r"\u006"].map(String::from));
    texts.map(|text| Finder::new(&text).into_owned()).collect()
}

/// The order in which NIP-01 applies a limit and sends events.
pub fn sort_newest_first(records: &mut [Record]) {
    records.sort_unstable_by_key(|record| (Reverse(record.timestamp()), *record.id()));
}
