#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod error;
mod event;
mod import;
#[cfg(feature = "import")]
mod input;
mod pipeline;
mod progress;
mod sort;
mod store;
mod sync;
pub mod text;
mod usual_json;

pub use aelmdb::Stop;
pub use aelmdb_mirror::Connection;
pub use aelmdb_negentropy::{Id, Record};
pub use error::{Error, Result};
pub use event::{Event, MAX_PAYLOAD, Verifier};
pub use import::{Import, ImportOptions, Imported};
pub use pipeline::map_in_order;
pub use progress::Progress;
pub use store::{ALL_TIMES, Access, Added, BulkWriter, Snapshot, Store, StoreOptions, find_fault};
pub use sync::{
    Collector, Differences, Direction, IdList, Peer, SyncOptions, Synced, Traffic, serve,
};
