//! Copying records to and from the peer, with several requests under way at once.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use aelmdb_negentropy::Id;

use super::batch::{Batch, MAX_RECORDS};
use super::differences::IdList;
use super::frame::Frame;
use super::link::{Link, WINDOW};
use crate::error::{Result, ensure};
use crate::store::{Added, BulkWriter, Store};
use crate::text::Hex;

impl Link {
    /// Copies the records with these ids to the peer. One that can't stage them commits every
    /// batch by itself.
    pub fn push(
        &mut self,
        store: &Store,
        mut ids: IdList,
        can_stage: bool,
        advance: &mut impl FnMut(u64),
    ) -> Result<Added> {
        let request = match can_stage {
            true => Frame::Stage,
            false => Frame::Records,
        };
        let (mut added, mut unanswered) = (Added::default(), 0);
        for chunk in ids.chunks(MAX_RECORDS) {
            let chunk = chunk?;
            let mut unsent = chunk.iter();
            while unsent.len() > 0 {
                let batch = store.read(|now| Batch::read(now, &mut unsent))?;
                advance(batch.count() as u64);
                match unanswered {
                    WINDOW => added.merge(self.receive_stored()?),
                    _ => unanswered += 1,
                }
                self.send(request(batch))?;
            }
        }
        for _ in 0..unanswered {
            added.merge(self.receive_stored()?);
        }

        let mut is_pending = can_stage && ids.count() > 0;
        while is_pending {
            self.send(Frame::Commit)?;
            let stored = self.receive_stored()?;
            // A reply has room for only so many conflicts.
            is_pending = !stored.conflicts.is_empty();
            added.merge(stored);
            ensure!(
                added.conflicts.len() as u64 <= ids.count(),
                "the peer reports more conflicts than it was sent records"
            );
        }
        Ok(added)
    }

    fn receive_stored(&mut self) -> Result<Added> {
        loop {
            match self.receive()? {
                Frame::Busy => {}
                Frame::Stored(added) => return Ok(added),
                other => return Err(other.out_of_turn()),
            }
        }
    }

    /// Copies the records with these ids from the peer.
    pub fn pull(
        &mut self,
        store: &Store,
        mut ids: IdList,
        times: &RangeInclusive<u64>,
        advance: &mut impl FnMut(u64),
    ) -> Result<Added> {
        let pull = |bulk: &mut BulkWriter| {
            let (mut unasked, mut asked) = (ids.chunks(MAX_RECORDS), VecDeque::new());
            loop {
                for chunk in unasked.by_ref().take(WINDOW - asked.len()) {
                    let chunk = chunk?;
                    self.send(Frame::Fetch(chunk.clone()))?;
                    asked.push_back(chunk);
                }
                let Some(awaited) = asked.pop_front() else {
                    break;
                };
                self.receive_records(&awaited, times, bulk)?;
                advance(awaited.len() as u64);
            }
            // A request for nothing gets no reply, but keeps the peer from timing out. Its
            // failure does not matter, since every record is here.
            bulk.commit(|| self.send(Frame::Fetch(Vec::new())).or(Result::<()>::Ok(())))
        };
        store.in_bulk(pull).map(|((), added)| added)
    }

    fn receive_records(
        &mut self,
        mut awaited: &[Id],
        times: &RangeInclusive<u64>,
        bulk: &mut BulkWriter,
    ) -> Result<()> {
        while !awaited.is_empty() {
            let batch = match self.receive()? {
                Frame::Records(batch) => batch,
                other => return Err(other.out_of_turn()),
            };
            let events = batch.validated()?;
            for record in events.iter().map(|event| event.record) {
                ensure!(
                    awaited.split_off_first() == Some(record.id())
                        && times.contains(&record.timestamp()),
                    "the peer sent the record {}, which was not asked for",
                    Hex(record.id())
                );
            }
            events.into_iter().try_for_each(|event| bulk.add(event))?;
        }
        Ok(())
    }
}
