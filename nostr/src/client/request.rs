//! One `REQ`, from its sending to its end.

use super::relay::{Heard, Relay, Setback};
use super::reply::Reply;
use crate::error::Result;
use crate::filter::Filter;
use crate::reason::{Meaning, Reason};

pub enum Ending {
    Complete,
    Refused(Reason),
    Silent,
    /// The relay is ready again after a setback, and the request is to be repeated.
    Interrupted,
}

/// Gives `take` each event as JSON. It tells whether the event was of use.
pub fn request(
    relay: &mut Relay,
    filter: &Filter,
    mut take: impl FnMut(String) -> Result<bool>,
) -> Result<Ending> {
    let ours = relay.new_name();
    relay.send(&("REQ", &ours, filter));
    let (mut is_empty, mut complaint) = (true, None);
    let outcome = loop {
        let (ending, refusal) = match relay.receive()? {
            Heard::Reply(Reply::Event { name, json }) if name == ours => {
                // What came before an event has not ended the reply.
                (is_empty, complaint) = (false, None);
                if take(json)? {
                    relay.progressed();
                }
                continue;
            }
            // Relays from before `CLOSED` refuse by a notice, and at most an empty reply.
            Heard::Reply(Reply::Notice(notice)) if notice.is_complaint() => {
                complaint = Some(notice);
                continue;
            }
            Heard::Reply(Reply::Eose { name }) if name == ours => {
                let has_cut_it = |notice: &Reason| {
                    is_empty || notice.meaning() == Meaning::Failure || notice.asks_to_slow_down()
                };
                (Ending::Complete, complaint.filter(has_cut_it))
            }
            Heard::Reply(Reply::Closed { name, reason }) if name == ours => {
                (Ending::Complete, Some(reason))
            }
            Heard::Reply(_) => continue,
            Heard::Lost(setback) => break Err(setback),
            Heard::Silence => (Ending::Silent, complaint.filter(|_| is_empty)),
        };
        break match refusal {
            Some(reason) => relay
                .setback(&reason)
                .map_or(Ok(Ending::Refused(reason)), Err),
            // A relay may hide events from a stranger without saying so.
            None if relay.owes_auth() => Err(Setback::NeedsAuth),
            None => Ok(ending),
        };
    };
    relay.send(&("CLOSE", ours));
    outcome.or_else(|setback| relay.recover(setback).map(|()| Ending::Interrupted))
}
