//! One `REQ`, from its sending to its end.

use std::ops::ControlFlow;

use super::relay::{Heard, Relay, Setback};
use super::reply::Reply;
use crate::error::Result;
use crate::filter::Filter;
use crate::reason::Reason;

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
        match relay.receive()? {
            Heard::Reply(Reply::Event { name, json }) if name == ours => {
                is_empty = false;
                if take(json)? {
                    relay.progressed();
                }
            }
            // A relay may hide events from a stranger without saying so.
            Heard::Reply(Reply::Eose { name }) if name == ours => match relay.owes_auth() {
                true => break ControlFlow::Continue(Setback::NeedsAuth),
                false => {
                    let refusal = complaint.filter(|_| is_empty);
                    break ControlFlow::Break(refusal.map_or(Ending::Complete, Ending::Refused));
                }
            },
            // Relays from before `CLOSED` refuse by a notice and an empty reply.
            Heard::Reply(Reply::Notice(notice)) if notice.is_complaint() => {
                complaint = Some(notice)
            }
            Heard::Reply(Reply::Closed { name, reason }) if name == ours => {
                match relay.setback(&reason) {
                    Some(setback) => break ControlFlow::Continue(setback),
                    None => break ControlFlow::Break(Ending::Refused(reason)),
                }
            }
            Heard::Reply(_) => {}
            Heard::Lost(setback) => break ControlFlow::Continue(setback),
            Heard::Silence => break ControlFlow::Break(Ending::Silent),
        }
    };
    relay.send(&("CLOSE", ours));
    match outcome {
        ControlFlow::Break(ending) => Ok(ending),
        ControlFlow::Continue(setback) => relay.recover(setback).map(|()| Ending::Interrupted),
    }
}
