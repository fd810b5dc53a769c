//! The end that asks: `diff` and `sync`.

use std::io;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, thread};

use aelmdb_negentropy::{Id, Initiator, Options, Record};
use anyhow::{Result, ensure};
use indicatif::{HumanBytes, ProgressBar};
use serde::Serialize;

use super::batch::{Batch, MAX_RECORDS};
use super::error::LinkError;
use super::frame::Frame;
use super::greeting::Role;
use super::link::{Link, WINDOW};
use super::process::Process;
use super::route::Route;
use super::server::Server;
use crate::console::plural;
use crate::record_text::Hex;
use crate::store::{Access, Added, Store};

pub struct Client {
    link: Link,
    process: Option<Process>,
    rounds: u64,
}

#[derive(Serialize)]
pub struct Traffic {
    rounds: u64,
    bytes_sent: u64,
    bytes_received: u64,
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
        let (input, its_output) = io::pipe()?;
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

    /// Runs Negentropy to its end. Each round reads a fresh snapshot, and none is held in between.
    pub fn reconcile(&mut self, store: &Store, times: &RangeInclusive<u64>) -> Result<Initiator> {
        let mut initiator = Initiator::new(Options::default())?;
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
            next = store.read(|now| Ok(initiator.reconcile(&now.storage(times)?, &answer)?))?;
        }
        Ok(initiator)
    }

    /// Copies `records` to the peer, with several batches under way at once.
    pub fn push(&mut self, store: &Store, records: &[Record], bar: &ProgressBar) -> Result<Added> {
        let mut unsent = records.iter().map(Record::id);
        let mut unanswered = 0;
        let mut added = Added::default();
        while unsent.len() > 0 || unanswered > 0 {
            if unsent.len() > 0 && unanswered < WINDOW {
                let batch = store.read(|now| Batch::read(now, &mut unsent))?;
                bar.inc(batch.count() as u64);
                self.link.send(Frame::Records(batch))?;
                unanswered += 1;
            } else {
                match self.link.receive()? {
                    Frame::Stored(stored) => added.merge(stored),
                    other => return Err(other.out_of_turn().into()),
                }
                unanswered -= 1;
            }
        }
        Ok(added)
    }

    /// Copies the records with these ids from the peer, asking ahead of what has arrived.
    pub fn pull(
        &mut self,
        store: &Store,
        ids: &[Id],
        times: &RangeInclusive<u64>,
        bar: &ProgressBar,
    ) -> Result<Added> {
        let mut requests = ids
            .chunks(MAX_RECORDS)
            .map(|ids| Frame::Fetch(ids.to_vec()));
        let mut added = Added::default();
        for request in requests.by_ref().take(WINDOW) {
            self.link.send(request)?;
        }
        for mut awaited in ids.chunks(MAX_RECORDS) {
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
                added.merge(store.add(&events)?);
                bar.inc(events.len() as u64);
            }
            if let Some(request) = requests.next() {
                self.link.send(request)?;
            }
        }
        Ok(added)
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
