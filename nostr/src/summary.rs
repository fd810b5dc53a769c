//! What became of the events of a sync.

use std::collections::BTreeMap;

use aelmdb_events::Traffic;
use aelmdb_events::text::{Hex, plural};
use aelmdb_negentropy::Id;

use crate::error::{Error, Result};
use crate::reason::Reason;

/// Further reasons are counted together.
const MAX_REASONS: usize = 20;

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
    /// The rounds of reconciliation, and the bytes of all messages.
    pub traffic: Traffic,
    pub(crate) url: String,
    /// Why we are not authenticated, if the relay has refused events for that reason.
    pub(crate) auth_failure: Option<AuthFailure>,
    /// How many of the refusals were not for good.
    failed: u64,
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

    pub(crate) fn refuse(&mut self, reason: &Reason) {
        self.failed += u64::from(reason.is_failure());
        let mut reason = reason.general();
        if self.refused.len() >= MAX_REASONS && !self.refused.contains_key(&reason) {
            reason = "other reasons".into();
        }
        *self.refused.entry(reason).or_default() += 1;
    }

    /// Fails if a count shows trouble, and not just a relay's policy: events that were forged,
    /// unanswered or in conflict, or refused for lack of authentication or by the relay's own error.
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
        if self.failed > 0 {
            return Err(Error::Unavailable(format!(
                "{url} had an error of its own with {}; try again later",
                plural(self.failed, "event")
            )));
        }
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
