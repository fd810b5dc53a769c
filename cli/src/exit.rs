//! How the command ends.

/// The exit statuses of diff(1).
pub enum Exit {
    Success = 0,
    /// The two sides differ, or the file is damaged.
    Mismatch = 1,
    Trouble = 2,
}
