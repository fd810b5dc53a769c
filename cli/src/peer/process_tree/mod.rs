//! A command and all the processes that it starts, so that they can be ended together.
//!
//! A process group of their own would be simpler, but only the terminal's foreground group may
//! ask for a password or hears Ctrl-C. So they stay in ours, and are found by their parents.

#[cfg(unix)]
mod table;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
pub use unix::ProcessTree;
#[cfg(windows)]
pub use windows::ProcessTree;
