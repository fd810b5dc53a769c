//! What the tests share.

pub mod heap;
pub mod messages;
pub mod published;
pub mod replica;
pub mod scenarios;
pub mod session;
pub mod sets;
