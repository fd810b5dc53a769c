//! `aelmdb sync` with a relay.

use std::fmt;
use std::time::Instant;

use aelmdb_negentropy::{Id, Record, Storage};
use anyhow::Result;
use serde::Serialize;

use super::WithRelay;
use super::pull::pull;
use super::push::{prepare, push};
use super::reconcile::reconcile;
use super::relay::Relay;
use super::tally::Tally;
use crate::commands::Exit;
use crate::commands::sync::{self, Direction, Sync};
use crate::console::{self, Style, plural};
use crate::nostr::signed::is_signed;
use crate::store::{Access, Snapshot, Store};

/// So many records are looked at to tell whether a store has any without a signed event.
const SAMPLE: u64 = 1024;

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
            need.extend(store.read(|now| self.incomplete(now, &have))?);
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

    /// The ids that the relay has too, and for which the store has no signed event.
    ///
    /// The aggregates can't tell these apart. So that a store without any is not read through
    /// at every sync, they are looked for only if a sample has one.
    fn incomplete(&self, now: &Snapshot, only_ours: &[Record]) -> Result<Vec<Id>> {
        let times = self.filter.times();
        let storage = now.storage(&times)?;
        let size = storage.size()?;
        let mut has_any = false;
        for rank in (0..SAMPLE.min(size)).map(|n| n * size / SAMPLE.min(size)) {
            let event = now.get(storage.select(rank)?.id())?;
            has_any |= event.is_some_and(|event| !is_signed(event.payload));
        }
        let mut ids = Vec::new();
        for event in now.events(&times)?.take_while(|_| has_any) {
            let event = event?;
            if !is_signed(event.payload) && only_ours.binary_search(&event.record).is_err() {
                ids.push(*event.record.id());
            }
        }
        Ok(ids)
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
