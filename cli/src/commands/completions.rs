//! `aelmdb completions`.

use std::io::{self, Write};

use anyhow::Result;
use clap::{Args, Command};
use clap_complete::Shell;

use crate::console::still_read;
use crate::exit::Exit;

/// Print a script that completes commands and options in a shell
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb completions bash > ~/.local/share/bash-completion/completions/aelmdb
  aelmdb completions fish > ~/.config/fish/completions/aelmdb.fish")]
pub struct Completions {
    /// The shell that is to run the script
    shell: Shell,
}

pub fn run(args: &Completions, mut program: Command) -> Result<Exit> {
    // The generator panics if a write fails, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut program, "aelmdb", &mut script);
    still_read(io::stdout().write_all(&script))?;
    Ok(Exit::Success)
}
