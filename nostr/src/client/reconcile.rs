//! Lists a relay's events by NIP-77, at a cost that follows the differences.

use std::mem;

use aelmdb_negentropy::{self as negentropy, Initiator, Options, VectorStorage};

use super::dating::{self, Dated, Undated};
use super::listing::{Halt, Halting, Lister, Listing, SPARE};
use super::ours::{Ours, Slice};
use super::relay::{Heard, Relay, Setback};
use super::reply::Reply;
use crate::error::Error;
use crate::filter::Filter;
use crate::message::FRAME_LIMIT;
use crate::reason::Reason;

/// After so many failures in a row, we take it that the relay can't do a thing.
const TRIES: u32 = 3;

pub struct Reconciler<'a, 'r> {
    relay: &'a mut Relay<'r>,
    frame_limit: usize,
    /// Of the last listing.
    undated: Undated,
    dating_failures: u32,
    /// How often the relay has hung up before its first answer.
    hang_ups: u32,
}

/// Why a reconciliation has not reached its end.
enum Break {
    OverCap(Reason),
    Refused(Reason),
    Setback(Setback),
}

impl<'a, 'r> Reconciler<'a, 'r> {
    pub fn new(relay: &'a mut Relay<'r>) -> Self {
        Self {
            relay,
            frame_limit: FRAME_LIMIT,
            undated: Undated::default(),
            dating_failures: 0,
            hang_ups: 0,
        }
    }

    /// One reconciliation, which ends early once we need `enough` ids. No snapshot is held between
    /// its rounds.
    fn attempt(
        &mut self,
        filter: &Filter,
        ours: &Slice,
        enough: usize,
    ) -> Halting<Result<Listing, Break>> {
        let options = Options::default()
            .frame_limit(Some(self.frame_limit))
            .lean(true);
        let mut initiator = Initiator::new(options).map_err(Error::invalid)?;
        let name = self.relay.new_name();
        let (query, size) = ours.read(|ours| Ok((initiator.initiate(ours)?, ours.size()?)))?;
        self.relay
            .send(&("NEG-OPEN", &name, filter, const_hex::encode(query)));
        let outcome = loop {
            let reply = match self.await_reply(&name)? {
                Ok(reply) => reply,
                Err(cause) => break Err(cause),
            };
            let mut finished = None;
            let step = ours.read(|ours| {
                let step = match initiator.reconcile(ours, &reply) {
                    Err(error @ negentropy::Error::Database(_)) => return Err(error.into()),
                    step => step,
                };
                let found = initiator.differences();
                if matches!(step, Ok(None)) || found.need_ids().len() >= enough {
                    let gained = ours.size()?.saturating_sub(size);
                    finished = Some(dating::listing(found, filter, ours, gained)?);
                }
                Ok(step)
            })?;
            let query = step.map_err(|error| {
                let how = format!("broke the Negentropy protocol: {error}");
                self.relay.misbehaved(&how)
            })?;
            if let Some((listing, undated)) = finished {
                self.undated = undated;
                self.relay.progressed();
                break Ok(listing);
            }
            let query = const_hex::encode(query.unwrap_or_default());
            self.relay.send(&("NEG-MSG", &name, query));
        };
        self.relay.send(&("NEG-CLOSE", &name));
        Ok(outcome)
    }

    /// The relay's next Negentropy message, or how the attempt ends instead.
    fn await_reply(&mut self, ours: &str) -> Halting<Result<Vec<u8>, Break>> {
        let relay = &mut *self.relay;
        let has_answered = relay.traffic.rounds > 0;
        let lacks_it = |reason: &Reason| !has_answered && reason.is_incomprehension();
        let (reason, names_cap) = loop {
            match relay.receive()? {
                // A relay may hide events from a stranger without saying so.
                Heard::Reply(Reply::Negentropy { .. }) if relay.owes_auth() => {
                    return Ok(Err(Break::Setback(Setback::NeedsAuth)));
                }
                Heard::Reply(Reply::Negentropy { name, message }) if name == ours => {
                    relay.traffic.rounds += 1;
                    let garbled =
                        |error| relay.misbehaved(&format!("sent a malformed reply: {error}"));
                    return Ok(Ok(message.map_err(garbled)?));
                }
                Heard::Reply(Reply::NegentropyError {
                    name,
                    reason,
                    names_cap,
                }) if name == ours => {
                    break (reason, names_cap);
                }
                Heard::Reply(Reply::Closed { name, reason }) if name == ours => {
                    break (reason, false);
                }
                Heard::Reply(Reply::Notice(notice))
                    if notice.is_negentropy_error() || lacks_it(&notice) =>
                {
                    break (notice, false);
                }
                Heard::Reply(Reply::Event { .. }) => relay.ignored += 1,
                Heard::Reply(_) => {}
                Heard::Lost(setback) => return Ok(Err(Break::Setback(setback))),
                Heard::Silence if has_answered => return Err(relay.silent("NEG-MSG").into()),
                Heard::Silence => return Err(without_nip_77(relay.silent("NEG-OPEN"))),
            }
        };
        if names_cap || reason.is_cap_on_events() {
            return Ok(Err(Break::OverCap(reason)));
        }
        let expired = reason
            .is_expiry()
            .then(|| Setback::Dropped(reason.to_string()));
        match relay.setback(&reason).or(expired) {
            Some(setback) => Ok(Err(Break::Setback(setback))),
            None if lacks_it(&reason) => Err(without_nip_77(format!("it answered {reason}"))),
            None => Ok(Err(Break::Refused(reason))),
        }
    }

