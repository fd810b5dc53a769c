//! Opens the two stores of `diff` and `sync`.

use std::sync::Arc;

use anyhow::Result;
use clap::Args;

use crate::args::{Patience, Times};
use crate::endpoint::Endpoint;
use crate::peer::{Client, Traffic};
use crate::store::{Access, Location, Store};

/// Two stores and the part of them to compare.
#[derive(Args)]
pub struct Pair {
    /// The first store
    pub a: Endpoint,
    /// The second store
    #[arg(required_unless_present = "via")]
    pub b: Option<Endpoint>,
    /// Reach the second store through a shell command that runs `aelmdb serve`
    #[arg(long, value_name = "COMMAND", conflicts_with = "b")]
    pub via: Option<String>,
    #[command(flatten)]
    pub times: Times,
    #[command(flatten)]
    pub patience: Patience,
}

impl Pair {
    /// Runs `work` on the first store and a connection to the second.
    ///
    /// A missing store is created only if its access allows that and the other store exists.
    pub fn connect<T>(
        &self,
        access_a: Access,
        access_b: Access,
        work: impl FnOnce(&Store, &mut Client) -> Result<T>,
    ) -> Result<(T, Traffic)> {
        let location_a = Location::new(self.a.local()?);
        let b = self.b.as_ref().map(Endpoint::local).transpose()?;
        let (a, access_b) = if access_a == Access::Create && !location_a.exists() {
            (None, access_b.min(Access::Write))
        } else {
            (
                Some(Arc::new(Store::open(&location_a, access_a)?)),
                access_b,
            )
        };

        let client = match (&self.via, b.map(Location::new), &a) {
            (Some(command), ..) => Client::via(command, self.patience.timeout)?,
            // A store that this process has open for reading can't be opened for writing too.
            (_, Some(b), Some(a)) if b.is_same_as(&location_a) => Client::local(Arc::clone(a))?,
            (_, Some(b), _) => Client::local(Arc::new(Store::open(&b, access_b)?))?,
            (None, None, _) => unreachable!("the parser requires B or --via"),
        };
        client.converse(access_b, |client| match a {
            Some(a) => work(&a, client),
            None => work(&Store::open(&location_a, access_a)?, client),
        })
    }
}
