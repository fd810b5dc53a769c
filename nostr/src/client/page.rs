//! Lists a relay's events by `REQ`, a page at a time. It costs every event, not just the differences.

use std::collections::{BTreeSet, HashSet};
use std::ops::RangeInclusive;
use std::{iter, mem};

use aelmdb_events::ALL_TIMES;
use aelmdb_negentropy::{Id, Record};

use super::listing::{Halting, Lister, Listing, SPARE};
use super::ours::Ours;
use super::pull::Batch;
use super::relay::Relay;
use super::request::{Ending, request};
use crate::error::Result;
use crate::filter::Filter;
use crate::signed::Signed;

/// Some relays refuse a higher limit, or take a lower one in its place.
const PAGE_LEN: usize = 500;
const LEAST_PAGE_LEN: usize = 10;

/// The most that many relays allow, and more than any has.
const HIGH_LIMITS: [usize; 2] = [5000, 1 << 30];

/// How often a long page may be interrupted before we take it to be the cause.
const TRIES: u32 = 4;

pub struct Pager<'a, 'r, 's> {
    relay: &'a mut Relay<'r>,
    /// Takes the events that we lack, so that a pull need not ask for them again.
    batch: Option<&'a mut Batch<'s>>,
    /// The events that it has taken for another filter.
    taken: &'a HashSet<Id>,
    page_len: usize,
    refused_limit: usize,
    /// The matches so far that a later page may repeat, and the number of the newer ones.
    listed: BTreeSet<Record>,
    newer: usize,
    /// The times of the first page.
    first_times: Option<RangeInclusive<u64>>,
    /// Some relays take `until` to be exclusive, against NIP-01. So we ask for a second more, until
    /// an event of that second shows that this one does not.
    until_slack: u64,
}

/// Events that have come for one request.
#[derive(Default)]
struct Page {
    /// All in the filter's times, whether or not they match otherwise.
    records: BTreeSet<Record>,
    /// Those that lie just outside take room too.
    len: usize,
    /// How far its newest event lies beyond the filter's times.
    overshoot: u64,
}

impl Page {
    fn span(&self) -> Option<RangeInclusive<u64>> {
        Some(self.records.first()?.timestamp()..=self.records.last()?.timestamp())
    }
}

impl<'a, 'r, 's> Pager<'a, 'r, 's> {
    pub fn new(
        relay: &'a mut Relay<'r>,
        batch: Option<&'a mut Batch<'s>>,
        taken: &'a HashSet<Id>,
    ) -> Self {
        Self {
            relay,
            batch,
            taken,
            page_len: PAGE_LEN,
            refused_limit: usize::MAX,
            listed: BTreeSet::new(),
            newer: 0,
            first_times: None,
            until_slack: 1,
        }
    }

    /// A relay that stops sending looks like one that has no more. So in the end we ask again for
    /// what it has sent first.
    pub fn confirm_end(&mut self, filter: &Filter) -> Halting<()> {
        let Some(times) = self.first_times.clone() else {
            return Ok(());
        };
        match self.count(&filter.timeless().within(&times), 1)? {
            Some(1..) => Ok(()),
            _ => Err(self.relay.stopped_sending().into()),
        }
    }

    /// How many more matches the user's limit allows.
    fn room(&self, filter: &Filter) -> usize {
        filter.limit.map_or(usize::MAX, |most| most - self.newer)
    }

    /// One page. With `ours`, it notes the matches, and passes on those that we lack.
    fn ask(
        &mut self,
        filter: &Filter,
        limit: usize,
        ours: Option<&Ours>,
    ) -> Result<(Page, Ending)> {
        let (start, end) = filter.times().into_inner();
        // Older events displace none, so a second more at the start does no harm.
        let wider = start.saturating_sub(1)..=end.saturating_add(self.until_slack);
        let mut asked = filter.timeless().within(&wider);
        asked.limit = Some(limit);
        let mut answer = self.ask_for(&asked, filter, ours)?;
        // Some relays match nothing unless there is a condition.
        if matches!(answer, (Page { len: 0, .. }, Ending::Complete))
            && asked.timeless().is_time_alone()
            && asked.times() == ALL_TIMES
        {
            answer = self.ask_for(&asked.within(&(1..=u64::MAX)), filter, ours)?;
        }
        match answer.0.overshoot {
            0 => Ok(answer),
            1 if mem::take(&mut self.until_slack) == 1 => self.ask(filter, limit, ours),
            _ => Err(self
                .relay
                .misbehaved("ignores `until`, so paging can't go on")),
        }
    }

