//! `EVENT`: verifies what a client sends, commits it, and only then says `OK`.

use std::collections::HashSet;
use std::mem;

use aelmdb_negentropy::Id;
use serde::Deserialize;

use super::archive::Archive;
use super::limits::MAX_MESSAGE;
use super::link::{End, Link};
use super::refusal::Refusal;
use crate::cores::map_on_all_cores;
use crate::message::Message;
use crate::signed::{LowerHex, Signatures, Signed, Verified};

const MAX_BATCH: usize = 512;

/// The events that a client has sent since the last commit, as JSON.
#[derive(Default)]
pub struct Intake {
    events: Vec<String>,
    len: usize,
}

/// As much of an event as an answer needs.
#[derive(Deserialize)]
struct Named {
    id: LowerHex<32>,
}

impl Intake {
    pub fn is_empty(&self) -> bool {
        self.events.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.events.len() >= MAX_BATCH || self.len >= MAX_MESSAGE
    }

    pub fn take(&mut self, message: &Message) {
        let json = message.arguments.first().map_or("", |event| event.get());
        self.len += json.len();
        self.events.push(json.into());
    }

    /// Stores the events that are fit for it, and answers for all.
    pub fn commit(&mut self, link: &mut Link) -> Result<(), End> {
        let Self { events, .. } = mem::take(self);
        if events.is_empty() {
            return Ok(());
        }
        for (json, outcome) in events.iter().zip(store(&link.server.archive, &events)) {
            match (serde_json::from_str(json), outcome) {
                (Ok(Named { id }), Ok(remark)) => link.queue(&("OK", id, true, remark))?,
                (Ok(Named { id }), Err(refusal)) => link.queue(&("OK", id, false, refusal))?,
                (Err(_), _) => {
                    link.queue(&("NOTICE", "invalid: EVENT needs an event with an id"))?
                }
            }
        }
        Ok(())
    }
}

/// For each event, the remark that goes with its acceptance, or its refusal.
fn store(archive: &Archive, events: &[String]) -> Vec<Result<&'static str, Refusal>> {
    if !archive.is_writable() {
        let refusal = Refusal::new("restricted", "this archive is read-only");
        return vec![Err(refusal); events.len()];
    }
    let turn = archive.turn_for_long_work();
    let checked = map_on_all_cores(events, |json| {
        let event = Signed::parse(json.as_bytes()).and_then(|event| Verified::new(&event));
        event.map_err(Refusal::invalid)
    });
    drop(turn);

    let valid = Vec::from_iter(checked.iter().flatten().map(Verified::event));
    let stored = archive.read(|now| {
        let mut known = HashSet::<Id>::new();
        for event in &valid {
            let stored = now.get(event.record().id())?;
            if stored.is_some_and(|old| {
                old.record() == event.record() && !event.completes(old.payload(), Some(&Signatures))
            }) {
                known.insert(*event.record().id());
            }
        }
        Ok(known)
    });
    let stored = stored.and_then(|known| match known.len() == valid.len() {
        true => Ok((known, Vec::new())),
        false => Ok((known, archive.add(&valid)?.conflicts)),
    });
    let outcome = |event: &Result<Verified, Refusal>| {
        let id = *event.as_ref().map_err(Refusal::clone)?.id();
        match stored.as_ref().map_err(Refusal::clone)? {
            (known, _) if known.contains(&id) => Ok("duplicate: the archive has this event"),
            (_, conflicts) if conflicts.contains(&id) => Err(Refusal::new(
                "error",
                "the archive has this id under another time",
            )),
            _ => Ok(""),
        }
    };
    checked.iter().map(outcome).collect()
}
