//! Asks a relay for events by id, until each has come or the relay has shown that it won't.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::mem;

use aelmdb_negentropy::Id;

use super::find::private_part;
use super::pull::Batch;
use super::relay::{Heard, Relay, Setback};
use super::reply::Reply;
use super::shortfall::Shortfall;
use crate::error::Result;
use crate::filter::Filter;
use crate::reason::{Meaning, Reason};
use crate::signed::{LowerHex, Signed};
use crate::summary::Summary;

/// strfry and nostr-sdk send no more than this many events for a filter.
const MOST_IDS: usize = 500;

/// We trust any relay not to cut a reply this short. So one that withholds everything costs a
/// request for this many ids.
const UNCUT_LEN: usize = 50;

/// After so many events in a row that are refused for who we are or for the filter, the user is told
/// at once.
const MAX_HOPELESS_REFUSALS: u32 = 100;

const MAX_OPEN_REQUESTS: usize = 4;

struct Request {
    asked: usize,
    awaited: BTreeSet<LowerHex<32>>,
}

/// Fetches the events, and judges those that don't come. `shares_any` tells whether the store has
/// any of the relay's events already.
pub fn fetch(
    relay: &mut Relay,
    (ids, shares_any): (Vec<Id>, bool),
    filter: &Filter,
    batch: &mut Batch,
    summary: &mut Summary,
) -> Result<()> {
    let (listed, private) = (ids.len() as u64, private_part(relay, filter));
    let mut fetcher = Fetcher::new(relay, filter, batch, summary);
    fetcher.run(ids)?;
    if let Some(private) = &private {
        let hidden = mem::take(&mut fetcher.withheld);
        fetcher.filter = private;
        fetcher.run(hidden)?;
    }
    let shortfall = Shortfall {
        listed,
        withheld: fetcher.withheld.len() as u64,
        shares_any,
        last_sent: (fetcher.last_sent).map(|(id, filter)| (id, filter.clone())),
        refusal: fetcher.refusal,
        notice: fetcher.notice,
    };
    let is_explained = shortfall.withheld == 0 && !fetcher.has_unknown_refusals;
    summary.withheld = shortfall.withheld;
    if !is_explained || shortfall.last_sent.is_none() {
        summary.trouble = shortfall.trouble(relay, filter)?;
    }
    Ok(())
}

struct Fetcher<'a, 'r, 's> {
    relay: &'a mut Relay<'r>,
    filter: &'a Filter,
    batch: &'a mut Batch<'s>,
    summary: &'a mut Summary,
    unasked: VecDeque<Id>,
    open: HashMap<String, Request>,
    setback: Option<Setback>,
    /// How many requests may be open. It falls to one at a setback, and grows with each success.
    window: usize,
    /// The ids in a request. It halves at a refusal, and grows back to `max_request_len`.
    request_len: usize,
    max_request_len: usize,
    longest_reply: usize,
    /// How many events in a row were refused for who we are or for the filter.
    hopeless_refusals: u32,
    /// The events that the relay has passed over without a refusal, and its last notice.
    withheld: Vec<Id>,
    notice: Option<Reason>,
    /// A notice that may be the refusal of the next request to end.
    complaint: Option<Reason>,
    refusal: Option<Reason>,
    has_unknown_refusals: bool,
    last_sent: Option<(Id, &'a Filter)>,
}

impl<'a, 'r, 's> Fetcher<'a, 'r, 's> {
    fn new(
        relay: &'a mut Relay<'r>,
        filter: &'a Filter,
        batch: &'a mut Batch<'s>,
        summary: &'a mut Summary,
    ) -> Self {
        Self {
            relay,
            filter,
            batch,
            summary,
            unasked: VecDeque::new(),
            open: HashMap::new(),
            setback: None,
            window: MAX_OPEN_REQUESTS,
            request_len: MOST_IDS,
            max_request_len: MOST_IDS,
            longest_reply: 0,
            hopeless_refusals: 0,
            withheld: Vec::new(),
            notice: None,
            complaint: None,
            refusal: None,
            has_unknown_refusals: false,
            last_sent: None,
        }
    }

    fn run(&mut self, ids: Vec<Id>) -> Result<()> {
        self.unasked = ids.into();
        while !(self.unasked.is_empty() && self.open.is_empty()) {
            if let Some(setback) = self.setback.take_if(|_| self.open.is_empty()) {
                self.relay.recover(setback)?;
                self.window = 1;
            }
            while self.setback.is_none()
                && self.open.len() < self.window
                && !self.unasked.is_empty()
            {
                self.ask();
            }
            match self.relay.receive()? {
                Heard::Reply(Reply::Event { name, json }) => self.take(&name, json)?,
                Heard::Reply(Reply::Eose { name }) => self.end(&name, None)?,
                Heard::Reply(Reply::Closed { name, reason }) => self.end(&name, Some(reason))?,
                Heard::Reply(Reply::Notice(notice)) => {
                    self.complaint = notice.is_complaint().then(|| notice.clone());
                    self.notice = Some(notice);
                }
                Heard::Reply(_) => {}
                Heard::Lost(setback) => self.give_up_open(setback),
                Heard::Silence => return Err(self.relay.silent("REQ")),
            }
        }
        Ok(())
    }

