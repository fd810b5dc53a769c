//! When the events of a reconciliation were made. Negentropy tells that of our own records, but of
//! the relay's only a range.

use std::collections::BTreeMap;
use std::iter;
use std::ops::RangeInclusive;

use aelmdb_negentropy::{Differences, Id, Record, Result, Storage};

use super::listing::Listing;
use super::relay::Relay;
use super::request::{Ending, request};
use crate::error;
use crate::filter::Filter;
use crate::signed::{LowerHex, Signed};

/// A reconciliation's listing, with the times that it shows by itself.
///
/// `ours` is our set at its end. Up to `gained` of those records were not compared, since another
/// writer has added them meanwhile.
pub fn listing(
    found: Differences,
    filter: &Filter,
    ours: &dyn Storage,
    gained: u64,
) -> Result<(Listing, Undated)> {
    let mut have = found.have().to_vec();
    have.sort_unstable();
    let mut needs = Vec::from_iter(found.need().filter(|need| !need.ids.is_empty()));
    needs.sort_by_key(|need| *need.lower.key());
    let need = Vec::from_iter(needs.iter().flat_map(|need| need.ids).copied());

    let (start, end) = filter.times().into_inner();
    let clamp = |time: u64| time.clamp(start, end.max(start));
    let ranges = needs.iter().map(|need| (need.lower, need.upper));
    let ranges = ranges.map(|(lower, upper)| clamp(lower.timestamp())..=clamp(upper.timestamp()));
    let shared = ours.size()?.saturating_sub(have.len() as u64);
    let time_of_shared = |rank| {
        let record = (rank < shared).then(|| select_shared(ours, &have, rank));
        record.transpose().map(|found| found.map(|r| r.timestamp()))
    };
    let undated = Undated {
        shared: (time_of_shared(0)?.zip(time_of_shared(shared.wrapping_sub(1))?))
            .map(|(oldest, newest)| oldest..=newest),
        need: ranges.clone().reduce(enclosing),
    };
    let span = undated.span().unwrap_or(end..=end);
    let certain = time_of_shared(gained)?.into_iter();
    let certain = certain.chain(ranges.map(|range| *range.end()));
    let len = (shared.saturating_sub(gained) + need.len() as u64).max(shared.min(1));
    let listing = Listing {
        oldest_by: certain.min().unwrap_or(*span.end()),
        meets_limit: filter.limit.is_some_and(|limit| len >= limit as u64),
        have,
        need,
        len,
        span,
    };
    Ok((listing, undated))
}

/// The times that enclose the two parts of a listing.
#[derive(Default)]
pub struct Undated {
    shared: Option<RangeInclusive<u64>>,
    need: Option<RangeInclusive<u64>>,
}

pub enum Dated {
    /// As far as there was a need.
    Done,
    /// The relay has sent no event to tell by.
    Withheld,
    /// It has listed an event outside the filter's times.
    Astray,
}

impl Undated {
    fn span(&self) -> Option<RangeInclusive<u64>> {
        self.shared
            .iter()
            .chain(&self.need)
            .cloned()
            .reduce(enclosing)
    }

    /// If the oldest event may be one that we lack, asks for that and for the newest.
    pub fn date(
        mut self,
        relay: &mut Relay,
        filter: &Filter,
        listing: &mut Listing,
    ) -> error::Result<Dated> {
        let (Some((start, end)), [first, .., last] | [first @ last]) = (
            (self.need.take()).map(RangeInclusive::into_inner),
            &listing.need[..],
        ) else {
            return Ok(Dated::Done);
        };
        if start >= listing.oldest_by {
            return Ok(Dated::Done);
        }
        let mut times = BTreeMap::new();
        ask(relay, filter, [first, last], &mut times)?;
        if !times.contains_key(first) && listing.need.len() > 2 {
            // The oldest may be private, and one soon after it serves nearly as well.
            let places = iter::successors(Some(1), |place| Some(2 * place));
            let ids = places.map_while(|place| listing.need.get(place));
            ask(relay, filter, ids, &mut times)?;
        }
        if !times.values().all(|time| filter.times().contains(time)) {
            return Ok(Dated::Astray);
        }
        let Some(&oldest) = times.values().min() else {
            return Ok(Dated::Withheld);
        };
        let start = if times.contains_key(first) {
            oldest
        } else {
            start
        };
        let newest = times.values().max().filter(|_| times.contains_key(last));
        self.need = Some(start..=*newest.unwrap_or(&end));
        listing.span = self.span().unwrap_or(start..=end);
        listing.oldest_by = listing.oldest_by.min(oldest);
        Ok(Dated::Done)
    }
}

/// Notes the times of those events that the relay sends.
fn ask<'a>(
    relay: &mut Relay,
    filter: &Filter,
    ids: impl IntoIterator<Item = &'a Id>,
    times: &mut BTreeMap<Id, u64>,
) -> error::Result<()> {
    let wanted = filter
        .timeless()
        .of_ids(ids.into_iter().copied().map(LowerHex).collect());
    let is_wanted = |event: &Signed| wanted.ids.iter().any(|ids| ids.contains(&event.id));
    let ignored = relay.ignored;
    loop {
        let ending = request(relay, &wanted, |json| {
            let event = Signed::parse(json.as_bytes()).ok().filter(is_wanted);
            let event = event.filter(|event| event.check_id().is_ok());
            Ok(event.is_some_and(|event| times.insert(event.id.0, event.created_at).is_none()))
        })?;
        match ending {
            Ending::Interrupted => {}
            Ending::Silent => return Err(relay.silent("REQ")),
            Ending::Complete | Ending::Refused(_) => break,
        }
    }
    // A pull asks for these events again, and counts then what is wrong with them.
    relay.ignored = ignored;
    Ok(())
}

/// The record of this rank among ours without those that only we have.
fn select_shared(ours: &dyn Storage, have: &[Record], rank: u64) -> Result<Record> {
    let (mut low, mut high) = (0, have.len());
    while low < high {
        let middle = low.midpoint(high);
        match ours.rank(&have[middle].into())? <= rank + middle as u64 {
            true => low = middle + 1,
            false => high = middle,
        }
    }
    ours.select(rank + low as u64)
}

fn enclosing(a: RangeInclusive<u64>, b: RangeInclusive<u64>) -> RangeInclusive<u64> {
    *a.start().min(b.start())..=*a.end().max(b.end())
}
