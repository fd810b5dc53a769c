//! Sends events to a relay, with many unanswered at a time, and counts its answers.

use std::collections::VecDeque;
use std::mem;

use aelmdb_events::Store;
use aelmdb_negentropy::{Id, Record};

use super::offer::{Offer, WINDOW, WINDOW_LEN, prepare};
use super::relay::{Heard, Relay, Setback};
use super::reply::Reply;
use crate::error::Result;
use crate::reason::{Meaning, Reason};
use crate::summary::Summary;

/// Every relay takes a message of this length, so a shorter one is not why a relay hangs up.
const SAFE_LEN: usize = 16 << 10;

const EPHEMERAL: &str = "ephemeral, and the relay does not answer for those";

pub fn push(
    relay: &mut Relay,
    store: &Store,
    mut records: &[Record],
    summary: &mut Summary,
    mut advance: impl FnMut(u64),
) -> Result<()> {
    let mut pusher = Pusher {
        relay,
        summary,
        unsent: VecDeque::new(),
        unanswered: VecDeque::new(),
        setback: None,
        window: WINDOW,
        too_long: usize::MAX,
        has_answered: false,
        objections: Vec::new(),
        is_counting: false,
        answers_ephemeral: None,
    };
    let mut last_left = records.len();
    loop {
        while pusher.unsent.is_empty() && !records.is_empty() {
            pusher
                .unsent
                .extend(prepare(store, &mut records, pusher.summary)?);
        }
        let left = records.len() + pusher.unsent.len() + pusher.unanswered.len();
        if left < last_left {
            advance((last_left - left) as u64);
            last_left = left;
        }
        if left == 0 {
            return Ok(());
        }
        pusher.send_some()?;
        if !pusher.unanswered.is_empty() {
            pusher.hear_one()?;
        }
    }
}

struct Pusher<'a, 'r> {
    relay: &'a mut Relay<'r>,
    summary: &'a mut Summary,
    unsent: VecDeque<Offer>,
    unanswered: VecDeque<Offer>,
    setback: Option<Setback>,
    /// It falls to one at a setback, and grows with each answer.
    window: usize,
    /// The relay hangs up on a message of this length.
    too_long: usize,
    /// Whether an answer has come since the last silence.
    has_answered: bool,
    /// The last notice about an event, or all since the unanswered were sent again to count those.
    objections: Vec<Reason>,
    is_counting: bool,
    answers_ephemeral: Option<bool>,
}

impl Pusher<'_, '_> {
    fn send_some(&mut self) -> Result<()> {
        if let Some(setback) = self.setback.take_if(|_| self.unanswered.is_empty()) {
            self.relay.recover(setback)?;
            self.window = 1;
        }
        let mut len: usize = self
            .unanswered
            .iter()
            .map(|offer| offer.message.len())
            .sum();
        self.is_counting &= !self.unanswered.is_empty();
        while self.setback.is_none()
            && !self.is_counting
            && self.unanswered.len() < self.window
            && len < WINDOW_LEN
            && let Some(mut offer) = self.unsent.pop_front()
        {
            if offer.message.len() >= self.too_long {
                self.summary
                    .count_refusal(&Reason::new("so long that the relay hangs up"));
                continue;
            }
            if self.answers_ephemeral == Some(false) && offer.is_ephemeral() {
                self.summary.count_refusal(&Reason::new(EPHEMERAL));
                continue;
            }
            len += offer.message.len();
            self.relay.send_text(offer.message.clone());
            offer.is_overtaken = false;
            self.unanswered.push_back(offer);
        }
        Ok(())
    }

