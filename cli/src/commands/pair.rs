//! Opens the two stores of `diff` and `sync`.

use std::sync::Arc;

use anyhow::Result;

use crate::args::Pair;
use crate::peer::{Client, Traffic};
use crate::store::{Access, Location, Store};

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
        let location_a = Location::new(&self.a);
        let (a, access_b) = if access_a == Access::Create && !location_a.exists() {
            (None, access_b.min(Access::Write))
        } else {
            (
                Some(Arc::new(Store::open(&location_a, access_a)?)),
                access_b,
            )
        };

        let client = match (&self.via, self.b.as_deref().map(Location::new), &a) {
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
