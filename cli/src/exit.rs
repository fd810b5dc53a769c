//! How the command ends.

/// The exit statuses of diff(1).
pub enum Exit {
    Success = 0,
    /// The two sides differ, a file is damaged, or a mirror is not current.
    Mismatch = 1,
    Trouble = 2,
}
