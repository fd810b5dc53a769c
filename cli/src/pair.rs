//! Opens the two stores of `diff` and `sync`.

use std::path::Path;

use aelmdb_events::{Access, Peer, Store};
use aelmdb_mirror::Location;
use anyhow::{Result, bail};
use clap::Args;

use crate::endpoint::Endpoint;
use crate::options::{Timeout, Times};
use crate::peer::{RemoteShell, Route, Server};
use crate::store;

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
    pub timeout: Timeout,
    #[command(flatten)]
    pub shell: RemoteShell,
    #[cfg(feature = "nostr")]
    #[command(flatten)]
    pub relay: crate::nostr::RelayOptions,
}

/// The side of a pair that is not opened first, and may be on another machine.
pub enum Other<'a> {
    Local(&'a Path),
    Served(Box<Server>),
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
        let timeout = self.timeout.duration;
        let served = |route| Other::Served(Server::new(route, timeout).into());
        let other = match (other, &self.via) {
            (_, Some(line)) => served(Route::via(line)),
            (Some(Endpoint::Remote(remote)), _) => served(self.shell.route(remote, timeout)),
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
        work: impl FnOnce(&Store, Peer) -> aelmdb_events::Result<T>,
    ) -> Result<T> {
        let (ours, other) = self.sides()?;
        let (our_access, mut other_access) = self.orient((access_a, access_b));
        let location = Location::new(ours);
        let open = |path, access| match (access_a, access_b) {
            (Access::Read, Access::Read) => store::open_untrusted(path),
            _ => store::open(path, access),
        };
        let store = if our_access == Access::Create && !location.exists() {
            other_access = other_access.min(Access::Write);
            None
        } else {
            Some(open(ours, our_access)?)
        };

        let work = |peer| match &store {
            Some(store) => work(store, peer),
            None => work(&open(ours, our_access)?, peer),
        };
        Ok(match (other, &store) {
            (Other::Served(server), _) => {
                server.converse(|connection| work(Peer::connect(connection, other_access)?))
            }
            // A store that this process has open for reading can't be opened for writing too.
            (Other::Local(path), Some(store)) if Location::new(path).is_same_as(&location) => {
                work(Peer::local(store)?)
            }
            (Other::Local(path), _) => work(Peer::local(&open(path, other_access)?)?),
        }?)
    }
}
