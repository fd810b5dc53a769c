//! The end that answers: `serve`.

use std::io::{Read, Write};
use std::sync::Arc;
use std::time::Duration;

use aelmdb_negentropy::{Options, Responder};
use anyhow::{Result, ensure};

use super::batch::Batch;
use super::error::LinkError;
use super::frame::Frame;
use super::greeting::Role;
use super::link::Link;
use crate::store::{Access, Store};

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

        let mut responder = Responder::new(Options::default())?;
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
                Frame::Records(batch) => {
                    ensure!(
                        store.is_writable(),
                        "the store is served read-only; use --direction pull"
                    );
                    let added = store.add(&batch.validated()?)?;
                    self.link.send(Frame::Stored(added))?;
                }
                Frame::Done => return Ok(self.link.flush()?),
                other => return Err(other.out_of_turn().into()),
            }
        }
    }
}
