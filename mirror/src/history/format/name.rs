//! The names of files, which say what runs they hold.

use std::fmt;

const DIGITS: usize = 12;
pub(crate) const MAX_RUN: u64 = 10_u64.pow(DIGITS as u32) - 1;

#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) enum Kind {
    /// What some runs did to the state before them.
    Changes = 0,
    /// All the state of one run.
    Full = 1,
    /// A full copy, before which nothing need be there.
    Base = 2,
}

/// They sort by their first run.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) struct Name {
    pub(crate) first: u64,
    pub(crate) last: u64,
    pub(crate) kind: Kind,
}

impl Name {
    pub(crate) fn changes(first: u64, last: u64) -> Name {
        let kind = Kind::Changes;
        Name { first, last, kind }
    }

    pub(crate) fn of_run(run: u64, kind: Kind) -> Name {
        let (first, last) = (run, run);
        Name { first, last, kind }
    }

    pub(crate) fn is_full(self) -> bool {
        self.kind != Kind::Changes
    }

    pub(crate) fn runs(self) -> u64 {
        self.last - self.first + 1
    }

    pub(crate) fn parse(text: &str) -> Option<Name> {
        let number = |digits: &str| {
            let fits = digits.len() == DIGITS && digits.bytes().all(|byte| byte.is_ascii_digit());
            digits.parse().ok().filter(|&run| fits && run > 0)
        };
        match text.split_once('.')? {
            (run, "base") => Some(Name::of_run(number(run)?, Kind::Base)),
            (run, "full") => Some(Name::of_run(number(run)?, Kind::Full)),
            (runs, "changes") => {
                let (first, last) = runs.split_once('-')?;
                let name = Name::changes(number(first)?, number(last)?);
                (2..=name.last).contains(&name.first).then_some(name)
            }
            _ => None,
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Name { first, last, kind } = self;
        match kind {
            Kind::Changes => write!(f, "{first:0DIGITS$}-{last:0DIGITS$}.changes"),
            Kind::Full => write!(f, "{first:0DIGITS$}.full"),
            Kind::Base => write!(f, "{first:0DIGITS$}.base"),
        }
    }
}
