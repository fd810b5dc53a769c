//! One step of the protocol: Algorithm 1 of E. G. Amparore's paper, applied to
//! each range of a message.

mod lean;

use std::ops::Range;

use arrayvec::ArrayVec;

use crate::findings::Findings;
use crate::hash::LANES;
use crate::lean::Planner;
use crate::memory::fill;
use crate::survey::{Survey, Unsettled, Window};
use crate::wire::{Claim, Reader, Writer};
use crate::{Aggregate, Bound, Differences, Fingerprint, Options, Record, Result, Storage, stream};

/// Records fetched at a time for an id list.
const LIST_CHUNK: u64 = 256;

/// The roles differ only in what they do with the peer's id lists.
pub(crate) enum Role<'a> {
    /// Compares them with its own records.
    Initiator(&'a mut Findings),
    /// Compares them too, and hands the differences on at once.
    Streaming(&'a mut dyn FnMut(Differences<'_>)),
    /// Answers them with its own ids. It knows the length of its last reply, if any.
    Responder(Option<usize>),
}

/// Writes one message from one state of a storage.
pub(crate) struct Step<'a, S: ?Sized> {
    storage: &'a S,
    options: &'a Options,
    reply: Writer,
    /// Whether skipped ranges lie between the reply's last bound and the range in hand.
    skipping: bool,
    /// How many records lie before the reply's last bound.
    covered: u64,
    records: Vec<Record>,
}

impl<'a, S: Storage + ?Sized> Step<'a, S> {
    /// `answering` is the length of the peer's message, if any.
    pub fn new(storage: &'a S, options: &'a Options, answering: usize) -> Self {
        Self {
            storage,
            options,
            reply: Writer::new(options.frame_limit, answering),
            skipping: false,
            covered: 0,
            records: Vec::new(),
        }
    }

    /// The first message describes everything.
    pub fn open(mut self) -> Result<Writer> {
        self.describe(Window {
            lower: &Bound::ZERO,
            upper: &Bound::INFINITY,
            before: &Aggregate::default(),
            through: &self.storage.aggregate(0..self.storage.size()?)?,
        })?;
        Ok(self.reply)
    }

    /// Answers each range of the peer's message, until the reply is full.
    pub fn respond(mut self, message: Reader<'_>, mut role: Role<'_>) -> Result<Writer> {
        let len = message.len();
        let mut survey = Survey::new(self.storage, message);
        let asked = match role {
            Role::Responder(last_reply) => last_reply,
            _ => None,
        };
        let mut planner = self
            .options
            .lean
            .then(|| Planner::new(self.options, len, asked));
        while survey.advance()? {
            if let Role::Initiator(findings) = &mut role {
                findings.make_room(survey.unsettled());
            }
            for range in survey.unsettled() {
                if range.follows_settled {
                    self.skip();
                }
                match &mut planner {
                    None => self.answer(range, &mut role)?,
                    Some(planner) => self.answer_leanly(range, &mut role, &survey, planner)?,
                }
                if self.reply.is_full() {
                    break;
                }
            }
            if self.reply.is_full() {
                survey.finish()?;
                self.defer_the_rest()?;
                break;
            }
            self.reply.plan(len - survey.left(), survey.left());
        }
        Ok(self.reply)
    }

    /// Answers a range that the survey could not skip.
    #[inline(always)]
    fn answer(&mut self, range: Unsettled<'_, '_>, role: &mut Role<'_>) -> Result<()> {
        let window = range.window;
        match (range.claim, role) {
            (Claim::Skip, _) => self.skip(),
            (Claim::Fingerprint(_), _) => self.describe(window)?,
            (Claim::IdList(_), Role::Responder(_)) => self.list_what_fits(window)?,
            (Claim::IdList(theirs), Role::Initiator(findings)) => {
                findings.compare(self.storage, window, theirs)?;
                self.skip();
            }
            (Claim::IdList(theirs), Role::Streaming(report)) => {
                stream::compare(self.storage, window, theirs, report)?;
                self.skip();
            }
        }
        Ok(())
    }

    /// Adjacent skips merge into one, which is written only if something follows.
    fn skip(&mut self) {
        self.skipping = true;
    }

