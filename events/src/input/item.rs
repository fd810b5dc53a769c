//! What the readers of all formats hand over.

use aelmdb_negentropy::Record;

use crate::error::Result;

/// Something that the input holds.
pub enum Item<'a> {
    /// One line of JSON. Parsing it is the slow part, so it is left to other threads.
    Json(&'a [u8]),
    Bare(Record),
}

/// Takes a line number and the item that starts there, or the reason why there is none.
/// An error from it ends the reading.
pub type Sink<'s> = dyn FnMut(u64, Result<Item>) -> Result<()> + 's;
