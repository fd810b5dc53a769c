//! Choosing lean answers to the ranges of one message.
//!
//! The protocol lets a side answer an unequal fingerprint with any true description of the
//! range. Every choice here is one, so a wrong guess costs bytes or a round, never a difference.

mod guess;
mod surplus;

pub(crate) use self::guess::Guess;
pub(crate) use self::surplus::runs_not_listed;
use self::surplus::{leave_one_out, looks_hashed};
use crate::survey::Window;
use crate::{Id, Options, Record, Result, Storage};

/// The most records of a range that are read to find a difference without another split.
pub(crate) const REACH: u64 = 512;

/// A message may have this many records tried, and [`TRIES_PER_BYTE`] more for each of its bytes.
const TRIES: u64 = 2048;
const TRIES_PER_BYTE: u64 = 2;

/// The most bytes of a reply that go to lists in the place of splits. They save a round only
/// where they are few.
const EARLY_LIST_BYTES: usize = 16 << 10;

/// The parts of a split that is only to show the initiator our fingerprint.
const FEW_PARTS: u64 = 3;
/// The parts of a split where all ranges differ.
const WIDE_SPLIT: u64 = 32;
/// A frame of this size holds a wide split of each range of a first message.
const WIDE_FRAME: usize = 32 << 10;

/// How to answer a fingerprint that differs from ours.
pub(crate) enum Answer {
    /// As the reference does.
    Plain,
    List,
    Split(u64),
    /// The peer has all our records but the one at this position.
    AllBut(usize),
}

/// A fingerprint that differs from ours, and what its neighbours tell.
#[derive(Clone, Copy)]
pub(crate) struct Unequal<'a> {
    pub window: Window<'a>,
    pub theirs: &'a [u8; 16],
    pub guess: Option<Guess>,
    /// Whether all ranges around it differ too.
    pub is_crowded: bool,
}

/// What the answers to one message may still spend.
pub(crate) struct Planner {
    tries: u64,
    early_ids: u64,
    list_threshold: u64,
    split_factor: u64,
    /// Whether the message has many ranges, and so may have been cut at a frame limit.
    is_long: bool,
    may_widen: bool,
}

impl Planner {
    /// For the answer to a message of `len` bytes.
    pub fn new(options: &Options, len: usize) -> Self {
        Self {
            tries: TRIES + TRIES_PER_BYTE * len as u64,
            early_ids: (EARLY_LIST_BYTES.min(len / 3) / size_of::<Id>()) as u64,
            list_threshold: options.list_threshold as u64,
            split_factor: options.split_factor as u64,
            is_long: len > Options::MIN_FRAME_LIMIT / 2,
            may_widen: options.frame_limit.is_none_or(|most| most >= WIDE_FRAME),
        }
    }

    /// The initiator's answer. [`Answer::AllBut`] points into `records`.
    pub fn for_initiator<S: Storage + ?Sized>(
        &mut self,
        storage: &S,
        range: Unequal<'_>,
        records: &mut Vec<Record>,
    ) -> Result<Answer> {
        // A lean responder leaves a range this large only if it expects the difference to be ours.
        let size = range.window.size();
        let is_large = size >= self.list_threshold;
        let is_promising = is_large || range.guess.is_none();
        if let Some(answer) = self.examine(storage, range, is_promising, records)? {
            return Ok(answer);
        }
        // Our list would only ask for the responder's, which fingerprints do in fewer bytes.
        // But where it has many records it would split them, and that takes more rounds.
        let would_list = |guess: Guess| guess.least < self.list_threshold;
        Ok(match !is_large && range.guess.is_some_and(would_list) {
            true => Answer::Split(self.last_split(size)),
            false => Answer::Plain,
        })
    }

    /// The responder's answer. It never returns a range whole, so the exchange ends. `room` is
    /// for how many ids the reply has room.
    pub fn for_responder<S: Storage + ?Sized>(
        &mut self,
        storage: &S,
        range: Unequal<'_>,
        records: &mut Vec<Record>,
        room: u64,
    ) -> Result<Answer> {
        let size = range.window.size();
        if let Some(answer) = self.examine(storage, range, range.guess.is_none(), records)? {
            return Ok(answer);
        }
        // An initiator that is not lean lists a small part. In a long message the savings outweigh that.
        let may_be_few = self.is_long || size / FEW_PARTS >= self.list_threshold;
        Ok(match range.guess.filter(|guess| guess.is_near(size)) {
            _ if size < self.list_threshold => Answer::Plain,
            // The initiator will most likely find its one record by leaving it out.
            Some(guess) if guess.allows(size + 1) && may_be_few => Answer::Split(FEW_PARTS),
            // Two differences or more, some of them ours, which would cost a round of their own.
            Some(guess) if guess.least <= size && size <= self.early_ids.min(room / 2) => {
                self.early_ids -= size;
                Answer::List
            }
            Some(_) if self.is_long => Answer::Split(self.last_split(size).max(2)),
            _ => Answer::Plain,
        })
    }

    /// The answer of either role, if the range is out of reach or one record is its difference.
    /// That is tried where the guess says so, or the range `is_promising` without it.
    fn examine<S: Storage + ?Sized>(
        &mut self,
        storage: &S,
        range: Unequal<'_>,
        is_promising: bool,
        records: &mut Vec<Record>,
    ) -> Result<Option<Answer>> {
        let (window, size) = (range.window, range.window.size());
        if range.is_crowded && self.may_widen && size > REACH.max(self.list_threshold) {
            // Smaller parts seldom hold two differences, and take fewer hashes.
            let parts = self.split_factor.saturating_mul(2).min(WIDE_SPLIT);
            return Ok(Some(Answer::Split(parts.max(self.split_factor))));
        }
        if size == 0 || size > REACH || !looks_hashed(storage.select(window.ranks().start)?.id()) {
            return Ok(Some(Answer::Plain));
        }
        // Some peers end a full message with the fingerprint of less than its range.
        let is_doubtful = self.is_long && window.upper.timestamp() == u64::MAX;
        let is_likely = range.guess.is_some_and(|guess| guess.allows(size - 1));
        if !(is_likely || is_promising && !is_doubtful) || size > self.tries {
            return Ok(None);
        }
        let found = leave_one_out(storage, window, range.theirs, records)?;
        self.tries -= records.len() as u64;
        Ok(found.map(Answer::AllBut))
    }

    /// The parts of a split after which one of them is listed. The root about balances the
    /// bytes of the two.
    fn last_split(&self, size: u64) -> u64 {
        size.isqrt().min(self.split_factor)
    }
}
