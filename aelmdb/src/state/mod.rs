//! The state behind the public handles. Each fact has one owner here, unless the engine knows it.

mod db;
mod env;
mod fork;
mod integers;
mod map_lock;
mod notes;
mod registry;
mod sharing;
mod txn;
mod write_state;
mod writer_lock;

pub(crate) use db::{DbRef, UNNAMED};
pub(crate) use env::EnvState;
pub(crate) use integers::Aligned;
pub(crate) use notes::ReaderNotes;
pub(crate) use registry::{Opening, files, unless_open};
pub(crate) use txn::{Ending, TxnRef, is_inherited};
pub(crate) use write_state::WriteState;
pub(crate) use writer_lock::Turn;
