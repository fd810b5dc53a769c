//! Environments.

mod backup;
mod builder;
mod env;
mod growth;
mod opening;
mod reserve;

pub use builder::EnvironmentBuilder;
pub use env::Environment;
pub(crate) use growth::Opener;
