//! Finds the differences with a relay, in as many slices of time as its cap on events demands.

use std::ops::RangeInclusive;

use aelmdb::Stop;
use aelmdb_events::Store;
use aelmdb_negentropy::{
    self as negentropy, Differences, Initiator, Options, Record, Storage, VectorStorage,
};

use super::auth::unix_time;
use super::relay::{Heard, Relay, Setback};
use super::reply::Reply;
use super::split::split;
use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::message::FRAME_LIMIT;
use crate::reason::Reason;
use crate::report::Report;
use crate::scan::Scan;

/// A relay that refuses more ranges than this is refusing for another cause than their size.
const MAX_SPLITS: u32 = 100_000;

enum Outcome {
    Done(Box<Initiator>),
    OverCap(Reason),
    Setback(Setback),
}

/// Our set in one reconciliation.
enum Ours<'a> {
    Matches(&'a VectorStorage),
    Times(&'a Store, &'a RangeInclusive<u64>),
}

impl Ours<'_> {
    fn read<T>(&self, read: impl FnOnce(&dyn Storage) -> aelmdb_events::Result<T>) -> Result<T> {
        Ok(match *self {
            Self::Matches(matches) => read(matches)?,
            Self::Times(store, times) => store.read(|now| read(&now.storage(times)?))?,
        })
    }
}

struct Reconciler<'a, 'r> {
    relay: &'a mut Relay<'r>,
    store: &'a Store,
    /// In order, our events that match a filter of more than time.
    matches: Option<Vec<Record>>,
    frame_limit: usize,
}

/// `note` gets the differences of each slice, from the oldest on.
pub fn reconcile(
    relay: &mut Relay,
    store: &Store,
    filter: &Filter,
    mut note: impl FnMut(Differences) -> Result<()>,
) -> Result<()> {
    (relay.report)(Report::Comparing);
    let matches = (!filter.is_time_alone()).then(|| scan(store, filter, &relay.options.stop));
    let mut reconciler = Reconciler {
        relay,
        store,
        matches: matches.transpose()?,
        frame_limit: FRAME_LIMIT,
    };
    let mut splits = 0;
    let mut slices = vec![filter.times()];
    while let Some(times) = slices.pop() {
        let can_split =
            filter.limit.is_none() && times.start() < times.end() && splits < MAX_SPLITS;
        let rounds_before = reconciler.relay.traffic.rounds;
        match reconciler.attempt(&filter.within(&times))? {
            Outcome::Done(initiator) => note(initiator.differences())?,
            // The newest events of each part are not the newest of the whole.
            Outcome::OverCap(reason) if filter.limit.is_some() => {
                return Err(reconciler
                    .relay
                    .refused("reconcile up to this limit", &reason));
            }
            Outcome::OverCap(reason) if !can_split => {
                let what = format!("reconcile even the times {times:?}");
                return Err(reconciler.relay.refused(&what, &reason));
            }
            Outcome::OverCap(_) => {
                splits += 1;
                slices.extend(split(times, unix_time()).into_iter().rev());
            }
            Outcome::Setback(setback) => {
                // A relay may hang up on a message that it finds too long.
                if let Setback::Dropped(_) = setback {
                    reconciler.frame_limit =
                        Options::MIN_FRAME_LIMIT.max(reconciler.frame_limit / 4);
                }
                reconciler.relay.recover(setback)?;
                // A reconciliation can't be resumed, and the next may be cut short as well.
                if can_split && reconciler.relay.traffic.rounds > rounds_before {
                    splits += 1;
                    slices.extend(split(times, unix_time()).into_iter().rev());
                } else {
                    slices.push(times);
                }
                continue;
            }
        }
        reconciler.relay.progressed();
    }
    Ok(())
}

