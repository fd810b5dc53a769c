//! Listing the differences of two environments, by their paths.

use std::io;
use std::ops::ControlFlow;
use std::path::Path;

use aelmdb::Environment;

use super::mirror::Mirror;
use super::report::{self, Report};
use super::transport::{Transport, converse};
use crate::files::{MAX_OPEN_DATABASES, Tries};
use crate::health::diagnose;
use crate::{
    Change, Difference, Error, Location, Result, Role, Session, Snapshot, Summary, listing,
};

/// Takes the differences of a comparison. A closure that does as [`add`](Self::add) is one.
pub trait Listing {
    /// Takes the next difference, or ends the comparison early. Snapshots are held meanwhile, so
    /// return soon.
    fn add(&mut self, difference: Difference<'_>) -> ControlFlow<()>;

    /// Forgets all differences so far, and tells whether it could. A comparison that a writer
    /// without a lock has overtaken can then start again, where otherwise it fails.
    fn take_back(&mut self) -> bool {
        false
    }
}

impl<F: FnMut(Difference<'_>) -> ControlFlow<()>> Listing for F {
    fn add(&mut self, difference: Difference<'_>) -> ControlFlow<()> {
        self(difference)
    }
}

impl Mirror {
    /// Lists the steps that lead from the environment at `old` to that at `new`, and changes
    /// neither. Of the request it heeds `databases` and `verify`. An error voids the listing.
    ///
    /// ```
    /// # use aelmdb::{Environment, WriteFlags};
    /// # let dirs = [tempfile::tempdir()?, tempfile::tempdir()?];
    /// # let (monday, friday) = (dirs[0].path(), dirs[1].path());
    /// # for (path, milk) in [(monday, "fresh"), (friday, "sour")] {
    /// #     let env = Environment::new().open(path)?;
    /// #     let db = env.open_db(None)?;
    /// #     env.with_rw_txn(|txn| txn.put(db, &"milk", &milk, WriteFlags::empty()))?;
    /// # }
    /// use std::ops::ControlFlow;
    /// use aelmdb_mirror::{Difference, Mirror};
    ///
    /// let summary = Mirror::new().diff(monday, friday, &mut |found: Difference| {
    ///     println!("{:?}", found.change);
    ///     ControlFlow::Continue(())
    /// })?;
    /// assert_eq!(summary.changed, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn diff(
        &self,
        old: impl AsRef<Path>,
        new: impl AsRef<Path>,
        listing: &mut impl Listing,
    ) -> Result<Summary> {
        self.until_whole(listing, |counter, tries| {
            let (old, new) = (Location::new(&old), Location::new(&new));
            let old_env = self.open_to_compare(&old, tries)?;
            let new_env = (!new.is_same_as(&old)).then(|| self.open_to_compare(&new, tries));
            let new_env = new_env.transpose()?;
            let sides = [
                (&old_env, &old),
                (new_env.as_ref().unwrap_or(&old_env), &new),
            ];
            self.compare_here(sides, counter)
        })
    }

