//! What became of the events of a sync, and how to say it.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use aelmdb_negentropy::Id;
use anyhow::{Result, bail, ensure};
use serde::Serialize;

use super::reason::Reason;
use crate::console::{note, plural};
use crate::record_text::Hex;

/// Further reasons are counted together.
const MAX_REASONS: usize = 20;

/// Its JSON leaves out the counts that the summary of any sync has.
#[derive(Default, Serialize)]
pub struct Tally {
    #[serde(skip)]
    pub pushed: u64,
    #[serde(skip)]
    pub pulled: u64,
    #[serde(skip)]
    pub conflicts: Vec<Id>,
    /// Why we are not authenticated, if the relay has refused events for that reason.
    #[serde(skip)]
    pub auth_failure: Option<String>,
    refused: BTreeMap<String, u64>,
    /// How many of the refusals were not for good.
    #[serde(skip)]
    failed: u64,
    pub unanswered: u64,
    pub unsigned: u64,
    pub withheld: u64,
    pub forged: u64,
    pub ignored: u64,
}

impl Tally {
    pub fn refuse(&mut self, reason: &Reason) {
        self.failed += u64::from(reason.is_failure());
        let mut reason = reason.general();
        if self.refused.len() >= MAX_REASONS && !self.refused.contains_key(&reason) {
            reason = "other reasons".into();
        }
        *self.refused.entry(reason).or_default() += 1;
    }

    /// Says on standard error what was not copied though nothing is wrong.
    pub fn print_notes(&self) {
        let mut refused = Vec::from_iter(&self.refused);
        refused.sort_by_key(|&(_, count)| Reverse(count));
        for (reason, &count) in refused {
            note(format_args!(
                "The relay refused {}: {reason}",
                plural(count, "event")
            ));
        }
        for (count, before, noun, after) in [
            (
                self.unsigned,
                "Did not offer",
                "record",
                "with no validly signed event",
            ),
            (
                self.withheld,
                "The relay listed",
                "event",
                "that it then did not send",
            ),
            (
                self.ignored,
                "Ignored",
                "message",
                "from the relay, malformed or not asked for",
            ),
        ] {
            if count > 0 {
                note(format_args!("{before} {} {after}", plural(count, noun)));
            }
        }
    }

    /// Fails if a count shows trouble, and not just a relay's policy.
    pub fn verdict(&self, url: &str) -> Result<()> {
        ensure!(
            self.forged == 0,
            "{url} sent {} with a wrong id or signature; none of them was stored",
            plural(self.forged, "event")
        );
        if let Some(failure) = &self.auth_failure {
            bail!("{url} refused events for lack of authentication; {failure}");
        }
        ensure!(
            self.failed == 0,
            "{url} had an error of its own with {}; try again later",
            plural(self.failed, "event")
        );
        ensure!(
            self.unanswered == 0,
            "{url} did not answer for {}, and may not have kept them",
            plural(self.unanswered, "event")
        );
        if let Some(first) = self.conflicts.first() {
            bail!(
                "the store holds {} under another time than their signed events have, such as {}. \
                 Export it, correct it and import it into a new one",
                plural(self.conflicts.len() as u64, "id"),
                Hex(first)
            );
        }
        Ok(())
    }
}
