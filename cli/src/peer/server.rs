//! The end that answers: `serve`.

use std::io::{Read, Write};
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use aelmdb_negentropy::{Options, Responder};
use anyhow::{Result, bail};

use super::batch::{Batch, MAX_RECORDS};
use super::error::LinkError;
use super::frame::Frame;
use super::greeting::Role;
use super::link::Link;
use crate::store::{Access, Added, BulkWriter, Store};

pub struct Server {
    link: Link,
}

/// A failed conversation's error, unless the client has been told and will show it.
pub struct Untold(pub Option<anyhow::Error>);

impl Server {
    pub fn new(
        input: impl Read + Send + 'static,
        output: impl Write + Send + 'static,
        timeout: Duration,
    ) -> Self {
        Self {
            link: Link::new(Role::Server, input, output, timeout),
        }
    }

    /// Answers one client. `open` gets the access that it asks for, and may grant less.
    pub fn run(mut self, open: impl FnOnce(Access) -> Result<Arc<Store>>) -> Result<(), Untold> {
        self.answer(open).map_err(|error| {
            let told = !matches!(
                error.downcast_ref(),
                Some(LinkError::Silent(_) | LinkError::Closed)
            ) && self.link.finish(Frame::Error(format!("{error:#}"))).is_ok();
            Untold((!told || error.is::<LinkError>()).then_some(error))
        })
    }

    fn answer(&mut self, open: impl FnOnce(Access) -> Result<Arc<Store>>) -> Result<()> {
        let store = match self.link.receive()? {
            Frame::Open(access) => open(access)?,
            other => return Err(other.out_of_turn().into()),
        };
        self.link.send(Frame::Ready)?;
        store.in_bulk(|bulk| self.answer_requests(&store, bulk))?;
        Ok(())
    }

    fn answer_requests(&mut self, store: &Store, bulk: &mut BulkWriter) -> Result<()> {
        let mut responder = Responder::new(Options::default().split_at_pages(true))?;
        loop {
            match self.link.receive()? {
                Frame::Query { times, message } => {
                    let answer = store
                        .read(|now| Ok(responder.respond(&now.storage(&times)?, &message)?))?;
                    self.link.send(Frame::Answer(answer))?;
                }
                Frame::Fetch(ids) => {
                    let mut ids = ids.iter();
                    while ids.len() > 0 {
                        let batch = store.read(|now| Batch::read(now, &mut ids))?;
                        self.link.send(Frame::Records(batch))?;
                    }
                }
                Frame::Records(_) | Frame::Stage(_) if !store.is_writable() => {
                    bail!("the store is served read-only; use --direction pull")
                }
                Frame::Records(batch) => {
                    let added = store.add(&batch.validated()?)?;
                    self.link.send(Frame::Stored(added))?;
                }
                Frame::Stage(batch) => {
                    let events = batch.validated()?;
                    events.into_iter().try_for_each(|event| bulk.add(event))?;
                    self.report(bulk)?;
                }
                Frame::Commit => {
                    bulk.commit(|| Ok(self.link.send(Frame::Busy)?))?;
                    self.report(bulk)?;
                }
                Frame::Done => return Ok(self.link.flush()?),
                other => return Err(other.out_of_turn().into()),
            }
        }
    }

    /// Tells what has been committed since the last report.
    fn report(&mut self, bulk: &mut BulkWriter) -> Result<()> {
        let unreported = bulk.added();
        let kept = unreported.conflicts.len().saturating_sub(MAX_RECORDS);
        let added = Added {
            count: mem::take(&mut unreported.count),
            conflicts: unreported.conflicts.split_off(kept),
            ..Added::default()
        };
        Ok(self.link.send(Frame::Stored(added))?)
    }
}
