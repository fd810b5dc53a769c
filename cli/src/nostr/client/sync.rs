//! `aelmdb sync` with a relay.

use std::fmt;
use std::time::Instant;

use aelmdb_negentropy::{Id, Record};
use anyhow::Result;
use serde::Serialize;

use super::WithRelay;
use super::incomplete;
use super::pull::pull;
use super::push::{prepare, push};
use super::reconcile::reconcile;
use super::relay::Relay;
use super::tally::Tally;
use crate::commands::Exit;
use crate::commands::sync::{self, Direction, Sync};
use crate::console::{self, Style, plural};
use crate::store::{Access, Store};

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    copied: sync::Summary,
    #[serde(flatten)]
    tally: &'a Tally,
}

impl WithRelay<'_> {
    pub fn sync(&self, args: &Sync, style: Style) -> Result<Exit> {
        let start = Instant::now();
        let (sends, takes) = self.pair.orient((
            args.direction != Direction::Pull,
            args.direction != Direction::Push,
        ));
        let (store, mut relay) = self.connect(match takes && !args.dry_run {
            true => Access::Create,
            false => Access::Read,
        })?;
        let (mut have, mut need) = (Vec::new(), Vec::new());
        reconcile(&mut relay, &store, &self.filter, |found| {
            have.extend_from_slice(found.have());
            need.extend_from_slice(found.need_ids());
            Ok(())
        })?;
        have.sort_unstable();
        if !takes {
            need.clear();
        } else if self.filter.is_time_alone() {
            let mut records = store.read(|now| incomplete::find(now, &self.filter.times()))?;
            // The relay can complete only those that it has too.
            records.retain(|record| have.binary_search(record).is_err());
            need.extend(records.iter().map(Record::id));
        }
        if !sends {
            have.clear();
        }

        let mut tally = Tally::default();
        let copied = match args.dry_run {
            true => count(&store, &have, &need, &mut tally),
            false => self.copy(&mut relay, &store, &have, need, &mut tally),
        };
        tally.ignored = relay.ignored;
        if let Err(error) = copied {
            if tally.pushed + tally.pulled > 0 {
                let events = plural(tally.pushed + tally.pulled, "event");
                console::note(format_args!(
                    "Copied {events}; the next sync goes on from there"
                ));
            }
            tally.print_notes();
            return Err(error);
        }

        let (pushed, pulled) = self.pair.orient((tally.pushed, tally.pulled));
        let copied = sync::Summary {
            pushed,
            pulled,
            conflicts: tally.conflicts.len() as u64,
            dry_run: args.dry_run,
            traffic: relay.close(),
            seconds: start.elapsed().as_secs_f64(),
        };
        style.print(&Summary {
            copied,
            tally: &tally,
        })?;
        tally.print_notes();
        tally.verdict(self.url).map(|()| Exit::Success)
    }

    /// Pulling comes first, so that a relay that objects to our events is archived all the same.
    fn copy(
        &self,
        relay: &mut Relay,
        store: &Store,
        have: &[Record],
        need: Vec<Id>,
        tally: &mut Tally,
    ) -> Result<()> {
        let bar = console::record_bar("Copying", (have.len() + need.len()) as u64);
        if !need.is_empty() {
            pull(relay, store, need, &self.filter, tally, &bar)?;
        }
        push(relay, store, have, tally, &bar)
    }
}

/// Counts what a sync would try to copy.
fn count(store: &Store, mut have: &[Record], need: &[Id], tally: &mut Tally) -> Result<()> {
    tally.pulled = need.len() as u64;
    while !have.is_empty() {
        tally.pushed += prepare(store, &mut have, tally)?.len() as u64;
    }
    Ok(())
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.copied.fmt(f)
    }
}
