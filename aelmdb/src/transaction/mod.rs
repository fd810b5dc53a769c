//! Transactions.

mod foreign;
mod opening;
mod read;
mod spill;
mod traits;
mod write;

pub use foreign::ForeignTransaction;
pub(crate) use opening::open_db;
pub use read::{InactiveTransaction, OwnedRoTransaction, RoTransaction};
pub use traits::Transaction;
pub(crate) use traits::resolve;
pub use write::RwTransaction;