    fn recover(&mut self, setback: Setback) -> Halting<()> {
        if let Setback::Dropped(_) = setback {
            // A relay may hang up on a message that it finds too long, or does not know.
            self.frame_limit = Options::MIN_FRAME_LIMIT.max(self.frame_limit / 4);
            self.hang_ups += u32::from(self.relay.traffic.rounds == 0);
        }
        self.relay.recover(setback)?;
        match self.hang_ups {
            TRIES => Err(without_nip_77("it hangs up at NEG-OPEN")),
            _ => Ok(()),
        }
    }
}

impl Lister for Reconciler<'_, '_> {
    fn list(&mut self, filter: &Filter, ours: &Ours, can_split: bool) -> Halting<Option<Listing>> {
        let slice = ours.slice(&filter.times());
        let (what, reason) = loop {
            let rounds_before = self.relay.traffic.rounds;
            match self.attempt(filter, &slice, usize::MAX)? {
                Ok(listing) => return Ok(Some(listing)),
                Err(Break::OverCap(_)) if can_split => {
                    self.relay.progressed();
                    return Ok(None);
                }
                Err(Break::OverCap(reason)) if filter.limit.is_some() => {
                    break ("up to this limit".into(), reason);
                }
                Err(Break::OverCap(reason)) => {
                    break (format!("even the times {:?}", filter.times()), reason);
                }
                Err(Break::Refused(reason)) => break ("by NIP-77".into(), reason),
                Err(Break::Setback(setback)) => self.recover(setback)?,
            }
            // A reconciliation can't be resumed, and the next may be cut short as well.
            if can_split && self.relay.traffic.rounds > rounds_before {
                return Ok(None);
            }
        };
        let what = format!("reconcile {what}");
        Err(self.relay.refused(&what, &reason).into())
    }

    fn date(&mut self, filter: &Filter, listing: &mut Listing) -> Halting<()> {
        if self.dating_failures < TRIES {
            self.dating_failures =
                match mem::take(&mut self.undated).date(self.relay, filter, listing)? {
                    Dated::Done => 0,
                    Dated::Withheld => self.dating_failures + 1,
                    Dated::Astray => {
                        let why = "The relay's reconciliations ignore `since` or `until`";
                        return Err(Halt::NeedsPaging(why.into()));
                    }
                };
        }
        Ok(())
    }

    /// To stop at a limit takes the time of every event, which only paging tells.
    fn note_cap(&mut self, filter: &Filter) -> Halting<()> {
        let why = "The relay's reconciliations may stop short of the filter's limit";
        filter
            .limit
            .map_or(Ok(()), |_| Err(Halt::NeedsPaging(why.into())))
    }

    fn count(&mut self, filter: &Filter, enough: usize) -> Halting<Option<u64>> {
        let (mut filter, nothing) = (filter.clone(), Slice::Copied(VectorStorage::default()));
        filter.limit = Some(enough + SPARE);
        loop {
            match self.attempt(&filter, &nothing, enough)? {
                Ok(listing) => return Ok(Some(listing.len)),
                Err(Break::Setback(setback)) => self.recover(setback)?,
                Err(Break::OverCap(_) | Break::Refused(_)) => return Ok(None),
            }
        }
    }
}

fn without_nip_77(sign: impl std::fmt::Display) -> Halt {
    Halt::NeedsPaging(format!(
        "The relay does not seem to support NIP-77 ({sign})"
    ))
}
