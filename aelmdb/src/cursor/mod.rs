//! Cursors and their iterators.

mod editor;
mod iter;
mod raw;
mod read;
mod traits;
mod write;

pub use editor::Editor;
pub use iter::{Iter, IterDup};
pub(crate) use raw::RawCursor;
pub use read::RoCursor;
pub use traits::Cursor;
pub use write::RwCursor;
