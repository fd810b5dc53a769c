//! Tells a relay that hides some events from one that has stopped sending, or never sends.
//!
//! What a relay has always hidden is all that a later sync needs, and that is no trouble.

use std::collections::BTreeSet;

use aelmdb_events::text::plural;
use aelmdb_negentropy::Id;

use super::listing::SPARE;
use super::relay::Relay;
use super::request::{Ending, request};
use crate::error::Result;
use crate::filter::Filter;
use crate::reason::{Meaning, Reason};
use crate::signed::{LowerHex, Signed};

/// A fetch in which events have failed to come for no reason that we know, or none has come.
pub struct Shortfall {
    pub listed: u64,
    pub withheld: u64,
    /// The store has some of the relay's events already.
    pub shares_any: bool,
    /// The last event that came, and the filter that brought it.
    pub last_sent: Option<(Id, Filter)>,
    /// The last of each.
    pub refusal: Option<Reason>,
    pub notice: Option<Reason>,
}

impl Shortfall {
    /// What the relay has done, if that is trouble.
    pub fn trouble(self, relay: &mut Relay, filter: &Filter) -> Result<Option<String>> {
        if let Some((id, filter)) = self.last_sent {
            let again = filter.of_ids(BTreeSet::from([LowerHex(id)]));
            let failure = sends(relay, &again, |event| event.id.0 == id)?.err();
            let words = failure.map(|refusal| words(refusal.or(self.notice)));
            return Ok(words.map(|words| format!("stopped sending events, and {words}")));
        }
        let is_odd = |notice: &Reason| self.withheld > 0 && notice.meaning() != Meaning::Event;
        let is_trouble = self.notice.as_ref().is_some_and(is_odd)
            || !(self.shares_any || sends_of_other_times(relay, filter)?);
        let (events, words) = (
            plural(self.listed, "event"),
            words(self.refusal.or(self.notice)),
        );
        Ok(is_trouble.then(|| format!("listed {events}, sent none of them, and {words}")))
    }
}

/// A short range of time may hold nothing but private messages.
fn sends_of_other_times(relay: &mut Relay, filter: &Filter) -> Result<bool> {
    let mut wider = filter.timeless();
    if wider.times() == filter.times() {
        return Ok(false);
    }
    wider.limit = Some(SPARE);
    let is_outside = |event: &Signed| !filter.times().contains(&event.created_at);
    Ok(sends(relay, &wider, is_outside)?.is_ok())
}

/// Whether a wanted event comes, or else the refusal, if there is one.
fn sends(
    relay: &mut Relay,
    filter: &Filter,
    is_wanted: impl Fn(&Signed) -> bool,
) -> Result<Result<(), Option<Reason>>> {
    loop {
        let mut has_come = false;
        let ending = request(relay, filter, |json| {
            has_come |= Signed::parse(json.as_bytes()).is_ok_and(|event| is_wanted(&event));
            Ok(false)
        })?;
        match ending {
            _ if has_come => return Ok(Ok(())),
            Ending::Interrupted => {}
            Ending::Refused(reason) => return Ok(Err(Some(reason))),
            Ending::Complete | Ending::Silent => return Ok(Err(None)),
        }
    }
}

fn words(reason: Option<Reason>) -> String {
    reason.map_or("gave no reason".into(), |reason| format!("said {reason}"))
}
