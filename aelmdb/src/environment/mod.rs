//! Environments.

mod backup;
mod builder;
mod env;
mod growth;
mod interrupt;
mod opening;
mod reserve;
mod whole;

pub use builder::EnvironmentBuilder;
pub use env::Environment;
pub(crate) use growth::Opener;
pub use interrupt::Interrupter;
pub use whole::SoleOpener;
