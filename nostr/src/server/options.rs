//! What a server's operator chooses.

use std::time::Duration;

/// The settings of a [`Server`](crate::Server).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ServerOptions {
    /// Store the signed events that clients send, if the store is open for writing. **Anyone who can
    /// connect can then fill the disk.** The default is not to.
    pub writable: bool,
    /// How long a client may be idle; pings don't count. The default is 30 seconds.
    pub timeout: Duration,
    /// Clients beyond this many at once are refused. The default is 512.
    pub max_connections: usize,
    /// A request whose filters need more records to be read is refused. The default is 2,000,000.
    pub max_scan: u64,
}

impl Default for ServerOptions {
    fn default() -> Self {
        Self {
            writable: false,
            timeout: Duration::from_secs(30),
            max_connections: 512,
            max_scan: 2_000_000,
        }
    }
}
