//! Writing the lean answers that the planner chooses.

use std::ops::Range;

use super::{Role, Step};
use crate::lean::{Answer, Planner, Unequal, runs_not_listed};
use crate::options::REACH;
use crate::survey::{Survey, Unsettled, Window};
use crate::wire::Claim;
use crate::{Bound, Differences, Id, Result, Storage};

/// An id with a bound on each side takes at most the bytes of this many ids.
const IDS_PER_RUN: u64 = 4;

impl<S: Storage + ?Sized> Step<'_, S> {
    /// [`Self::answer`] for a lean side.
    #[inline]
    pub(super) fn answer_leanly(
        &mut self,
        range: Unsettled<'_, '_>,
        role: &mut Role<'_>,
        survey: &Survey<'_, '_, S>,
        planner: &mut Planner,
    ) -> Result<()> {
        let window = range.window;
        let theirs = match (range.claim, &role) {
            (Claim::Fingerprint(theirs), _) => theirs,
            (Claim::IdList(theirs), Role::Responder(_)) => {
                return self.list_the_rest(window, theirs);
            }
            _ => return self.answer(range, role),
        };
        let unequal = Unequal {
            window,
            theirs,
            guess: survey.guess(range.number),
            is_crowded: survey.is_crowded(),
        };
        let answer = if let Role::Responder(_) = role {
            let room = self.reply.room_for_ids();
            planner.for_responder(self.storage, unequal, &mut self.records, room)?
        } else {
            planner.for_initiator(self.storage, unequal, &mut self.records)?
        };
        match (answer, role) {
            (Answer::Plain, _) => self.describe(window)?,
            (Answer::List, _) => self.describe_in(window, None)?,
            (Answer::Split(parts), _) => self.describe_in(window, Some(parts))?,
            (Answer::AllBut(at), Role::Responder(_)) => self.list_alone(window, at..at + 1),
            (Answer::AllBut(at), Role::Initiator(findings)) => {
                findings.add_have(window, self.records[at]);
                self.skip();
            }
            (Answer::AllBut(at), Role::Streaming(report)) => {
                report(Differences::only_have(&self.records[at..=at]));
                self.skip();
            }
        }
        Ok(())
    }

    /// Answers a list that only lacks some of our ids with those alone.
    fn list_the_rest(&mut self, window: Window<'_>, theirs: &[Id]) -> Result<()> {
        let is_worth_a_look = window
            .size()
            .checked_sub(theirs.len() as u64)
            .is_some_and(|rest| {
                !theirs.is_empty()
                    && rest <= REACH
                    && IDS_PER_RUN * (rest + 1) < self.reply.room_for_ids()
            });
        if is_worth_a_look {
            self.records.clear();
            self.storage.enumerate(window.ranks(), &mut self.records)?;
            if let Some(runs) = runs_not_listed(&self.records, theirs) {
                if runs.first().is_none_or(|run| run.start > 0) {
                    self.skip();
                }
                runs.into_iter()
                    .for_each(|run| self.list_alone(window, run));
                return Ok(());
            }
        }
        self.list_what_fits(window)
    }

    /// Lists a run of the window's records between the shortest bounds, and skips what lies around
    /// it. `self.records` has them from the window's first, and the one after the run.
    fn list_alone(&mut self, window: Window<'_>, run: Range<usize>) {
        let before = |at: usize| match at {
            0 => *window.lower,
            _ if at as u64 == window.size() => *window.upper,
            _ => Bound::between(&self.records[at - 1], &self.records[at]),
        };
        let (lower, upper, start) = (before(run.start), before(run.end), self.reply.len());
        self.skipping |= run.start > 0;
        self.end_skip(&lower);
        self.reply.id_list(&upper, run.len() as u64);
        self.reply.ids(&self.records[run.clone()]);
        self.skipping = (run.end as u64) < window.size();
        self.keep_if_it_fits(start, window.ranks().start + run.end as u64);
    }
}
