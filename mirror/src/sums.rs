//! The page sums of one end. They last for a run, or from run to run if the end is attached.

use std::time::Duration;

use aelmdb::rsos::{PageSums, Secret};
use aelmdb::{OwnedRoTransaction, Transaction};

use crate::{Result, Scan};

#[derive(Default)]
pub(crate) struct Sums {
    pages: Option<PageSums>,
    /// A run has filled them, and they have followed every commit since.
    is_kept: bool,
    /// They were kept, until commits passed that they could not follow.
    was_overtaken: bool,
    /// Keeps the writer from reusing pages that the table has yet to hear of.
    pub(crate) held: Option<OwnedRoTransaction>,
    /// Spent in this run on waiting for either end's scan.
    pub(crate) scan_time: Duration,
}

impl Sums {
    /// A file without digests has no secret, and keeps the one that its sums were made with.
    pub(crate) fn secret_for(&self, txn: &impl Transaction) -> Result<Secret> {
        let known = Secret::of(txn)?.or(self.pages.as_ref().map(PageSums::secret));
        Ok(known.map_or_else(Secret::random, Ok)?)
    }

    /// Gets ready for a run on `txn`.
    pub(crate) fn prepare(
        &mut self,
        txn: &impl Transaction,
        secret: Secret,
    ) -> Result<Prepared<'_>> {
        if self
            .pages
            .as_ref()
            .is_some_and(|old| old.secret() != secret)
        {
            (self.pages, self.is_kept) = (None, false);
        }
        self.follow(txn);
        let pages = match &mut self.pages {
            Some(pages) => pages,
            none => {
                let pages = none.insert(PageSums::new(secret)?);
                pages.follow(txn);
                pages
            }
        };
        let scan = match (self.is_kept, self.was_overtaken) {
            (true, _) => None,
            (false, true) => Some(Scan::Overtaken),
            (false, false) => Some(Scan::Untracked),
        };
        Ok(Prepared { pages, scan })
    }

    /// Moves on to a later snapshot, and tells whether no sums were lost on the way.
    pub(crate) fn follow(&mut self, txn: &impl Transaction) -> bool {
        let has_followed = self.pages.as_mut().is_none_or(|pages| match &self.held {
            Some(held) => pages.follow_from(held, txn),
            None => pages.follow(txn),
        });
        self.was_overtaken |= self.is_kept && !has_followed;
        self.is_kept &= has_followed;
        has_followed
    }

    /// A run is complete, so the next need not scan.
    #[expect(dead_code)]
    pub(crate) fn keep(&mut self) {
        (self.is_kept, self.was_overtaken) = (self.pages.is_some(), false);
    }

    #[expect(dead_code)]
    pub(crate) fn is_kept(&self) -> bool {
        self.is_kept
    }

    pub(crate) fn secret(&self) -> Option<Secret> {
        self.pages.as_ref().map(PageSums::secret)
    }

    /// Drops all sums. The secret stays, so that the other end can keep its own.
    pub(crate) fn forget(&mut self) {
        self.pages = self.secret().and_then(|secret| PageSums::new(secret).ok());
        (self.is_kept, self.was_overtaken) = (false, false);
    }
}

/// The table, at the snapshot of a run.
#[derive(Clone, Copy)]
pub(crate) struct Prepared<'a> {
    pub(crate) pages: &'a PageSums,
    /// Why a database without usable digests has to be read whole, unless it need not be.
    pub(crate) scan: Option<Scan>,
}
