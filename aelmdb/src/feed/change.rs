//! A change, as the feed lists it and as `aelmdb-mirror` finds it between two environments.

/// One step from an old environment to a new one.
///
/// Among duplicates each value is a record, so it is added or removed and never changed.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Change<'a> {
    /// Only the new side has this record.
    Added {
        /// Its key.
        key: &'a [u8],
        /// Its value.
        value: &'a [u8],
    },
    /// Only the old side has this record.
    Removed {
        /// Its key.
        key: &'a [u8],
        /// Its value.
        value: &'a [u8],
    },
    /// Both sides have the key, with different values.
    Changed {
        /// The key.
        key: &'a [u8],
        /// The value on the old side.
        old: &'a [u8],
        /// The value on the new side.
        new: &'a [u8],
    },
    /// The old side lacks the database, or has it with other flags. Its records follow.
    DatabaseAdded,
    /// The new side lacks the database, or has it with other flags. Its records came before.
    DatabaseRemoved,
}

/// A change, and the database in which it lies.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Difference<'a> {
    /// The database's name; `None` for the unnamed one.
    pub database: Option<&'a [u8]>,
    /// What differs.
    pub change: Change<'a>,
}
