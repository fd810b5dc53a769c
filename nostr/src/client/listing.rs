//! What one question shows of a relay's events, whether by NIP-77 or by `REQ`.

use std::ops::RangeInclusive;

use aelmdb_negentropy::{Id, Record};

use super::ours::Ours;
use crate::error::Error;
use crate::filter::Filter;

/// A count asks for so many more events than are enough, since some may be hidden.
pub const SPARE: usize = 100;

/// The relay's events that match a filter, or just the newest of them. It does not say which.
pub struct Listing {
    /// In order, our records that it lacks.
    pub have: Vec<Record>,
    /// Its ids that we lack.
    pub need: Vec<Id>,
    /// It has at least this many events. Only an empty one has 0.
    pub len: u64,
    /// All of them lie in these times.
    pub span: RangeInclusive<u64>,
    /// The oldest is no later than this.
    pub oldest_by: u64,
    /// It has all that the user's `limit` allows.
    pub meets_limit: bool,
}

pub trait Lister {
    /// Nothing if the times must be cut into parts first, which it asks only if `can_split`.
    fn list(&mut self, filter: &Filter, ours: &Ours, can_split: bool) -> Halting<Option<Listing>>;

    /// Narrows the times of the last listing, if that takes a further question.
    fn date(&mut self, filter: &Filter, listing: &mut Listing) -> Halting<()>;

    /// Hears that a listing was cut short.
    fn note_cap(&mut self, filter: &Filter) -> Halting<()>;

    /// How many events the relay lists, though it may stop at `enough`. Nothing if it refuses.
    fn count(&mut self, filter: &Filter, enough: usize) -> Halting<Option<u64>>;
}

pub type Halting<T> = Result<T, Halt>;

pub enum Halt {
    Failed(Error),
    /// NIP-77 is of no use with this relay, for this reason.
    NeedsPaging(String),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}
