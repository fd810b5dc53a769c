//! The files of a history. `docs/history-format.md` specifies them.

mod blocks;
mod file;
mod name;
mod piece;
mod run;

pub(super) use blocks::BlockReader;
pub(super) use file::{FileReader, FileWriter};
pub(super) use name::{Kind, MAX_RUN, Name};
pub(super) use piece::{Database, Head, Item, Life, NEVER, Piece};
pub(super) use run::Origin;
pub use run::Run;
