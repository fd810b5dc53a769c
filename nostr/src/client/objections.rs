//! The notices about an event that may stand in place of an `OK`, and not beside one.

use crate::reason::{Meaning, Reason};

/// No more events than this are unanswered at a time.
const MAX_NOTICES: usize = 100;

#[derive(Default)]
pub struct Objections {
    notices: Vec<Reason>,
    last: Option<Unpaired>,
}

enum Unpaired {
    Notice,
    Refusal,
}

impl Objections {
    pub fn note_notice(&mut self, notice: Reason) {
        let is_paired = matches!(self.last.take(), Some(Unpaired::Refusal));
        if !is_paired && notice.meaning() == Meaning::Event && self.notices.len() < MAX_NOTICES {
            self.notices.push(notice);
            self.last = Some(Unpaired::Notice);
        }
    }

    pub fn note_answer(&mut self, is_accepted: bool) {
        match self.last.take() {
            _ if is_accepted => {}
            Some(Unpaired::Notice) => drop(self.notices.pop()),
            _ => self.last = Some(Unpaired::Refusal),
        }
    }

    pub fn into_notices(self) -> Vec<Reason> {
        self.notices
    }
}
