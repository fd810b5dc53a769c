//! The settings of a connection and of a sync.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use aelmdb::Stop;
use aelmdb_events::Direction;

use crate::filter::Filter;
use crate::signer::Signer;

/// How a [`Client`](crate::Client) deals with its relay.
#[derive(Clone)]
#[non_exhaustive]
pub struct ClientOptions {
    /// How long the relay may send nothing of use. The default is 30 seconds.
    pub timeout: Duration,
    /// Answers NIP-42 challenges. Each answer reveals its public key to the relay.
    pub signer: Option<Arc<dyn Signer>>,
    /// Ends a call with [`Error::Stopped`](crate::Error::Stopped). What was copied is kept, unless
    /// this is the [store's stop](aelmdb_events::StoreOptions::stop) too.
    pub stop: Stop,
}

/// What a [sync](crate::Client::sync) copies. The default is every event, both ways.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SyncOptions {
    /// The events to compare. With conditions on time alone, the cost follows the differences. Any
    /// other filter reads its time range once.
    pub filter: Filter,
    /// To push is to copy to the relay.
    pub direction: Direction,
    /// Count what would be copied, and change nothing.
    pub dry_run: bool,
}

impl Default for ClientOptions {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(30),
            signer: None,
            stop: Stop::new(),
        }
    }
}

impl Default for SyncOptions {
    fn default() -> Self {
        Self {
            filter: Filter::default(),
            direction: Direction::Both,
            dry_run: false,
        }
    }
}

impl fmt::Debug for ClientOptions {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("ClientOptions")
            .field("timeout", &self.timeout)
            .field("stop", &self.stop)
            .finish_non_exhaustive()
    }
}
