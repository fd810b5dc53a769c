//! How a reconciler splits ranges, and what it will spend on a peer.

use crate::wire::{FRAME_RESERVE, longest_description};
use crate::{Error, Result};

/// The most records of a range that a lean side reads to find a difference without another split.
pub(crate) const REACH: u64 = 512;

/// The settings of one side. The two sides need not agree on any of them.
///
/// The [default](Self::default) is safe for a server: messages of at most 1 MiB
/// and at most 100,000 rounds. [`Options::unlimited`] lifts both.
///
/// ```
/// # use aelmdb_negentropy::{Options, Responder};
/// let options = Options::default().frame_limit(Some(60_000)).max_rounds(Some(1_000));
/// assert!(Responder::new(options).is_ok());
/// assert!(Responder::new(options.frame_limit(Some(100))).is_err());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Options {
    pub(crate) frame_limit: Option<usize>,
    pub(crate) max_rounds: Option<u64>,
    pub(crate) split_factor: usize,
    pub(crate) list_threshold: usize,
    pub(crate) split_at_pages: bool,
    pub(crate) lean: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self::unlimited()
            .frame_limit(Some(Self::DEFAULT_FRAME_LIMIT))
            .max_rounds(Some(Self::DEFAULT_MAX_ROUNDS))
    }
}

impl Options {
    /// The least [frame limit](Self::frame_limit) that the protocol allows.
    pub const MIN_FRAME_LIMIT: usize = 4096;

    /// The default [frame limit](Self::frame_limit): room for 32,000 ids.
    pub const DEFAULT_FRAME_LIMIT: usize = 1 << 20;

    /// The default [budget of rounds](Self::max_rounds): at the default frame
    /// limit, room for three billion ids.
    pub const DEFAULT_MAX_ROUNDS: u64 = 100_000;

    /// No frame limit and no budget of rounds, for a peer that you trust: five
    /// bytes from it can ask for all your ids in one message.
    pub const fn unlimited() -> Self {
        Self {
            frame_limit: None,
            max_rounds: None,
            split_factor: 16,
            list_threshold: 32,
            split_at_pages: false,
            lean: false,
        }
    }

    /// Sets the most bytes in a message that this side sends: at least 4096.
    /// What does not fit is left to later rounds.
    pub const fn frame_limit(mut self, bytes: Option<usize>) -> Self {
        self.frame_limit = bytes;
        self
    }

    /// Sets how many messages this side takes, refused ones included, before it
    /// fails with [`Error::TooManyRounds`].
    ///
    /// Two million scattered differences among four million common records take 376
    /// rounds at the default frame limit, and 6,560 at 60,000 bytes. At 4096 bytes they
    /// exceed the default budget, so raise it for such work.
    pub const fn max_rounds(mut self, rounds: Option<u64>) -> Self {
        self.max_rounds = rounds;
        self
    }

    /// Sets into how many parts a range is split: at least 2, and 16 by default.
    /// More parts make for fewer rounds and more bytes.
    pub const fn split_factor(mut self, parts: usize) -> Self {
        self.split_factor = parts;
        self
    }

    /// Sets the size from which a range is split; a smaller one is sent as a
    /// list of ids. It is at least 2, and 32 by default.
    pub const fn list_threshold(mut self, records: usize) -> Self {
        self.list_threshold = records;
        self
    }

    /// Lets a split's bounds move to where the storage's pages end, so that this side reads
    /// no leaf to find them. It is off by default.
    ///
    /// Any peer understands the messages, and the same differences are found. But the parts
    /// are only about equal, so the bytes are no longer those that the reference would send.
    pub const fn split_at_pages(mut self, enabled: bool) -> Self {
        self.split_at_pages = enabled;
        self
    }

    /// Sends lean messages, for ids that are hashes. It is off by default.
    ///
    /// They end the search for a scattered difference without the reference's two id lists, and
    /// so take a fraction of its bytes and often a round less. Any peer understands them, and the
    /// same differences are found. One lean side gains a part, and two the whole.
    ///
    /// A lean side hashes a range of up to 512 records once for each of them, leaving that one
    /// out. A message can make it do so for at most 2,048 records, and two more for each of its
    /// bytes.
    ///
    /// All ids must be hashes. Where sums collide, as among counters, a lean side can miss
    /// differences that the default finds.
    pub const fn lean(mut self, enabled: bool) -> Self {
        self.lean = enabled;
        self
    }

    /// How far the cuts between parts of this size, or one more, may move.
    #[inline]
    pub(crate) fn slack(&self, part_size: u64) -> u64 {
        // Equal parts tell a lean peer how many records we have in each.
        if !self.split_at_pages || (self.lean && part_size < REACH) {
            return 0;
        }
        // Two cuts must not meet, and a part that would be listed should not grow into another round.
        let room = (self.list_threshold as u64 - 2).checked_sub(part_size);
        (part_size - 1).min(room.unwrap_or(u64::MAX)) / 2
    }

    pub(crate) fn validate(self) -> Result<Self> {
        let longest = longest_description(self.split_factor, self.list_threshold);
        let fault = match self.frame_limit {
            _ if self.split_factor < 2 => "the split factor must be at least 2",
            _ if self.list_threshold < 2 => "the list threshold must be at least 2",
            Some(limit) if limit < Self::MIN_FRAME_LIMIT => {
                "the frame limit must be at least 4096 bytes"
            }
            // Such an answer would be dropped in every round.
            Some(limit) if longest > limit - FRAME_RESERVE => {
                "the frame limit is too low for this split factor and list threshold"
            }
            _ => return Ok(self),
        };
        Err(Error::InvalidOptions(fault))
    }
}
