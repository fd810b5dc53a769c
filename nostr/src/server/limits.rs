//! What one client may ask of the server. `docs/nostr.md` states the same figures.

/// Bytes in a message from a client.
pub const MAX_MESSAGE: usize = 1 << 20;

/// Characters in the name of a subscription, by NIP-01.
pub const MAX_NAME: usize = 64;

/// Open reconciliations of a connection. A `REQ` is answered at once and never stays open.
pub const MAX_RECONCILIATIONS: usize = 16;

/// Filters in a `REQ` or a `NEG-OPEN`.
pub const MAX_FILTERS: usize = 16;

/// Values in all the lists of a filter. Ids don't count, since NDK asks for all that it needs at once.
pub const MAX_VALUES: usize = 5_000;

/// Events sent for a filter of a `REQ`, unless it names their ids.
pub const MAX_EVENTS: usize = 5_000;

/// Scanned matches that the reconciliations of a connection keep in memory, at 80 bytes each.
pub const MAX_MATCHES: usize = 500_000;

/// The same, for all connections together.
pub const MAX_MATCHES_IN_ALL: usize = 2_000_000;
