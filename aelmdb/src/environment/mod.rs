//! Environments.

mod backup;
mod builder;
mod env;
mod flusher;
mod foreign;
mod growth;
mod interrupt;
mod opening;
mod reserve;
mod sharing;
mod stop;
mod whole;

pub use builder::EnvironmentBuilder;
pub use env::Environment;
pub use flusher::Flusher;
pub(crate) use growth::Opener;
pub use interrupt::Interrupter;
pub use stop::Stop;
pub use whole::SoleOpener;