    fn ask_for(
        &mut self,
        asked: &Filter,
        filter: &Filter,
        ours: Option<&Ours>,
    ) -> Result<(Page, Ending)> {
        let (end, room) = (*filter.times().end(), self.room(filter));
        let (mut page, mut malformed) = (Page::default(), 0);
        let ending = request(self.relay, asked, |json| {
            let event = Signed::parse(json.as_bytes()).ok();
            let record = |event: &Signed| Record::new(event.created_at, event.id.0).ok();
            let Some((record, event)) = event.as_ref().and_then(record).zip(event) else {
                malformed += 1;
                return Ok(false);
            };
            page.len += 1;
            page.overshoot = page.overshoot.max(record.timestamp().saturating_sub(end));
            let is_first =
                filter.times().contains(&record.timestamp()) && page.records.insert(record);
            let Some(ours) = ours else {
                // The same events come with each try, so they are no progress.
                return Ok(false);
            };
            let is_new = is_first
                && filter.matches(&event)
                && self.listed.len() < room
                && self.listed.insert(record);
            if let Some(batch) = self.batch.as_mut().filter(|_| is_new)
                && !self.taken.contains(record.id())
                && !ours.contains(&record)?
            {
                batch.push(json)?;
            }
            Ok(is_new)
        })?;
        self.relay.ignored += malformed;
        match malformed > 0 && page.len == 0 {
            true => Err(self.relay.misbehaved("sent a page of malformed events")),
            false => Ok((page, ending)),
        }
    }

    /// A page that reaches past its newest second, if the relay gives one.
    fn page(&mut self, filter: &Filter, ours: &Ours) -> Result<Page> {
        let (room, mut limit) = (self.room(filter), self.page_len.min(self.relay.burst()));
        let mut best = loop {
            let shorter = LEAST_PAGE_LEN.max(limit / 2);
            match self.ask(filter, limit.min(room), Some(ours))? {
                (page, Ending::Complete) => break page,
                (_, Ending::Silent) => return Err(self.relay.silent("REQ")),
                (_, Ending::Refused(reason)) if limit <= LEAST_PAGE_LEN => {
                    return Err(self.relay.refused("send events", &reason));
                }
                (_, Ending::Refused(_)) => (self.page_len, self.refused_limit) = (shorter, limit),
                // A shorter page may get through.
                (_, Ending::Interrupted) => {}
            }
            limit = shorter;
        };
        while limit < room && best.span().is_none_or(|span| span.start() == span.end()) {
            // A page with room to spare may still be cut: nostr-rs-relay hides private messages
            // only after it has applied the limit.
            limit = match HIGH_LIMITS.into_iter().find(|&high| high > limit) {
                _ if best.len >= limit => 2 * limit,
                high => high.unwrap_or(usize::MAX),
            };
            match self.ask_for_more(filter, limit.min(room), Some(ours))? {
                Some(page) if page.len >= best.len => best = page,
                _ => break,
            }
        }
        Ok(best)
    }

    /// Nothing if the relay does not take such a limit.
    fn ask_for_more(
        &mut self,
        filter: &Filter,
        limit: usize,
        ours: Option<&Ours>,
    ) -> Result<Option<Page>> {
        for _ in 0..TRIES {
            if limit >= self.refused_limit {
                break;
            }
            match self.ask(filter, limit, ours)? {
                (page, Ending::Complete) => return Ok(Some(page)),
                (_, Ending::Interrupted) => {}
                (_, Ending::Refused(_) | Ending::Silent) => break,
            }
        }
        // A lower limit was not the cause.
        if limit > self.page_len {
            self.refused_limit = self.refused_limit.min(limit);
        }
        Ok(None)
    }
}

impl Lister for Pager<'_, '_, '_> {
    fn list(&mut self, filter: &Filter, ours: &Ours, _: bool) -> Halting<Option<Listing>> {
        let times = filter.times();
        while (self.listed.last()).is_some_and(|last| last.timestamp() > *times.end()) {
            self.listed.pop_last();
            self.newer += 1;
        }
        let page = match self.room(filter) == 0 {
            true => Page::default(),
            false => self.page(filter, ours)?,
        };
        self.batch
            .as_mut()
            .map_or(Ok(()), |batch| batch.hand_over())?;
        self.relay.traffic.rounds += 1;
        self.relay.progressed();

        let records = ours.records(&times)?;
        let lacked = |record: &&Record| records.binary_search(record).is_err();
        let need: Vec<Id> = self.listed.iter().filter(lacked).map(|r| *r.id()).collect();
        let have = records
            .iter()
            .filter(|record| !self.listed.contains(record));
        self.first_times = self.first_times.take().or(page.span());
        let span = page.span().unwrap_or(0..=0);
        Ok(Some(Listing {
            have: have.copied().collect(),
            need,
            len: page.records.len() as u64,
            oldest_by: *span.start(),
            span,
            meets_limit: self.listed.len() == self.room(filter),
        }))
    }

    fn date(&mut self, _: &Filter, _: &mut Listing) -> Halting<()> {
        Ok(())
    }

    fn note_cap(&mut self, _: &Filter) -> Halting<()> {
        Ok(())
    }

    fn count(&mut self, filter: &Filter, enough: usize) -> Halting<Option<u64>> {
        let (mut most, least) = (None, (enough + SPARE).min(self.page_len).max(enough));
        let higher = HIGH_LIMITS.into_iter().filter(|&limit| limit > least);
        for limit in iter::once(least).chain(higher) {
            let Some(page) = self.ask_for_more(filter, limit, None)? else {
                break;
            };
            most = most.max(Some(page.records.len() as u64));
            if page.records.len() >= enough {
                break;
            }
        }
        Ok(most)
    }
}
