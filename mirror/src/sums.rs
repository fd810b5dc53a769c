//! The page sums of one end. They last for a run, or from run to run if the end is attached.

use std::time::{Duration, Instant};

use aelmdb::rsos::{PageSums, Secret};
use aelmdb::{Environment, OwnedRoTransaction, Transaction};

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
    /// No fewer than the file's named databases after the last run.
    pub(crate) databases: usize,
    /// Opening the source again would make room for more databases.
    pub(crate) may_lack_room: bool,
    /// How long a destination has waited for either end's scan.
    pub(crate) scan_time: Duration,
}

impl Sums {
    /// A file without digests has no secret, and keeps the one that its sums were made with.
    pub(crate) fn secret_for(&self, txn: &impl Transaction) -> Result<Secret> {
        let known = Secret::of(txn)?.or(self.secret());
        Ok(known.map_or_else(Secret::random, Ok)?)
    }

    /// At the source, before its snapshot is taken.
    pub(crate) fn choose_secret(&mut self, env: &Environment) -> Result<()> {
        let secret = env.with_ro_txn(|txn| self.secret_for(txn))?;
        self.use_secret(secret)
    }

    /// It needs a secret.
    pub(crate) fn named_dbs<'txn>(
        &mut self,
        txn: &'txn impl Transaction,
    ) -> aelmdb::Result<Vec<&'txn [u8]>> {
        let start = Instant::now();
        self.follow(txn);
        let names = self
            .pages
            .as_ref()
            .expect("a secret comes with a table")
            .named_dbs(txn);
        // The source has done the same before it began the run.
        self.scan_time += 2 * start.elapsed();
        self.databases = names.as_ref().map_or(self.databases, Vec::len);
        names
    }

    pub(crate) fn use_secret(&mut self, secret: Secret) -> Result<()> {
        if self.secret() != Some(secret) {
            (self.pages, self.is_kept) = (Some(PageSums::new(secret)?), false);
        }
        Ok(())
    }

    /// Gets ready for a run on `txn`.
    pub(crate) fn prepare(
        &mut self,
        txn: &impl Transaction,
        secret: Secret,
    ) -> Result<Prepared<'_>> {
        self.use_secret(secret)?;
        self.follow(txn);
        let pages = self.pages.as_ref().expect("a secret comes with a table");
        let scan = match (self.is_kept, self.was_overtaken) {
            (true, _) => None,
            (false, true) => Some(Scan::Overtaken),
            (false, false) => Some(Scan::Untracked),
        };
        Ok(Prepared { pages, scan })
    }

    /// Moves on to a later snapshot.
    pub(crate) fn follow(&mut self, txn: &impl Transaction) {
        let has_followed = self.pages.as_mut().is_none_or(|pages| match &self.held {
            Some(held) => pages.follow_from(held, txn),
            None => pages.follow(txn),
        });
        self.was_overtaken |= self.is_kept && !has_followed;
        self.is_kept &= has_followed;
    }

    /// A run is complete, so the next need not scan.
    pub(crate) fn keep(&mut self) {
        (self.is_kept, self.was_overtaken) = (self.pages.is_some(), false);
    }

    pub(crate) fn is_kept(&self) -> bool {
        self.is_kept
    }

    pub(crate) fn secret(&self) -> Option<Secret> {
        self.pages.as_ref().map(PageSums::secret)
    }

    /// As [`forget`](Self::forget), because a writer went unseen.
    pub(crate) fn lose(&mut self) {
        let was_overtaken = self.was_overtaken || self.is_kept;
        self.forget();
        self.was_overtaken = was_overtaken;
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