    fn ask(&mut self) {
        let len = self.request_len.min(self.relay.burst());
        let ids = self.unasked.drain(..len.min(self.unasked.len()));
        let awaited = BTreeSet::from_iter(ids.map(LowerHex));
        let name = self.relay.new_name();
        // Some relays refuse a filter that has ids alone.
        self.relay
            .send(&("REQ", &name, self.filter.of_ids(awaited.clone())));
        let asked = awaited.len();
        self.open.insert(name, Request { asked, awaited });
    }

    fn take(&mut self, name: &str, json: String) -> Result<()> {
        let (request, event) = (self.open.get_mut(name), Signed::parse(json.as_bytes()));
        let wanted = request.zip(event.ok()).and_then(|(request, event)| {
            let is_wanted = self.filter.matches(&event) && request.awaited.remove(&event.id);
            is_wanted.then_some(event.id.0)
        });
        let Some(id) = wanted else {
            self.relay.ignored += 1;
            return Ok(());
        };
        self.last_sent = Some((id, self.filter));
        self.batch.push(json)?;
        self.summary.sending.note_success();
        self.relay.progressed();
        Ok(())
    }

    /// Ends a request at its `EOSE`, or at a `CLOSED` with this reason.
    fn end(&mut self, name: &str, closed: Option<Reason>) -> Result<()> {
        let Some(Request { asked, awaited }) = self.open.remove(name) else {
            return Ok(());
        };
        if closed.is_none() {
            self.relay.send(&("CLOSE", name));
        }
        let received = asked - awaited.len();
        self.longest_reply = self.longest_reply.max(received);
        let uncut_len = self.longest_reply.max(UNCUT_LEN);
        let refusal = closed.or(self.complaint.take());
        match refusal.filter(|reason| received == 0 && !reason.is_empty()) {
            Some(reason) => match self.relay.setback(&reason) {
                Some(setback) => self.setback = Some(setback),
                // It may be one request too many, too long a one, or for an event that is private.
                None if !self.open.is_empty() => self.window = self.open.len(),
                None if asked > 1 => (self.window, self.request_len) = (1, asked / 2),
                None => return self.count_refusal(&reason),
            },
            // A relay may hide events from a stranger without saying so.
            None if self.relay.owes_auth() => self.setback = Some(Setback::NeedsAuth),
            // A relay that cuts first and hides afterwards may not have looked at the other ids.
            None if received == 0 && asked > uncut_len => {
                self.request_len = self.request_len.min(uncut_len.max(asked / 2));
            }
            None if received == 0 => {
                self.withheld.extend(awaited.iter().map(|id| id.0));
                self.relay.progressed();
                return Ok(());
            }
            None => {
                // Relays cut replies without a word. Asking for far more than comes is a waste.
                let next_len = match received < asked {
                    // A very short reply more likely shows hidden events than a cap.
                    true => (2 * self.longest_reply).max(UNCUT_LEN.min(self.request_len)),
                    false => self.request_len + self.request_len.div_ceil(4),
                };
                self.request_len = next_len.min(self.max_request_len);
                self.window = MAX_OPEN_REQUESTS.min(self.window + 1);
                self.hopeless_refusals = 0;
                self.batch.hand_over()?;
                self.relay.progressed();
            }
        }
        self.unasked.extend(awaited.iter().map(|id| id.0));
        Ok(())
    }

    /// Gives up one event.
    fn count_refusal(&mut self, reason: &Reason) -> Result<()> {
        self.summary.count_refusal(reason);
        self.summary.sending.note_refusal(reason, reason.meaning());
        self.refusal = Some(reason.clone());
        self.has_unknown_refusals |= reason.meaning() == Meaning::Unknown;
        let failure = self.relay.auth_failure().filter(|_| reason.asks_for_auth());
        self.hopeless_refusals += u32::from(failure.is_some() || reason.is_about_the_request());
        if self.hopeless_refusals == MAX_HOPELESS_REFUSALS {
            return Err(self.relay.refused("send events", reason));
        }
        if failure.is_some() {
            self.summary.auth_failure = failure;
        }
        self.relay.progressed();
        Ok(())
    }

    fn give_up_open(&mut self, setback: Setback) {
        // A relay may hang up on a request that it finds too long.
        if self.longest_reply == 0 && matches!(setback, Setback::Dropped(_)) {
            self.max_request_len = self.request_len.div_ceil(2);
            self.request_len = self.max_request_len;
        }
        for (name, request) in mem::take(&mut self.open) {
            self.relay.send(&("CLOSE", name));
            self.unasked.extend(request.awaited.iter().map(|id| id.0));
        }
        self.setback = Some(setback);
    }
}