    fn hear_one(&mut self) -> Result<()> {
        match self.relay.receive()? {
            Heard::Reply(Reply::Ok {
                id,
                is_accepted,
                reason,
            }) => self.settle(&id, is_accepted, &reason),
            Heard::Reply(Reply::Event { .. }) => self.relay.ignored += 1,
            Heard::Reply(Reply::Notice(notice)) if notice.meaning() == Meaning::Event => {
                self.note_objection(notice)
            }
            Heard::Reply(_) => {}
            Heard::Lost(setback) => self.take_back_unanswered(setback),
            Heard::Silence if self.explain_silence() => {}
            Heard::Silence => {
                // Some relays pass over an event that they dislike, at most with a notice.
                let are_passed_over = self.relay.notice().is_some()
                    || self.unanswered.iter().all(|offer| offer.is_overtaken);
                if !(are_passed_over && mem::take(&mut self.has_answered)) {
                    return Err(self.relay.silent("EVENT"));
                }
                self.summary.unanswered += self.unanswered.drain(..).len() as u64;
            }
        }
        Ok(())
    }

    /// nostr-rs-relay sends no `OK` for an ephemeral event, and only a notice for one that is too
    /// large. Returns whether that may explain the silence.
    fn explain_silence(&mut self) -> bool {
        let before = self.unanswered.len();
        if self.answers_ephemeral != Some(true) {
            self.unanswered.retain(|offer| !offer.is_ephemeral());
        }
        for _ in self.unanswered.len()..before {
            self.answers_ephemeral = Some(false);
            self.summary.count_refusal(&Reason::new(EPHEMERAL));
        }
        // A notice names no event. So we send these again alone, and count the notices then.
        let has_objected = !mem::take(&mut self.objections).is_empty();
        self.is_counting = has_objected && !self.is_counting;
        for offer in self.unanswered.iter_mut().filter(|_| self.is_counting) {
            offer.is_repeated = true;
            self.relay.send_text(offer.message.clone());
        }
        self.is_counting || self.unanswered.is_empty()
    }

    fn note_objection(&mut self, notice: Reason) {
        if !self.is_counting {
            self.objections.clear();
        }
        self.objections.push(notice);
        if self.is_counting && self.objections.len() == self.unanswered.len() {
            self.unanswered.clear();
            for notice in self.objections.drain(..) {
                self.summary.count_refusal(&notice);
            }
            self.relay.progressed();
        }
    }

    fn settle(&mut self, id: &Id, is_accepted: bool, reason: &Reason) {
        let position = self.unanswered.iter().position(|offer| offer.id == *id);
        let Some((position, offer)) =
            position.and_then(|at| Some((at, self.unanswered.remove(at)?)))
        else {
            return;
        };
        for earlier in self.unanswered.range_mut(..position) {
            earlier.is_overtaken = true;
        }
        self.has_answered = true;
        if offer.is_ephemeral() {
            self.answers_ephemeral = Some(true);
        }
        // A notice may have gone with this answer.
        if self.is_counting {
            self.objections.clear();
        }
        if reason.is_duplicate() {
            self.summary.pushed += u64::from(offer.is_repeated);
        } else if is_accepted {
            self.summary.pushed += 1;
            self.summary.taking.note_success();
        } else if let Some(setback) = self.relay.setback(reason) {
            self.setback = Some(setback);
            return self.unsent.push_front(offer);
        } else {
            self.summary.count_refusal(reason);
            self.summary
                .taking
                .note_refusal(reason, offer.meaning_of(reason));
            if reason.asks_for_auth() && !offer.is_protected {
                self.summary.auth_failure = self.relay.auth_failure();
            }
        }
        self.window = WINDOW.min(self.window + 1);
        self.relay.progressed();
    }

    fn take_back_unanswered(&mut self, setback: Setback) {
        if let ([alone], Setback::Dropped(_)) = (self.unanswered.make_contiguous(), &setback) {
            alone.hang_ups += 1;
            if alone.hang_ups == 2 && alone.message.len() > SAFE_LEN {
                self.too_long = alone.message.len();
                self.relay.progressed();
            }
        }
        while let Some(mut offer) = self.unanswered.pop_back() {
            offer.is_repeated = true;
            self.unsent.push_front(offer);
        }
        self.setback = Some(setback);
    }
}
