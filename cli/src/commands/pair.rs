//! Opens the two stores of `diff` and `sync`.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, bail};
use clap::Args;

use crate::args::{Patience, Times};
use crate::endpoint::Endpoint;
use crate::peer::{Client, RemoteShell, Route, Traffic};
use crate::store::{Access, Location, Store};

/// Two stores and the part of them to compare.
#[derive(Args)]
pub struct Pair {
    /// The first side: a path, [user@]host:path, or a Nostr relay's ws:// or wss:// URL
    pub a: Endpoint,
    /// The second side, likewise
    #[arg(required_unless_present = "via")]
    pub b: Option<Endpoint>,
    /// Reach the second side through a shell command that runs `aelmdb serve`
    #[arg(long, value_name = "COMMAND", conflicts_with = "b")]
    pub via: Option<String>,
    #[command(flatten)]
    pub times: Times,
    #[command(flatten)]
    pub patience: Patience,
    #[command(flatten)]
    pub shell: RemoteShell,
    #[cfg(feature = "nostr")]
    #[command(flatten)]
    pub relay: crate::nostr::client::RelayOptions,
}

/// The side of a pair that is not opened first, and may be on another machine.
pub enum Other<'a> {
    Local(&'a Path),
    Served(Box<Route>),
}

impl Pair {
    /// Whether B is the side on this machine, which does the asking.
    pub fn is_reversed(&self) -> bool {
        matches!(
            (&self.a, &self.b),
            (
                Endpoint::Remote(_) | Endpoint::Relay(_),
                Some(Endpoint::Local(_))
            )
        )
    }

    /// Turns what holds for A and B into what holds for our side and the other, and back.
    pub fn orient<T>(&self, (first, second): (T, T)) -> (T, T) {
        match self.is_reversed() {
            true => (second, first),
            false => (first, second),
        }
    }

    /// Our side, and the other.
    pub fn sides(&self) -> Result<(&Path, Other<'_>)> {
        let (ours, other) = self.orient((Some(&self.a), self.b.as_ref()));
        let Some(Endpoint::Local(ours)) = ours else {
            bail!("{} is not on this machine, so B must be", self.a);
        };
        let other = match (other, &self.via) {
            (_, Some(line)) => Other::Served(Route::via(line).into()),
            (Some(Endpoint::Remote(remote)), _) => {
                Other::Served(self.shell.route(remote, self.patience.timeout).into())
            }
            (Some(other), _) => Other::Local(other.local()?),
            (None, None) => unreachable!("the parser requires B or --via"),
        };
        Ok((ours, other))
    }

    /// Runs `work` on our store and a connection to the other.
    ///
    /// A missing store is created only if its access allows that and the other store exists.
    pub fn connect<T>(
        &self,
        access_a: Access,
        access_b: Access,
        work: impl FnOnce(&Store, &mut Client) -> Result<T>,
    ) -> Result<(T, Traffic)> {
        let (ours, other) = self.sides()?;
        let (our_access, mut other_access) = self.orient((access_a, access_b));
        let location = Location::new(ours);
        let open = |location: &Location, access| match (access_a, access_b) {
            (Access::Read, Access::Read) => Store::open_untrusted(location),
            _ => Store::open(location, access),
        };
        let store = if our_access == Access::Create && !location.exists() {
            other_access = other_access.min(Access::Write);
            None
        } else {
            Some(Arc::new(open(&location, our_access)?))
        };

        let client = match other {
            Other::Served(route) => Client::via(*route, self.patience.timeout)?,
            Other::Local(path) => Client::local(match (Location::new(path), &store) {
                // A store that this process has open for reading can't be opened for writing too.
                (other, Some(store)) if other.is_same_as(&location) => Arc::clone(store),
                (other, _) => Arc::new(open(&other, other_access)?),
            })?,
        };
        client.converse(other_access, |client| match store {
            Some(store) => work(&store, client),
            None => work(&Store::open(&location, our_access)?, client),
        })
    }
}
