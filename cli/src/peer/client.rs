//! The end that asks: `diff` and `sync`.

use std::io;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, thread};

use aelmdb_negentropy::{Initiator, Options};
use anyhow::Result;
use indicatif::HumanBytes;
use serde::Serialize;

use super::differences::{Collector, IdList};
use super::error::LinkError;
use super::frame::Frame;
use super::greeting::Role;
use super::link::Link;
use super::process::Process;
use super::route::Route;
use super::server::Server;
use crate::console::plural;
use crate::store::{Access, Store};

pub struct Client {
    pub(super) link: Link,
    process: Option<Process>,
    rounds: u64,
}

#[derive(Default, Serialize)]
pub struct Traffic {
    pub rounds: u64,
    pub bytes_sent: u64,
    pub bytes_received: u64,
}

impl Client {
    /// Talks to the `aelmdb serve` that a command leads to.
    pub fn via(route: Route, timeout: Duration) -> Result<Self> {
        let (process, input, output) = Process::spawn(route)?;
        Ok(Self {
            link: Link::new(Role::Client, input, output, timeout),
            process: Some(process),
            rounds: 0,
        })
    }

    /// Serves `store` from a thread, so that local and remote stores share one code path.
    pub fn local(store: Arc<Store>) -> Result<Self> {
        let (its_input, output) = io::pipe()?;
        let (input, mut its_output) = io::pipe()?;
        Role::Server.greet(&mut its_output)?;
        let server = Server::new(its_input, its_output, Duration::MAX);
        thread::spawn(move || server.run(|_| Ok(store)));
        let link = Link::new(Role::Client, input, output, Duration::MAX);
        Ok(Self {
            link,
            process: None,
            rounds: 0,
        })
    }

    /// Opens the peer's store, runs `work` and takes leave.
    pub fn converse<T>(
        mut self,
        access: Access,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Traffic)> {
        let outcome = self.open(access).and_then(|()| work(&mut self));
        // All work has been acknowledged or has failed, so the peer need not hear this.
        match &outcome {
            Ok(_) => self.link.finish(Frame::Done).ok(),
            Err(error) if error.is::<LinkError>() => None,
            Err(_) => self.link.send(Frame::Done).ok(),
        };
        let traffic = Traffic {
            rounds: self.rounds,
            bytes_sent: self.link.bytes_sent(),
            bytes_received: self.link.bytes_received(),
        };

        drop(self.link);
        let outcome = outcome.map(|value| (value, traffic));
        match self.process {
            Some(process) => process.conclude(outcome),
            None => outcome,
        }
    }

    fn open(&mut self, access: Access) -> Result<()> {
        self.link.send(Frame::Open(access))?;
        match self.link.receive()? {
            Frame::Ready => Ok(()),
            other => Err(other.out_of_turn().into()),
        }
    }

    /// Runs Negentropy to its end, and returns the ids that only we have and that only the peer
    /// has. Each round reads a fresh snapshot, and none is held in between.
    pub fn reconcile(
        &mut self,
        store: &Store,
        times: &RangeInclusive<u64>,
    ) -> Result<(IdList, IdList)> {
        let mut initiator = Initiator::new(Options::default().split_at_pages(true))?;
        let mut collector = Collector::new(&store.scratch_dir());
        let mut next = Some(store.read(|now| Ok(initiator.initiate(&now.storage(times)?)?))?);
        while let Some(message) = next {
            self.link.send(Frame::Query {
                times: times.clone(),
                message,
            })?;
            let answer = match self.link.receive()? {
                Frame::Answer(answer) => answer,
                other => return Err(other.out_of_turn().into()),
            };
            self.rounds += 1;
            next = store.read(|now| {
                let mut noted = Ok(());
                let next =
                    initiator.reconcile_streaming(&now.storage(times)?, &answer, |found| {
                        if noted.is_ok() {
                            noted = collector.note(found);
                        }
                    })?;
                noted.map(|()| next)
            })?;
        }
        collector.finish()
    }
}

impl From<&aelmdb_mirror::Summary> for Traffic {
    fn from(run: &aelmdb_mirror::Summary) -> Self {
        Self {
            rounds: run.rounds,
            bytes_sent: run.bytes_sent,
            bytes_received: run.bytes_received,
        }
    }
}

impl fmt::Display for Traffic {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{}, {} sent, {} received",
            plural(self.rounds, "round"),
            HumanBytes(self.bytes_sent),
            HumanBytes(self.bytes_received)
        )
    }
}
