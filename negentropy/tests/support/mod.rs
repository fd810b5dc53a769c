//! What the tests share.

pub mod heap;
pub mod messages;
pub mod session;
pub mod sets;
