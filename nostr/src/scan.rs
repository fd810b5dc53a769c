//! Finds the signed events of a store that match a filter.

use std::cmp::Reverse;

use aelmdb_events::{Event, Result, Snapshot};
use aelmdb_negentropy::{Bound, Record};
use memchr::memmem::Finder;

use crate::filter::Filter;
use crate::signed::{Signed, is_intact};

/// A step examines this many records, so that no snapshot is held for long.
const STEP: usize = 4096;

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

    pub fn step(&mut self, now: &Snapshot) -> Result<()> {
        let Some(upper) = self.next.take() else {
            return Ok(());
        };
        if let Some(ids) = &self.filter.ids {
            for id in ids {
                now.get(&id.0)?.inspect(|event| self.examine(event));
            }
        } else {
            let lower = Bound::at(*self.filter.times().start());
            for (count, event) in (1..=STEP).zip(now.between(&lower, &upper)?.rev()) {
                let event = event?;
                if self.is_past_limit(&event.record()) {
                    break;
                }
                self.examine(&event);
                self.examined += 1;
                if count == STEP {
                    self.next = Some(event.record().into());
                }
            }
        }
        if let Some(limit) = self.filter.limit.filter(|&limit| limit < self.found.len()) {
            sort_newest_first(&mut self.found);
            self.found.truncate(limit);
        }
        Ok(())
    }

    /// The matches, in no particular order.
    pub fn finish(self) -> Vec<Record> {
        self.found
    }

    fn examine(&mut self, event: &Event) {
        let is_in_text = |clue: &Finder| clue.find(event.payload()).is_some();
        let may_match = self.clues.is_empty() || self.clues.iter().any(is_in_text);
        if may_match
            && Signed::parse(event.payload()).is_ok_and(|event| self.filter.matches(&event))
            && (!self.checks_ids || is_intact(event.payload()))
        {
            self.found.push(event.record());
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
