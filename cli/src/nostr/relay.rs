//! `aelmdb diff` and `aelmdb sync` with a relay.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use aelmdb_events::text::plural;
use aelmdb_events::{Access, Differences, Direction, Store, Traffic};
use aelmdb_mirror::Location;
use aelmdb_nostr::{Client, ClientOptions, Error, Filter, Report, Summary, SyncOptions};
use anyhow::{Result, anyhow, bail, ensure};
use serde::Serialize;

use super::options::{HOW_TO_AUTHENTICATE, RelayOptions};
use crate::console::{self, Style, note};
use crate::endpoint::Endpoint;
use crate::exit::Exit;
use crate::pair::Pair;
use crate::{interrupt, store, sync_summary};

/// A store and a relay to compare.
pub struct WithRelay<'a> {
    pair: &'a Pair,
    path: &'a Path,
    url: &'a str,
    filter: Filter,
}

#[derive(Serialize)]
struct Printed<'a> {
    #[serde(flatten)]
    copied: sync_summary::Summary,
    refused: &'a BTreeMap<String, u64>,
    unanswered: u64,
    unsigned: u64,
    withheld: u64,
    forged: u64,
    ignored: u64,
    crowded_seconds: &'a [u64],
}

impl<'a> WithRelay<'a> {
    /// Nothing if neither side is a relay.
    pub fn of(pair: &'a Pair) -> Result<Option<Self>> {
        let RelayOptions { filter, key_file } = &pair.relay;
        let (path, url) = match (&pair.a, &pair.b) {
            (Endpoint::Local(store), Some(Endpoint::Relay(url)))
            | (Endpoint::Relay(url), Some(Endpoint::Local(store))) => (store, url),
            (Endpoint::Relay(url), _) | (_, Some(Endpoint::Relay(url))) => {
                bail!("{url} can be compared only with a store on this machine")
            }
            _ if filter.is_none() && key_file.is_none() => return Ok(None),
            _ => bail!("--filter and --key-file need a relay: a ws:// or wss:// URL"),
        };
        let filter = filter.clone().unwrap_or_default();
        let filter = filter.within(&pair.times.range()?);
        ensure!(
            !filter.times().is_empty(),
            "no time lies within both the filter and --since and --until"
        );
        Ok(Some(Self {
            pair,
            path,
            url,
            filter,
        }))
    }

    pub fn compare(&self) -> Result<(Differences, Traffic)> {
        let (store, client) = self.connect(Access::Read)?;
        client.compare(&store, &self.filter, show()).map_err(advise)
    }

    /// To push is to copy to the relay, whichever side that is.
    pub fn sync(&self, direction: Direction, dry_run: bool, style: Style) -> Result<Exit> {
        let start = Instant::now();
        let (store, client) = self.connect(match direction == Direction::Push || dry_run {
            true => Access::Read,
            false => Access::Create,
        })?;
        let mut options = SyncOptions::default();
        options.filter = self.filter.clone();
        (options.direction, options.dry_run) = (direction, dry_run);
        let summary = client.sync(&store, &options, show()).map_err(advise)?;

        let (pushed, pulled) = self.pair.orient((summary.pushed, summary.pulled));
        style.print(&Printed {
            copied: sync_summary::Summary {
                pushed,
                pulled,
                conflicts: summary.conflicts.len() as u64,
                dry_run,
                traffic: summary.traffic.into(),
                seconds: start.elapsed().as_secs_f64(),
            },
            refused: &summary.refused,
            unanswered: summary.unanswered,
            unsigned: summary.unsigned,
            withheld: summary.withheld,
            forged: summary.forged,
            ignored: summary.ignored,
            crowded_seconds: &summary.crowded_seconds,
        })?;
        note_uncopied(&summary);
        summary.check().map(|()| Exit::Success).map_err(advise)
    }

    /// A missing store is created only once the relay has accepted the connection.
    fn connect(&self, access: Access) -> Result<(Store, Client)> {
        let mut options = ClientOptions::default();
        options.signer = self.pair.relay.key()?.map(|key| Arc::new(key) as _);
        (options.timeout, options.stop) = (self.pair.timeout.duration, interrupt::stop());
        let open = || store::open(self.path, access);
        let is_new = access == Access::Create && !Location::new(self.path).exists();
        let existing = (!is_new).then(open).transpose()?;
        let client = Client::connect(self.url, &options)?;
        Ok((existing.map_or_else(open, Ok)?, client))
    }
}

fn show() -> impl FnMut(Report) + Send {
    let (mut spinner, mut bar) = (None, None);
    move |report| match report {
        Report::Comparing => spinner = Some(console::spinner("Comparing")),
        Report::Copying { done, total, .. } => {
            drop(spinner.take());
            let bar = bar.get_or_insert_with(|| console::record_bar("Copying", total));
            bar.set_position(done);
        }
        Report::Unauthenticated(why) => note(format!("Going on without authentication: {why}")),
        Report::Paging(why) => {
            drop(spinner.take());
            note(format!(
                "{why}. Paging through all its events by REQ, which is slower"
            ));
            spinner = Some(console::spinner("Paging"));
        }
        Report::CutShort(summary) => {
            drop((spinner.take(), bar.take()));
            if let copied @ 1.. = summary.pushed + summary.pulled {
                let events = plural(copied, "event");
                note(format!("Copied {events}; the next sync goes on from there"));
            }
            note_uncopied(summary);
        }
        _ => {}
    }
}

/// Says what was not copied though nothing is wrong.
fn note_uncopied(summary: &Summary) {
    let mut refused = Vec::from_iter(&summary.refused);
    refused.sort_by_key(|&(_, count)| Reverse(count));
    for (reason, &count) in refused {
        let events = plural(count, "event");
        note(format!("The relay refused {events}: {reason}"));
    }
    let counted = |count, noun| (count > 0).then(|| plural(count, noun));
    if let Some(records) = counted(summary.unsigned, "record") {
        note(format!(
            "Did not offer {records} with no validly signed event"
        ));
    }
    if let Some(events) = counted(summary.withheld, "event") {
        note(format!(
            "The relay listed {events} that it then did not send"
        ));
    }
    if let Some(messages) = counted(summary.ignored, "message") {
        note(format!(
            "Ignored {messages} from the relay, malformed or not asked for"
        ));
    }
}

fn advise(error: Error) -> anyhow::Error {
    match error {
        Error::NoSigner(_) => anyhow!("{error}; {HOW_TO_AUTHENTICATE}"),
        error => error.into(),
    }
}

impl fmt::Display for Printed<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.copied.fmt(f)
    }
}
