//! The end that answers.

use std::mem;

use aelmdb_mirror::Connection;
use aelmdb_mirror::Error::{Closed, Silent};
use aelmdb_negentropy::Responder;

use super::batch::{Batch, MAX_RECORDS};
use super::frame::Frame;
use super::link::Link;
use super::options::options_for;
use crate::error::{Error, Result, bail};
use crate::store::{Access, Added, BulkWriter, Store};

/// Answers one [`Peer`](crate::Peer), or one `aelmdb sync` or `aelmdb diff`, on a
/// [`Connection::server`].
///
/// `open` gets the access that the client asks for. It may give a store that is open only for
/// reading, or fail; the client hears why.
pub fn serve(connection: Connection, open: impl FnOnce(Access) -> Result<Store>) -> Result<()> {
    let link = Link::new(connection);
    let mut server = Server { link };
    server.answer(open).map_err(|error| {
        // A client that has closed only its output is still owed the replies so far.
        if matches!(error, Error::Link(Closed)) {
            server.link.flush().ok();
        }
        let is_told = !matches!(error, Error::Link(Silent(_) | Closed))
            && server.link.finish(Frame::Error(error.to_string())).is_ok();
        match error {
            Error::Link(_) | Error::Stopped => error,
            _ if is_told => Error::ClientWasTold(error.into()),
            _ => error,
        }
    })
}

struct Server {
    link: Link,
}

impl Server {
    fn answer(&mut self, open: impl FnOnce(Access) -> Result<Store>) -> Result<()> {
        self.link.greet(None)?;
        let access = match self.link.receive()? {
            Frame::Open(access) => access,
            other => return Err(other.out_of_turn()),
        };
        let store = open(access)?;
        let may_write = access != Access::Read && store.is_writable();
        self.link.send(Frame::Ready)?;
        store.in_bulk(|bulk| self.answer_requests(&store, may_write, bulk))?;
        Ok(())
    }

    fn answer_requests(
        &mut self,
        store: &Store,
        may_write: bool,
        bulk: &mut BulkWriter,
    ) -> Result<()> {
        let mut responder = None;
        loop {
            match self.link.receive()? {
                Frame::Query { times, message } => {
                    let responder = match &mut responder {
                        Some(responder) => responder,
                        None => responder.insert(Responder::new(options_for(store, &times)?)?),
                    };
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
                Frame::Records(_) | Frame::Stage(_) if !may_write => {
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
                    bulk.commit(|| self.link.send(Frame::Busy))?;
                    self.report(bulk)?;
                }
                Frame::Done => return self.link.flush(),
                other => return Err(other.out_of_turn()),
            }
        }
    }

    /// Tells what has been committed since the last report.
    fn report(&mut self, bulk: &mut BulkWriter) -> Result<()> {
        let unreported = bulk.unreported();
        let kept = unreported.conflicts.len().saturating_sub(MAX_RECORDS);
        let added = Added {
            count: mem::take(&mut unreported.count),
            conflicts: unreported.conflicts.split_off(kept),
            ..Added::default()
        };
        self.link.send(Frame::Stored(added))
    }
}
