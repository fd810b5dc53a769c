//! Copying records to and from the peer, with several requests under way at once.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use aelmdb_negentropy::Id;
use anyhow::{Result, ensure};
use indicatif::ProgressBar;

use super::batch::{Batch, MAX_RECORDS};
use super::client::Client;
use super::differences::IdList;
use super::frame::Frame;
use super::link::WINDOW;
use crate::record_text::Hex;
use crate::store::{Added, BulkWriter, Store};

impl Client {
    /// Copies the records with these ids to the peer.
    pub fn push(&mut self, store: &Store, mut ids: IdList, bar: &ProgressBar) -> Result<Added> {
        // A peer of release 1 commits every batch by itself.
        let can_stage = self.link.version() >= 2;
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
                bar.inc(batch.count() as u64);
                match unanswered {
                    WINDOW => added.merge(self.receive_stored()?),
                    _ => unanswered += 1,
                }
                self.link.send(request(batch))?;
            }
        }
        for _ in 0..unanswered {
            added.merge(self.receive_stored()?);
        }

        let mut is_pending = can_stage && ids.count() > 0;
        while is_pending {
            self.link.send(Frame::Commit)?;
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
            match self.link.receive()? {
                Frame::Busy => {}
                Frame::Stored(added) => return Ok(added),
                other => return Err(other.out_of_turn().into()),
            }
        }
    }

    /// Copies the records with these ids from the peer.
    pub fn pull(
        &mut self,
        store: &Store,
        mut ids: IdList,
        times: &RangeInclusive<u64>,
        bar: &ProgressBar,
    ) -> Result<Added> {
        let pull = |bulk: &mut BulkWriter| {
            let (mut unasked, mut asked) = (ids.chunks(MAX_RECORDS), VecDeque::new());
            loop {
                for chunk in unasked.by_ref().take(WINDOW - asked.len()) {
                    let chunk = chunk?;
                    self.link.send(Frame::Fetch(chunk.clone()))?;
                    asked.push_back(chunk);
                }
                let Some(awaited) = asked.pop_front() else {
                    break;
                };
                self.receive_records(&awaited, times, bulk)?;
                bar.inc(awaited.len() as u64);
            }
            // A request for nothing gets no reply, but keeps the peer from timing out. Its
            // failure does not matter, since every record is here.
            bulk.commit(|| self.link.send(Frame::Fetch(Vec::new())).or(Ok(())))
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
            let batch = match self.link.receive()? {
                Frame::Records(batch) => batch,
                other => return Err(other.out_of_turn().into()),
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
