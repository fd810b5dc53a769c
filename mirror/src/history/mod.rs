//! The runs of a mirror, kept as files from which any of them can be restored.

mod chain;
mod desk;
mod format;
mod handle;
mod journal;
mod listing;
mod recording;
mod restore;
mod survey;
mod sweep;
mod tidy;
mod totals;
mod upkeep;
mod weave;

pub use format::Run;
pub use handle::History;
pub(crate) use journal::Journal;
pub(crate) use recording::{Recorded, Recording};
pub use restore::{Moment, Restore};
pub use survey::Overview;
pub(crate) use upkeep::Upkeep;
