//! `aelmdb diff` and `aelmdb sync` with a relay.

mod auth;
mod dial;
mod fetch;
mod incomplete;
mod pull;
mod push;
mod reason;
mod reconcile;
mod relay;
mod reply;
mod split;
mod sync;
mod tally;

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use clap::Args;
use serde_json::{Map, Value};

use super::filter::Filter;
use crate::commands::pair::Pair;
use crate::endpoint::Endpoint;
use crate::peer::{Collector, IdList, Traffic};
use crate::store::{Access, Location, Store};
use auth::Key;
use reconcile::reconcile;
use relay::Relay;

#[derive(Args)]
pub struct RelayOptions {
    /// With a relay, only the events that match this NIP-01 filter, such as '{"authors":["HEX"]}'
    #[arg(help_heading = "Nostr", long, value_name = "JSON", value_parser = parse_filter)]
    filter: Option<Filter>,
    /// Answer a relay's NIP-42 challenge with the secret key (hex or nsec) in this file, and not
    /// with that in $AELMDB_NOSTR_KEY
    #[arg(help_heading = "Nostr", long, value_name = "FILE")]
    key_file: Option<PathBuf>,
}

/// A store and a relay to compare.
pub struct WithRelay<'a> {
    pair: &'a Pair,
    location: Location,
    url: &'a str,
    filter: Filter,
}

impl<'a> WithRelay<'a> {
    /// Nothing if neither side is a relay.
    pub fn of(pair: &'a Pair) -> Result<Option<Self>> {
        let RelayOptions { filter, key_file } = &pair.relay;
        let (store, url) = match (&pair.a, &pair.b) {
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
        let location = Location::new(store);
        Ok(Some(Self {
            pair,
            location,
            url,
            filter,
        }))
    }

    /// The ids that only the store has, and those that only the relay has.
    pub fn compare(&self) -> Result<((IdList, IdList), Traffic)> {
        let (store, mut relay) = self.connect(Access::Read)?;
        let mut collector = Collector::new(&store.scratch_dir());
        reconcile(&mut relay, &store, &self.filter, |found| {
            collector.note(found)
        })?;
        Ok((collector.finish()?, relay.close()))
    }

    /// A missing store is created only once the relay has accepted the connection.
    fn connect(&self, access: Access) -> Result<(Store, Relay)> {
        let key = Key::find(self.pair.relay.key_file.as_deref())?;
        let open = || Store::open(&self.location, access);
        let is_new = access == Access::Create && !self.location.exists();
        let existing = (!is_new).then(open).transpose()?;
        let relay = Relay::connect(self.url, key, self.pair.patience.timeout)?;
        Ok((existing.map_or_else(open, Ok)?, relay))
    }
}

fn parse_filter(json: &str) -> Result<Filter> {
    let filter = Filter::parse(json)?;
    ensure!(
        filter.list_lengths().all(|len| len > 0),
        "relays disagree on what an empty list matches; leave it out"
    );
    let members: Map<String, Value> = serde_json::from_str(json)?;
    if let Some((name, _)) = members.iter().find(|(_, value)| value.is_null()) {
        bail!("its \"{name}\" is null, which would match everything; leave it out");
    }
    ensure!(
        filter.kinds.iter().flatten().all(|&kind| kind <= 65535),
        "a kind is at most 65535"
    );
    ensure!(!filter.times().is_empty(), "its since is after its until");
    Ok(filter)
}