    fn end_skip(&mut self, at: &Bound) {
        if std::mem::take(&mut self.skipping) {
            self.reply.skip(at);
        }
    }

    /// Lists a small window and splits a large one.
    fn describe(&mut self, window: Window<'_>) -> Result<()> {
        let is_large = window.size() >= self.options.list_threshold as u64;
        self.describe_in(window, is_large.then_some(self.options.split_factor as u64))
    }

    /// Splits a window into at most this many parts, or else lists it.
    fn describe_in(&mut self, window: Window<'_>, parts: Option<u64>) -> Result<()> {
        let start = self.reply.len();
        self.end_skip(window.lower);
        match parts {
            None => self.list(window.ranks(), window.upper)?,
            Some(parts) => self.split(window, parts.min(window.size()))?,
        }
        self.keep_if_it_fits(start, window.ranks().end);
        Ok(())
    }

    /// Ends an answer that began at `start` in the reply, and whose last bound has this rank.
    fn keep_if_it_fits(&mut self, start: usize, rank: u64) {
        if self.reply.is_full() {
            self.reply.drop_from(start);
        } else {
            self.covered = rank;
        }
    }

    /// Sends the fingerprints of parts of equal size, the larger ones first.
    fn split(&mut self, window: Window<'_>, parts: u64) -> Result<()> {
        let (part_size, larger_parts) = (window.size() / parts, window.size() % parts);
        let end_of = |part: u64| window.ranks().start + part * part_size + part.min(larger_parts);
        let slack = self.options.slack(part_size);

        let most = parts.min(LANES as u64) as usize;
        let mut bounds = ArrayVec::<_, LANES>::new();
        let mut prefixes = ArrayVec::<_, { LANES + 1 }>::new();
        fill(&mut bounds, Bound::ZERO, most);
        fill(&mut prefixes, *window.before, most + 1);
        let mut fingerprints = [Fingerprint::BLANK; LANES];
        for done in (0..parts).step_by(LANES) {
            let len = (parts - done).min(LANES as u64) as usize;
            let ranks: [u64; LANES] = std::array::from_fn(|i| end_of(done + 1 + i as u64));
            // The last part ends where the window does, and needs no cut.
            let cuts = len - usize::from(done + len as u64 == parts);
            (bounds[len - 1], prefixes[len]) = (*window.upper, *window.through);
            self.storage.select_near(
                &ranks[..cuts],
                slack,
                &mut bounds[..cuts],
                &mut prefixes[1..=cuts],
            )?;

            let aggregates = (0..len).map(|i| prefixes[i + 1] - prefixes[i]);
            Aggregate::fingerprints(aggregates, &mut fingerprints[..len]);
            for (upper, fingerprint) in bounds.iter().zip(&fingerprints[..len]) {
                self.reply.fingerprint(upper, fingerprint);
            }
            prefixes[0] = prefixes[len];
        }
        Ok(())
    }

    fn list(&mut self, ranks: Range<u64>, upper: &Bound) -> Result<()> {
        self.reply.id_list(upper, ranks.end - ranks.start);
        for start in ranks.clone().step_by(LIST_CHUNK as usize) {
            let chunk = start..ranks.end.min(start + LIST_CHUNK);
            self.records.clear();
            self.storage.enumerate(chunk, &mut self.records)?;
            self.reply.ids(&self.records);
        }
        Ok(())
    }

    /// Lists a window of any size, stopping at the id that fills the reply.
    fn list_what_fits(&mut self, window: Window<'_>) -> Result<()> {
        let room = self.reply.room_for_ids();
        self.end_skip(window.lower);
        if window.size() <= room {
            self.covered = window.ranks().end;
            return self.list(window.ranks(), window.upper);
        }
        let start = window.ranks().start;
        let first_left_out = self.storage.select(start + room)?;
        self.covered = start + room;
        self.list(start..start + room, &first_left_out.into())
    }

    /// Ends a full reply with one fingerprint. The peer takes it to start at the
    /// last bound written, so it must cover any answer that was dropped.
    fn defer_the_rest(&mut self) -> Result<()> {
        let rest = self.storage.aggregate(self.covered..self.storage.size()?)?;
        self.reply
            .fingerprint(&Bound::INFINITY, &rest.fingerprint());
        Ok(())
    }
}
