//! Asks a relay for events by id, until each has come or the relay has shown that it won't.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::mem;
use std::ops::ControlFlow;

use aelmdb_negentropy::Id;

use super::relay::{Heard, Relay, Setback};
use super::reply::Reply;
use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::reason::Reason;
use crate::signed::{LowerHex, Signed};
use crate::summary::Summary;

/// strfry and nostr-sdk send no more than this many events for a filter.
const MOST_IDS: usize = 500;

/// We trust any relay not to cut a reply this short. So one that withholds everything costs a
/// request for this many ids.
const UNCUT_LEN: usize = 50;

/// After so many events in a row that need authentication, the user is told at once.
const MAX_AUTH_REFUSALS: u32 = 100;

const MAX_OPEN_REQUESTS: usize = 4;

/// Events go to be verified at the end of each request, or sooner once they have so many bytes.
const BATCH_LEN: usize = 1 << 20;

/// Takes a batch of events to verify, as JSON.
pub type BatchSink<'a> = dyn FnMut(Vec<String>) -> ControlFlow<()> + 'a;

struct Request {
    asked: usize,
    awaited: BTreeSet<LowerHex<32>>,
}

pub struct Fetcher<'a, 'r> {
    relay: &'a mut Relay<'r>,
    filter: &'a Filter,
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
    auth_refusals: u32,
    batch: Vec<String>,
    batch_len: usize,
    sink: &'a mut BatchSink<'a>,
}

impl<'a, 'r> Fetcher<'a, 'r> {
    pub fn new(
        relay: &'a mut Relay<'r>,
        ids: Vec<Id>,
        filter: &'a Filter,
        summary: &'a mut Summary,
        sink: &'a mut BatchSink<'a>,
    ) -> Self {
        Self {
            relay,
            filter,
            summary,
            unasked: ids.into(),
            open: HashMap::new(),
            setback: None,
            window: MAX_OPEN_REQUESTS,
            request_len: MOST_IDS,
            max_request_len: MOST_IDS,
            longest_reply: 0,
            auth_refusals: 0,
            batch: Vec::new(),
            batch_len: 0,
            sink,
        }
    }

    /// What came before an error is kept.
    pub fn run(mut self) -> Result<()> {
        let outcome = self.fetch();
        outcome.and(self.hand_over())
    }

    fn fetch(&mut self) -> Result<()> {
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
                Heard::Reply(_) => {}
                Heard::Lost(setback) => self.give_up_open(setback),
                Heard::Silence => return Err(self.relay.silent("REQ")),
            }
        }
        Ok(())
    }

    fn ask(&mut self) {
        let ids = self
            .unasked
            .drain(..self.request_len.min(self.unasked.len()));
        let awaited = BTreeSet::from_iter(ids.map(LowerHex));
        let name = self.relay.new_name();
        self.relay
            .send(&("REQ", &name, Filter::with_ids(awaited.clone())));
        let asked = awaited.len();
        self.open.insert(name, Request { asked, awaited });
    }

    fn take(&mut self, name: &str, json: String) -> Result<()> {
        let (request, event) = (self.open.get_mut(name), Signed::parse(json.as_bytes()));
        let is_wanted = request.zip(event.ok()).is_some_and(|(request, event)| {
            self.filter.matches(&event) && request.awaited.remove(&event.id)
        });
        if !is_wanted {
            self.relay.ignored += 1;
            return Ok(());
        }
        self.relay.progressed();
        self.batch_len += json.len();
        self.batch.push(json);
        if self.batch_len >= BATCH_LEN {
            self.hand_over()?;
        }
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
        match closed.filter(|reason| received == 0 && !reason.is_empty()) {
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
                self.summary.withheld += asked as u64;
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
                self.auth_refusals = 0;
                self.hand_over()?;
            }
        }
        self.unasked.extend(awaited.iter().map(|id| id.0));
        Ok(())
    }

    /// Gives up one event.
    fn count_refusal(&mut self, reason: &Reason) -> Result<()> {
        self.summary.refuse(reason);
        if let Some(failure) = self.relay.auth_failure().filter(|_| reason.asks_for_auth()) {
            self.summary.auth_failure = Some(failure);
            self.auth_refusals += 1;
            if self.auth_refusals == MAX_AUTH_REFUSALS {
                return Err(self.relay.refused("send events", reason));
            }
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

    fn hand_over(&mut self) -> Result<()> {
        self.batch_len = 0;
        if (self.sink)(mem::take(&mut self.batch)).is_break() {
            // The store has failed, and its error takes the place of this one.
            return Err(Error::Stopped);
        }
        // The wait for the sink was not the relay's silence.
        self.relay.progressed();
        Ok(())
    }
}
