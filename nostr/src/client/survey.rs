//! Finds all differences with a relay, and proves that they are all.
//!
//! A relay may silently list only its newest events. So each listing is followed by one that ends
//! at its oldest second, until one shows nothing new. That fails only at a second that fills a
//! listing by itself.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use aelmdb_events::ALL_TIMES;
use aelmdb_negentropy::{Id, Record};

use super::auth::unix_time;
use super::listing::{Halting, Lister, Listing};
use super::ours::Ours;
use super::split::split;
use crate::error::Error;
use crate::filter::Filter;

/// A relay that needs more ranges than this has another trouble than their size.
const MAX_SPLITS: u32 = 100_000;

/// Each listing reports all our older records as lacking. So under a cap, a range gets no more of
/// them than would fill this many listings.
const LISTINGS_PER_RANGE: u64 = 16;

/// The ids of an uncut listing lie so close together less often than this.
const UNLIKELY: f64 = 1e-6;

#[derive(Default)]
pub struct Found {
    /// In order.
    pub have: Vec<Record>,
    /// Roughly from the oldest on.
    pub need: Vec<Id>,
    /// In order, the seconds in which the relay may have more events than it lists.
    pub crowded_seconds: Vec<u64>,
    /// Whether both sides have an event in common.
    pub shares_any: bool,
}

/// A range of time that is yet to be listed.
struct Task {
    times: RangeInclusive<u64>,
    /// The listing that has covered it before, unless that was cut.
    checks: Option<Earlier>,
}

struct Earlier {
    len: u64,
    /// How many of our records in the task's times it lacked.
    have: usize,
}

/// What is left of a range after its listing.
enum Rest {
    Nothing,
    UpTo(u64),
    /// The times of the listed events are unknown.
    InParts,
}

struct Survey<'a> {
    lister: &'a mut dyn Lister,
    filter: &'a Filter,
    ours: &'a Ours<'a>,
    /// The newest is last.
    tasks: Vec<Task>,
    /// No cap is lower than this.
    longest: u64,
    /// A listing has left out events that a later one showed.
    is_capped: bool,
    splits: u32,
    needed: HashSet<Id>,
    /// Its lists run from the newest back.
    found: Found,
}

pub fn survey(lister: &mut dyn Lister, filter: &Filter, ours: &Ours) -> Halting<Found> {
    let mut survey = Survey {
        lister,
        filter,
        ours,
        tasks: Vec::new(),
        longest: 0,
        is_capped: false,
        splits: 0,
        needed: HashSet::new(),
        found: Found::default(),
    };
    survey.plan([filter.times()]);
    while let Some(task) = survey.tasks.pop() {
        survey.carry_out(task)?;
    }
    let mut found = survey.found;
    found.have.reverse();
    found.need.reverse();
    found.crowded_seconds.reverse();
    Ok(found)
}

