//! Copies events from a relay. One thread fetches, all cores verify, and another thread commits.

use std::mem;
use std::ops::ControlFlow;

use aelmdb_events::{Store, map_in_order};

use crate::error::{Error, Result};
use crate::signed::{Signed, Verified};
use crate::summary::Summary;

/// Events go to be verified once they have so many bytes.
const BATCH_LEN: usize = 256 << 10;

/// Events on their way to be verified, as JSON.
pub struct Batch<'s> {
    events: Vec<String>,
    len: usize,
    sink: &'s mut dyn FnMut(Vec<String>) -> ControlFlow<()>,
}

impl Batch<'_> {
    pub fn push(&mut self, json: String) -> Result<()> {
        self.len += json.len();
        self.events.push(json);
        match self.len >= BATCH_LEN {
            true => self.hand_over(),
            false => Ok(()),
        }
    }

    /// It may wait for the store, which is not the relay's silence.
    pub fn hand_over(&mut self) -> Result<()> {
        self.len = 0;
        let sent = (self.sink)(mem::take(&mut self.events));
        // The store has failed, and its error takes the place of this one.
        sent.continue_value().ok_or(Error::Stopped)
    }
}

/// Stores the events that `fetch` brings, also those before an error.
pub fn pull(
    store: &Store,
    summary: &mut Summary,
    mut advance: impl FnMut(u64) + Send,
    fetch: impl FnOnce(&mut Batch, &mut Summary) -> Result<()>,
) -> Result<()> {
    let verify = |batch: Vec<String>| -> Vec<Result<Verified>> {
        let verify = |json: &String| Verified::new(&Signed::parse(json.as_bytes())?);
        batch.iter().map(verify).collect()
    };
    let (mut forged, mut can_write) = (0, true);
    let copied = store.in_bulk(|bulk| {
        let produce = |sink: &mut dyn FnMut(Vec<String>) -> ControlFlow<()>| {
            let (events, len) = (Vec::new(), 0);
            let mut batch = Batch { events, len, sink };
            fetch(&mut batch, summary).and(batch.hand_over())
        };
        let fetched = map_in_order(produce, verify, |batch| {
            advance(batch.len() as u64);
            for event in batch {
                match event {
                    Ok(event) => bulk.add(event.event()).inspect_err(|_| can_write = false)?,
                    Err(_) => forged += 1,
                }
            }
            Ok(())
        });
        // A pull that fails tells what it has kept, too.
        let committed = match can_write {
            true => bulk.commit(|| Ok::<_, Error>(())),
            false => Ok(()),
        };
        let added = bulk.committed();
        summary.forged += forged;
        summary.pulled += added.count + added.completed;
        summary.conflicts.extend(&added.conflicts);
        committed.and(fetched)
    });
    copied.map(drop)
}