    /// As [`diff`](Self::diff), with the environment that a server has as the new side.
    pub fn diff_remote(
        &self,
        old: impl AsRef<Path>,
        mut server: impl Transport,
        listing: &mut impl Listing,
        report: impl FnMut(Report<'_>) + Send,
    ) -> Result<Summary> {
        let report = report::shared(report);
        let mut request = self.request_as(Role::Destination);
        (request.dry_run, request.follow) = (true, false);
        self.until_whole(listing, |counter, tries| {
            let old = Location::new(&old);
            let env = self.open_to_compare(&old, tries)?;
            let (request, stop) = (request.clone(), &self.stop);
            let outcome = converse(&mut server, request, self.timeout, stop, |mut session| {
                report(Report::Connected);
                session.on_progress(|run| report(Report::Progress(run)));
                compare_with_server(session, &env, counter).map_err(|error| error.blame(&old))
            });
            outcome.map_err(|failure| failure.error)
        })
    }

    fn open_to_compare(&self, location: &Location, tries: &Tries) -> Result<Environment> {
        location.open_to_read(MAX_OPEN_DATABASES, tries.presence(true), &self.stop)
    }

    fn until_whole(
        &self,
        listing: &mut dyn Listing,
        mut compare: impl FnMut(&mut Counter<'_>, &Tries) -> Result<Summary>,
    ) -> Result<Summary> {
        let (counts, mut tries) = (Summary::default(), Tries::default());
        let mut counter = Counter { listing, counts };
        loop {
            match compare(&mut counter, &tries) {
                Err(error) if error.is_overtaken() => {}
                outcome => return outcome.map_err(|error| self.unless_stopped(error)),
            }
            if tries.count() || !counter.take_back() {
                return Err(Error::TooBusy.context("cannot compare the two"));
            }
            tries.pause(&self.stop)?;
        }
    }

    fn compare_here(
        &self,
        sides: [(&Environment, &Location); 2],
        counter: &mut Counter<'_>,
    ) -> Result<Summary> {
        let take = |(env, location): (_, &Location)| {
            let snapshot = Snapshot::to_compare(env, self.request.verify);
            snapshot.map_err(|error| listing::explain(diagnose(env, error)).blame(location))
        };
        let mut error = match self.list(take(sides[0])?, take(sides[1])?, counter) {
            Ok(summary) => return Ok(summary),
            Err(error) => error,
        };
        for (env, location) in sides {
            error = diagnose(env, error);
            if let Error::Damaged(_) = error {
                return Err(error.context(location));
            }
        }
        let [(_, old), (_, new)] = sides;
        Err(error.context(format_args!("cannot compare {old} with {new}")))
    }

    fn list(
        &self,
        old: Snapshot<'_>,
        new: Snapshot<'_>,
        counter: &mut Counter<'_>,
    ) -> Result<Summary> {
        let mut differences = old.diff(&new, &self.request.databases)?;
        for difference in &mut differences {
            if self.stop.is_requested() {
                return Err(Error::Stopped);
            }
            if counter.add(difference?).is_break() {
                // Only the end of the differences would have vouched for them.
                old.vouch_for(new.vouch_for(Ok(())))?;
                break;
            }
        }
        Ok(Summary {
            source_scan: differences.scan,
            destination_scan: differences.scan,
            ..counter.counts
        })
    }
}

fn compare_with_server(
    mut session: Session<'_>,
    env: &Environment,
    counter: &mut Counter<'_>,
) -> Result<Summary> {
    loop {
        let mut has_enough = false;
        let outcome = session.compare(env, |difference| {
            has_enough = counter.add(difference).is_break();
            match has_enough {
                true => Err(io::ErrorKind::Other.into()),
                false => Ok(()),
            }
        });
        match outcome {
            Err(Error::Io(_)) if has_enough => return Ok(counter.counts),
            // The server decides how often it tries again.
            Err(Error::Overtaken) if session.is_open() && counter.take_back() => {}
            outcome => return outcome.inspect_err(|error| session.refuse(&error.to_string())),
        }
    }
}

/// Counts what a listing has been given.
struct Counter<'a> {
    listing: &'a mut dyn Listing,
    counts: Summary,
}

impl Listing for Counter<'_> {
    fn add(&mut self, difference: Difference<'_>) -> ControlFlow<()> {
        *match difference.change {
            Change::Added { .. } => &mut self.counts.added,
            Change::Removed { .. } => &mut self.counts.removed,
            Change::Changed { .. } => &mut self.counts.changed,
            Change::DatabaseAdded | Change::DatabaseRemoved => &mut self.counts.databases,
        } += 1;
        self.listing.add(difference)
    }

    fn take_back(&mut self) -> bool {
        let has_listed = self.counts.has_differences();
        self.counts = Summary::default();
        !has_listed || self.listing.take_back()
    }
}
