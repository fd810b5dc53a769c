//! Stores: records in Negentropy's order, and an index by id.
//!
//! The layout is a stored format, which `docs/cli-formats.md` specifies.

mod bulk;
mod handle;
mod layout;
mod snapshot;
mod staged;
mod verify;
mod writer;

pub use bulk::BulkWriter;
pub use handle::{Access, Added, Store, StoreOptions};
pub use snapshot::{ALL_TIMES, Snapshot};
pub use staged::{Conflict, Conflicts, Staging};
pub use verify::find_fault;
