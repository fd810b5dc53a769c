//! `aelmdb completions`.

use std::io::{self, Write};

use anyhow::Result;
use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::Exit;
use crate::args::Cli;
use crate::console::still_read;

/// Print a script that completes commands and options in a shell
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb completions bash > ~/.local/share/bash-completion/completions/aelmdb
  aelmdb completions fish > ~/.config/fish/completions/aelmdb.fish")]
pub struct Completions {
    /// The shell that is to run the script
    shell: Shell,
}

pub fn run(args: &Completions) -> Result<Exit> {
    // The generator panics if a write fails, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "aelmdb", &mut script);
    still_read(io::stdout().write_all(&script))?;
    Ok(Exit::Success)
}