fn scan(store: &Store, filter: &Filter, stop: &Stop) -> Result<Vec<Record>> {
    let mut scan = Scan::new(filter).checking_ids();
    while !scan.is_done() {
        if stop.is_requested() {
            return Err(Error::Stopped);
        }
        store.read(|now| scan.step(now))?;
    }
    let mut matches = scan.finish();
    matches.sort_unstable();
    Ok(matches)
}

impl Reconciler<'_, '_> {
    /// One reconciliation. No snapshot is held between its rounds.
    fn attempt(&mut self, filter: &Filter) -> Result<Outcome> {
        let times = filter.times();
        let matches = self.matches.as_ref().map(|all| {
            let start = all.partition_point(|record| record.timestamp() < *times.start());
            let end = all.partition_point(|record| record.timestamp() <= *times.end());
            VectorStorage::from(all[start..end].to_vec())
        });
        let ours = match &matches {
            Some(matches) => Ours::Matches(matches),
            None => Ours::Times(self.store, &times),
        };

        let options = Options::default()
            .frame_limit(Some(self.frame_limit))
            .lean(true);
        let mut initiator = Initiator::new(options).map_err(Error::invalid)?;
        let name = self.relay.new_name();
        let mut next = ours.read(|ours| Ok(Some(initiator.initiate(ours)?)))?;
        let mut is_first = true;
        while let Some(query) = next.map(const_hex::encode) {
            match std::mem::take(&mut is_first) {
                true => self.relay.send(&("NEG-OPEN", &name, filter, query)),
                false => self.relay.send(&("NEG-MSG", &name, query)),
            }
            let reply = match self.await_reply(&name)? {
                Ok(reply) => reply,
                Err(outcome) => {
                    self.relay.send(&("NEG-CLOSE", &name));
                    return Ok(outcome);
                }
            };
            let step = ours.read(|ours| match initiator.reconcile(ours, &reply) {
                Err(error @ negentropy::Error::Database(_)) => Err(error.into()),
                step => Ok(step),
            })?;
            next = step.map_err(|error| {
                let how = format!("broke the Negentropy protocol: {error}");
                self.relay.misbehaved(&how)
            })?;
        }
        self.relay.send(&("NEG-CLOSE", &name));
        Ok(Outcome::Done(initiator.into()))
    }

    /// The relay's next Negentropy message, or how the attempt ends instead.
    fn await_reply(&mut self, ours: &str) -> Result<Result<Vec<u8>, Outcome>> {
        let relay = &mut *self.relay;
        let has_answered = relay.traffic.rounds > 0;
        let (reason, names_cap) = loop {
            match relay.receive()? {
                // A relay may hide events from a stranger without saying so.
                Heard::Reply(Reply::Negentropy { .. }) if relay.owes_auth() => {
                    return Ok(Err(Outcome::Setback(Setback::NeedsAuth)));
                }
                Heard::Reply(Reply::Negentropy { name, message }) if name == ours => {
                    relay.traffic.rounds += 1;
                    let garbled =
                        |error| relay.misbehaved(&format!("sent a malformed reply: {error}"));
                    return message.map(Ok).map_err(garbled);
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
                    if !has_answered && notice.is_incomprehension() =>
                {
                    return Err(relay.misbehaved("does not seem to support NIP-77"));
                }
                Heard::Reply(Reply::Event { .. }) => relay.ignored += 1,
                Heard::Reply(_) => {}
                Heard::Lost(setback) => return Ok(Err(Outcome::Setback(setback))),
                Heard::Silence if has_answered => return Err(relay.silent("NEG-MSG")),
                Heard::Silence => return Err(relay.silent("NEG-OPEN (it may not support NIP-77)")),
            }
        };
        if names_cap || reason.is_cap_on_events() {
            return Ok(Err(Outcome::OverCap(reason)));
        }
        let expired = reason
            .is_expiry()
            .then(|| Setback::Dropped(reason.to_string()));
        match relay.setback(&reason).or(expired) {
            Some(setback) => Ok(Err(Outcome::Setback(setback))),
            None => Err(relay.refused("reconcile by NIP-77", &reason)),
        }
    }
}
