//! A reconciliation to perform, and the check of its result.
//!
//! A run is one whole reconciliation, both sides, on one thread. Opening the storage and finding
//! the slice are on the clock, and nothing computed in one run is kept for the next. Off the clock,
//! each run is checked against the generated differences. Contestants that speak Negentropy with
//! default options must also send the same messages, byte for byte.

use std::hash::{DefaultHasher, Hasher};
use std::ops::Range;
use std::time::{Duration, Instant};

use aelmdb_negentropy::{Id, Initiator, Options, Record, Responder, Storage};
use anyhow::{Result, ensure};
use sha2::{Digest, Sha256};

/// What both sides are told.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Terms {
    /// The timestamps to reconcile.
    pub slice: Range<u64>,
    /// The most bytes in a message.
    pub frame_limit: Option<usize>,
    /// Whether splits follow the pages. Only the backend `aelmdb` can.
    pub split_at_pages: bool,
    /// Whether our sides send lean messages.
    pub lean: bool,
}

impl Terms {
    /// All records, with no frame limit.
    pub const EVERYTHING: Self = Self {
        slice: 0..u64::MAX,
        frame_limit: None,
        split_at_pages: false,
        lean: false,
    };

    /// The options of one of our sides.
    pub fn options(&self) -> Options {
        Options::unlimited()
            .frame_limit(self.frame_limit)
            .split_at_pages(self.split_at_pages)
            .lean(self.lean)
    }
}

/// Takes each message once it has been answered, in the order sent.
pub type Sink<'a> = &'a mut dyn FnMut(Vec<u8>);

/// Two replicas in one backend: A initiates and B responds.
pub trait Pair: Sync {
    /// Reconciles them once. The clock starts with read transactions open, and
    /// stops with have and need in hand.
    fn run(&self, terms: &Terms, sink: Sink<'_>) -> Result<(Duration, Found)>;
}

/// Stands for have and need, whatever the order of their ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Found([u64; 2]);

impl Found {
    /// Summarizes two lists of ids.
    pub fn new<'a>(have: impl Iterator<Item = &'a Id>, need: impl Iterator<Item = &'a Id>) -> Self {
        let add = |sum: u64, id: &Id| {
            let mut hasher = DefaultHasher::new();
            hasher.write(id);
            sum.wrapping_add(hasher.finish())
        };
        Self([have.fold(0, add), need.fold(0, add)])
    }

    /// Summarizes the records that only A holds, and those that only B does.
    pub fn of_records([have, need]: [&[Record]; 2]) -> Self {
        Self::new(have.iter().map(Record::id), need.iter().map(Record::id))
    }
}

/// Runs our protocol on the storages that `open` makes, which it does on the clock.
pub(crate) fn reconcile<T, S: Storage>(
    open: impl FnOnce() -> Result<[T; 2]>,
    terms: &Terms,
    sink: Sink<'_>,
    storage: impl Fn(&T) -> &S,
) -> Result<(Duration, Found)> {
    let start = Instant::now();
    let sides = open()?;
    let (a, b) = (storage(&sides[0]), storage(&sides[1]));
    let options = terms.options();
    let (mut initiator, mut responder) = (Initiator::new(options)?, Responder::new(options)?);
    let mut next = Some(initiator.initiate(a)?);
    while let Some(query) = next {
        let reply = responder.respond(b, &query)?;
        next = initiator.reconcile(a, &reply)?;
        sink(query);
        sink(reply);
    }
    drop(sides);
    let differences = initiator.differences();
    let (have, need) = (differences.have(), differences.need_ids());
    let elapsed = start.elapsed();
    Ok((
        elapsed,
        Found::new(have.iter().map(Record::id), need.iter()),
    ))
}

/// What went over the wire.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Traffic {
    /// Queries, each with its reply.
    pub rounds: u64,
    /// In all queries.
    pub bytes_a_to_b: u64,
    /// In all replies.
    pub bytes_b_to_a: u64,
    /// Of all messages, joined in the order sent; in hexadecimal.
    pub transcript_sha256: String,
}

impl Traffic {
    /// In both directions.
    pub fn bytes(&self) -> u64 {
        self.bytes_a_to_b + self.bytes_b_to_a
    }
}

/// A reconciliation whose every message and difference is known.
#[derive(Debug)]
pub struct Task {
    terms: Terms,
    found: Found,
    messages: Vec<Vec<u8>>,
}

impl Task {
    /// Takes the messages from one run of `reference`, which must find `found`.
    pub fn new(terms: Terms, found: Found, reference: &dyn Pair) -> Result<Self> {
        let mut messages = Vec::new();
        let (_, its) = reference.run(&terms, &mut |message| messages.push(message))?;
        ensure!(its == found, "the reference found the wrong differences");
        Ok(Self {
            terms,
            found,
            messages,
        })
    }

    /// Times one run, and then checks it.
    pub fn run(&self, pair: &dyn Pair) -> Result<Duration> {
        let mut messages = Vec::with_capacity(self.messages.len());
        let (elapsed, found) = pair.run(&self.terms, &mut |message| messages.push(message))?;
        ensure!(found == self.found, "a run found the wrong differences");
        ensure!(messages == self.messages, "a run sent other messages");
        Ok(elapsed)
    }

    /// The traffic of every run.
    pub fn traffic(&self) -> Traffic {
        let bytes_from = |first| {
            let sent = self.messages.iter().skip(first).step_by(2);
            sent.map(|message| message.len() as u64).sum()
        };
        let transcript = self
            .messages
            .iter()
            .fold(Sha256::new(), Digest::chain_update);
        Traffic {
            rounds: self.messages.len() as u64 / 2,
            bytes_a_to_b: bytes_from(0),
            bytes_b_to_a: bytes_from(1),
            transcript_sha256: hex::encode(transcript.finalize()),
        }
    }
}
