//! The command that leads to a peer: ssh or `--via`, and the forced command at its far end.

pub mod forced;
mod openssh;
mod process;
mod process_tree;
mod question;
mod route;
mod serve_line;

pub use process::Server;
pub use route::{RemoteShell, Route};
