//! What became of the events of a sync.

use std::collections::BTreeMap;

use aelmdb_events::Traffic;
use aelmdb_events::text::{Hex, plural};
use aelmdb_negentropy::Id;

use crate::error::{Error, Result};
use crate::reason::{Meaning, Reason};

/// Further reasons are counted together.
const MAX_REASONS: usize = 20;

/// So many refusals at the end of a push show that the relay has stopped taking events.
const LONG_RUN: u64 = 50;

/// An error names this many seconds.
const SECONDS_NAMED: usize = 5;

/// What became of the events of a sync. [`check`](Self::check) tells whether all went well.
#[derive(Clone, Debug, Default)]
#[must_use = "a sync that has ended may still have met trouble; call `check`"]
#[non_exhaustive]
pub struct Summary {
    /// The events that the relay took.
    pub pushed: u64,
    /// The events that the store gained.
    pub pulled: u64,
    /// The ids that the store has under another time than the relay's events have.
    pub conflicts: Vec<Id>,
    /// How many events the relay would not take or send, by reason. The reasons are the relay's
    /// raw text, so make them [`printable`](aelmdb_events::text::printable) for a terminal.
    pub refused: BTreeMap<String, u64>,
    /// The events that the relay neither accepted nor refused.
    pub unanswered: u64,
    /// Our records that were not offered, since they have no validly signed event.
    pub unsigned: u64,
    /// The events that the relay listed and did not send.
    pub withheld: u64,
    /// The relay's events with a wrong id or signature. None of them was stored.
    pub forged: u64,
    /// The messages that were malformed or not asked for.
    pub ignored: u64,
    /// In order, the seconds that fill a whole reply of the relay, so that it may have more events
    /// in them than it lists. A push alone is complete all the same, and leaves this empty.
    pub crowded_seconds: Vec<u64>,
    /// The rounds of reconciliation or the pages, and the bytes of all messages.
    pub traffic: Traffic,
    pub(crate) url: String,
    /// Why we are not authenticated, if the relay has refused events for that reason.
    pub(crate) auth_failure: Option<AuthFailure>,
    /// The relay's answers in a pull, and in a push.
    pub(crate) sending: Answers,
    pub(crate) taking: Answers,
    /// What else the relay has done that leaves the sync incomplete.
    pub(crate) trouble: Option<String>,
}

/// What a relay's answers for the events of one direction tell about the relay.
#[derive(Clone, Debug, Default)]
pub struct Answers {
    has_succeeded: bool,
    /// The number of its own errors, and the last.
    failures: Option<(u64, Reason)>,
    /// The same for the refusals of unknown meaning since the last success.
    unknown: Option<(u64, Reason)>,
}

impl Answers {
    pub fn note_success(&mut self) {
        (self.has_succeeded, self.unknown) = (true, None);
    }

    pub fn note_refusal(&mut self, reason: &Reason, meaning: Meaning) {
        let tally = match meaning {
            Meaning::Event => return,
            Meaning::Failure => &mut self.failures,
            Meaning::Unknown => &mut self.unknown,
        };
        let earlier = tally.as_ref().map_or(0, |&(count, _)| count);
        *tally = Some((earlier + 1, reason.clone()));
    }

    /// `long_run` refusals of unknown meaning are trouble even after a success.
    fn check(&self, url: &str, verb: &str, long_run: u64) -> Result<()> {
        if let Some((count, reason)) = &self.failures {
            return Err(Error::Unavailable(format!(
                "{url} had an error of its own with {} ({reason}); try again later",
                plural(*count, "event")
            )));
        }
        let which = match &self.unknown {
            Some((_, reason)) if !self.has_succeeded => format!("any event: {reason}"),
            Some((count, reason)) if *count >= long_run => format!("any more events: {reason}"),
            _ => return Ok(()),
        };
        Err(Error::Refused(format!("{url} refused to {verb} {which}")))
    }
}

/// Why a relay does not know who we are.
#[derive(Clone, Debug)]
pub enum AuthFailure {
    NoSigner,
    Tried(String),
}

impl AuthFailure {
    /// The error for a refusal that it has caused.
    pub fn explain(&self, refusal: String) -> Error {
        match self {
            Self::NoSigner => Error::NoSigner(refusal),
            Self::Tried(failure) => Error::Refused(format!("{refusal}; {failure}")),
        }
    }
}

impl Summary {
    pub(crate) fn new(url: &str) -> Self {
        Self {
            url: url.into(),
            ..Self::default()
        }
    }

    pub(crate) fn count_refusal(&mut self, reason: &Reason) {
        let mut reason = reason.general();
        if self.refused.len() >= MAX_REASONS && !self.refused.contains_key(&reason) {
            reason = "other reasons".into();
        }
        *self.refused.entry(reason).or_default() += 1;
    }

    /// Succeeds if the store has all that the relay would give, and the relay all that it would take.
    ///
    /// So it fails for events that were forged, unanswered or in conflict, and for crowded seconds.
    /// A refusal fails it if a key would help, if it tells of the relay's own error, or if its
    /// reason is unknown and no event got through. One that is about the event does not.
    pub fn check(&self) -> Result<()> {
        let url = &self.url;
        if self.forged > 0 {
            return Err(Error::Protocol(format!(
                "{url} sent {} with a wrong id or signature; none of them was stored",
                plural(self.forged, "event")
            )));
        }
        if let Some(failure) = &self.auth_failure {
            let refusal = format!("{url} refused events for lack of authentication");
            return Err(failure.explain(refusal));
        }
        // A pull asks last for the events that were refused, so there a run tells nothing.
        self.sending.check(url, "send", u64::MAX)?;
        if let Some(trouble) = &self.trouble {
            return Err(Error::Refused(format!("{url} {trouble}")));
        }
        check_crowding(url, &self.crowded_seconds)?;
        self.taking.check(url, "take", LONG_RUN)?;
        if self.unanswered > 0 {
            return Err(Error::Unavailable(format!(
                "{url} did not answer for {}, and may not have kept them",
                plural(self.unanswered, "event")
            )));
        }
        if let Some(first) = self.conflicts.first() {
            return Err(Error::Conflict(format!(
                "the store holds {} under another time than their signed events have, such as {}. \
                 Export it, correct it and import it into a new one",
                plural(self.conflicts.len() as u64, "id"),
                Hex(first)
            )));
        }
        Ok(())
    }
}

pub fn check_crowding(url: &str, seconds: &[u64]) -> Result<()> {
    let named = Vec::from_iter(seconds.iter().take(SECONDS_NAMED).map(u64::to_string)).join(", ");
    let which = match seconds.len() {
        0 => return Ok(()),
        1 => format!("the second {named}"),
        2..=SECONDS_NAMED => format!("the seconds {named}"),
        count => format!("the seconds {named} and {} more", count - SECONDS_NAMED),
    };
    Err(Error::Incomplete(format!(
        "{url} caps its replies, and may have more events in {which} than it lists; \
         a filter with fewer authors or kinds may reach the rest"
    )))
}
