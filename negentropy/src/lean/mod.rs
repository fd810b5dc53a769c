//! Choosing lean answers to the ranges of one message.
//!
//! The protocol lets a side answer an unequal fingerprint with any true description of the
//! range. Every choice here is one, so a wrong guess costs bytes or a round, never a difference.

mod guess;
mod surplus;

pub(crate) use self::guess::Guess;
pub(crate) use self::surplus::runs_not_listed;
use self::surplus::{leave_one_out, looks_hashed};
use crate::hash::LANES;
use crate::options::REACH;
use crate::survey::Window;
use crate::{Id, Options, Record, Result, Storage};

/// A message may have this many records tried, and [`TRIES_PER_BYTE`] more for each of its bytes.
const TRIES: u64 = 2048;
const TRIES_PER_BYTE: u64 = 2;

/// The most bytes of a reply that list ranges which would else be split. Such a list saves a
/// round, but only if no other range needs that round.
const LONG_LIST_BYTES: usize = 16 << 10;

/// The parts in which a responder hands a range back for the initiator to search.
const HANDBACK_PARTS: u64 = 3;

/// A wide split aims at parts of this size. A peer that is not lean still splits those, where it
/// would list smaller ones at much greater cost.
const WIDE_PART_SIZE: u64 = 60;
const MOST_WIDE_PARTS: u64 = 64;
/// The largest usual part that is made smaller. From about 500 on, the reference splits once more
/// before it lists, which is cheaper still.
const WIDENED_UP_TO: u64 = 448;
/// Under a lower frame limit, wide splits would take more rounds than they save.
const WIDE_FRAME: usize = 32 << 10;

/// The fewest bytes that a fingerprint takes with its bound.
const FINGERPRINT_BYTES: u64 = 19;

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
    message_len: u64,
    tries_left: u64,
    long_list_ids_left: u64,
    list_threshold: u64,
    split_factor: u64,
    may_widen: bool,
    /// Whether the peer has shown it, by splitting much wider than the reference's 16.
    peer_is_lean: bool,
}

impl Planner {
    /// For the answer to a message of `len` bytes, which answers one of `asked` bytes.
    pub fn new(options: &Options, len: usize, asked: Option<usize>) -> Self {
        Self {
            message_len: len as u64,
            tries_left: TRIES + TRIES_PER_BYTE * len as u64,
            long_list_ids_left: (LONG_LIST_BYTES.min(len / 3 * 2) / size_of::<Id>()) as u64,
            list_threshold: options.list_threshold as u64,
            split_factor: options.split_factor as u64,
            may_widen: options.frame_limit.is_none_or(|most| most >= WIDE_FRAME),
            peer_is_lean: asked.is_some_and(|asked| len / 24 > asked),
        }
    }

    /// The initiator's answer. [`Answer::AllBut`] points into `records`.
    pub fn for_initiator<S: Storage + ?Sized>(
        &mut self,
        storage: &S,
        range: Unequal<'_>,
        records: &mut Vec<Record>,
    ) -> Result<Answer> {
        let size = range.window.size();
        let is_large = size >= self.list_threshold;
        // A large range was likely handed back, and the guess is poor among so few parts.
        let may_be_ours = is_large || range.guess.is_none_or(|guess| guess.allows_fewer(size));
        if let Some(answer) = self.examine(storage, range, may_be_ours, records)? {
            return Ok(answer);
        }
        // Our list would only ask for the responder's, which fingerprints do in fewer bytes.
        // But where it has many records it would split them, and that takes more rounds.
        let would_list = |guess: Guess| guess.least < self.list_threshold;
        Ok(match !is_large && range.guess.is_some_and(would_list) {
            true => Answer::Split(self.parts_before_a_list(size)),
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
        let may_be_ours = range.guess.is_none_or(|guess| guess.allows_fewer(size));
        if let Some(answer) = self.examine(storage, range, may_be_ours, records)? {
            return Ok(answer);
        }
        // With no equal neighbour, or a count far from ours, the differences are a cluster.
        let guess = range.guess.filter(|guess| guess.is_near(size));
        let Some(guess) = guess.filter(|_| size >= self.list_threshold) else {
            return Ok(Answer::Plain);
        };
        if guess.allows(size + 1) {
            // An initiator that is not lean would list a part that is too small to split.
            let parts = match self.peer_is_lean {
                true => HANDBACK_PARTS,
                false => HANDBACK_PARTS.min(size / self.list_threshold),
            };
            return Ok(if parts > 1 {
                Answer::Split(parts)
            } else {
                Answer::Plain
            });
        }
        // There are two differences or more.
        let some_are_ours = guess.least <= size;
        Ok(
            if some_are_ours && size <= self.long_list_ids_left.min(room / 2) {
                self.long_list_ids_left -= size;
                Answer::List
            } else if self.peer_is_lean {
                Answer::Split(self.parts_before_a_list(size).max(2))
            } else {
                Answer::Plain
            },
        )
    }

    /// The answer of either role, if the range is out of reach, or if its difference
    /// `may_be_ours` and proves to be one record.
    fn examine<S: Storage + ?Sized>(
        &mut self,
        storage: &S,
        range: Unequal<'_>,
        may_be_ours: bool,
        records: &mut Vec<Record>,
    ) -> Result<Option<Answer>> {
        let (window, size) = (range.window, range.window.size());
        let wide_parts = self.wide_parts(range, storage.size()?);
        let is_for_us = wide_parts.is_some() || (1..=REACH).contains(&size);
        if !is_for_us || !looks_hashed(storage.select(window.ranks().start)?.id()) {
            return Ok(Some(Answer::Plain));
        }
        if let Some(parts) = wide_parts {
            return Ok(Some(Answer::Split(parts)));
        }
        // Some peers end a full message with a fingerprint that covers less than its range.
        let may_end_a_full_message = window.upper.timestamp() == u64::MAX
            && self.message_len > Options::MIN_FRAME_LIMIT as u64 / 2;
        if !may_be_ours || may_end_a_full_message || size > self.tries_left {
            return Ok(None);
        }
        let found = leave_one_out(storage, window, range.theirs, records)?;
        self.tries_left -= records.len() as u64;
        Ok(found.map(Answer::AllBut))
    }

    /// More parts than usual on the way to ranges within reach, if differences lie all over the
    /// set. Smaller ranges seldom hold two of them, and take fewer hashes to search.
    fn wide_parts(&self, range: Unequal<'_>, total: u64) -> Option<u64> {
        let (size, usual) = (range.window.size(), self.split_factor);
        let ranges = self.message_len / FINGERPRINT_BYTES;
        if !range.is_crowded || !self.may_widen || size.saturating_mul(ranges) < total {
            return None;
        }
        // A few ranges tell of fewer differences. Then it is cheaper to widen one split earlier, by less.
        let (size, most) = match ranges < 3 * LANES as u64 {
            true => (size / usual, MOST_WIDE_PARTS / 2),
            false => (size, MOST_WIDE_PARTS),
        };
        let parts = most.min(size / WIDE_PART_SIZE.max(self.list_threshold));
        (size > REACH && size / usual <= WIDENED_UP_TO && parts > usual).then_some(parts)
    }

    /// The parts of a split after which one of them is listed. With the square root of the size,
    /// the fingerprints and that list take about as many bytes, and so least together.
    fn parts_before_a_list(&self, size: u64) -> u64 {
        size.isqrt().min(self.split_factor)
    }
}