impl Survey<'_> {
    fn plan(&mut self, oldest_first: impl IntoIterator<Item = RangeInclusive<u64>>) {
        let task = |times| Task {
            times,
            checks: None,
        };
        self.tasks.extend(oldest_first.into_iter().map(task));
    }

    fn carry_out(&mut self, Task { times, checks }: Task) -> Halting<()> {
        let (start, end) = times.clone().into_inner();
        if self.is_capped
            && let Some(cut) = (self.ours).time_before(LISTINGS_PER_RANGE * self.longest, &times)?
            && cut > start
        {
            self.plan([start..=cut - 1, cut..=end]);
            return Ok(());
        }
        let filter = self.filter.within(&times);
        // The newest events of each part are not the newest of the whole.
        let can_split = filter.limit.is_none() && start < end && self.splits < MAX_SPLITS;
        let Some(mut listing) = self.lister.list(&filter, self.ours, can_split)? else {
            self.split(times);
            return Ok(());
        };
        self.longest = self.longest.max(listing.len);
        self.found.shares_any |= listing.len > listing.need.len() as u64;
        let known = self.found.need.len();
        let new = listing.need.iter().filter(|&&id| self.needed.insert(id));
        self.found.need.extend(new.rev());

        if let Some(earlier) = &checks
            && (self.found.need.len() > known || listing.have.len() < earlier.have)
        {
            self.is_capped = true;
            self.lister.note_cap(&filter)?;
        }
        let confirms = checks.is_some_and(|earlier| !self.is_capped && listing.len < earlier.len);
        let rest = match confirms || listing.len == 0 || listing.meets_limit {
            true => Rest::Nothing,
            false => self.rest(&filter, &mut listing)?,
        };
        let settled = match rest {
            Rest::Nothing => &listing.have[..],
            Rest::UpTo(end) => {
                let have = (listing.have).partition_point(|record| record.timestamp() <= end);
                let len = listing.len;
                self.tasks.push(Task {
                    times: start..=end,
                    checks: Some(Earlier { len, have }),
                });
                &listing.have[have..]
            }
            Rest::InParts if can_split => {
                self.split(times);
                &[]
            }
            Rest::InParts => {
                // A cap can't be ruled out.
                self.lister.note_cap(&filter)?;
                let failure = "the relay lists events without end, and does not send them";
                return Err(Error::Incomplete(failure.into()).into());
            }
        };
        self.found.have.extend(settled.iter().rev());
        Ok(())
    }

    fn split(&mut self, times: RangeInclusive<u64>) {
        self.splits += 1;
        self.plan(split(times, unix_time()));
    }

    fn rest(&mut self, filter: &Filter, listing: &mut Listing) -> Halting<Rest> {
        self.lister.date(filter, listing)?;
        let times = filter.times();
        Ok(if listing.span.start() == listing.span.end() {
            self.rest_before_second(times, listing)?
        } else if listing.oldest_by < *times.end() {
            Rest::UpTo(listing.oldest_by)
        } else if listing.len < self.longest {
            Rest::Nothing
        } else {
            Rest::InParts
        })
    }

    /// For a listing whose events share one second, which no range of time can divide.
    fn rest_before_second(
        &mut self,
        times: RangeInclusive<u64>,
        listing: &Listing,
    ) -> Halting<Rest> {
        let (start, end) = times.clone().into_inner();
        let (second, len) = (listing.oldest_by, listing.len);
        // Whether the relay lists no more when it may choose from all times.
        let mut is_most = len >= self.longest;
        if is_most && times != ALL_TIMES {
            let listed = self
                .lister
                .count(&self.filter.timeless(), len as usize + 1)?;
            self.longest = self.longest.max(listed.unwrap_or(0));
            is_most = listed.map_or(self.is_capped, |listed| listed <= len);
        }
        if len < self.longest && !self.is_capped {
            return Ok(Rest::Nothing);
        }
        let has_older = self.has_any(start, Some(second))?;
        let is_crowded = has_older == Some(true)
            || len >= self.longest && self.looks_cut(listing)?
            || is_most
                && (self.is_capped
                    || self.has_any(0, Some(start))? == Some(true)
                    || self.has_any(end.saturating_add(1), None)? == Some(true));
        self.found
            .crowded_seconds
            .extend(is_crowded.then_some(second));
        Ok(match has_older {
            Some(false) => Rest::Nothing,
            _ => Rest::UpTo(second - 1),
        })
    }

    /// Whether an event from `start` on and before `end` meets the filter's other conditions, if the
    /// relay tells.
    fn has_any(&mut self, start: u64, end: Option<u64>) -> Halting<Option<bool>> {
        if start >= end.unwrap_or(u64::MAX) {
            return Ok(Some(false));
        }
        let times = start..=end.map_or(u64::MAX, |end| end - 1);
        let count = (self.lister).count(&self.filter.timeless().within(&times), 1)?;
        Ok(count.map(|count| count > 0))
    }

    /// A cap breaks ties by id, so the ids that it leaves of one second lie close together. If that
    /// second is all that the relay has, nothing else can show the cap.
    fn looks_cut(&self, listing: &Listing) -> Halting<bool> {
        let ours = self.ours.records(&listing.span)?;
        let shared = ours
            .iter()
            .filter(|r| listing.have.binary_search(r).is_err());
        let ids = shared.map(Record::id).chain(&listing.need);
        let places = ids.map(|id| f64::from(u16::from_be_bytes([id[0], id[1]])) / 65536.0);
        let (low, high) = places.fold((1.0, 0.0), |(low, high), x| (x.min(low), x.max(high)));
        let (count, spread) = (listing.len as f64, high - low + 1.0 / 65536.0);
        // Proof of work brings ids together too, and a few such events may well share a second.
        Ok(listing.len >= 5 && count * spread.powf(count - 1.0) < UNLIKELY)
    }
}
