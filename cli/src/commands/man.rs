//! `aelmdb man`.

use std::io::{self, Write};

use anyhow::Result;
use clap::{Args, Command};

use crate::console::still_read;
use crate::exit::Exit;

/// Print the manual page, which covers every command
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb man | man -l -
  aelmdb man > ~/.local/share/man/man1/aelmdb.1")]
pub struct Man {}

pub fn run(program: Command) -> Result<Exit> {
    let mut program = program.disable_help_subcommand(true);
    program.build();

    let mut page = Vec::new();
    let top = clap_mangen::Man::new(program.clone());
    top.render_title(&mut page)?;
    top.render_name_section(&mut page)?;
    page.extend(describe(&program)?.as_bytes());
    for command in program.get_subcommands() {
        writeln!(page, ".SH \"{}\"", command.get_name().to_uppercase())?;
        page.extend(describe(command)?.replace("\n.SH ", "\n.SS ").as_bytes());
    }
    still_read(io::stdout().write_all(&page))?;
    Ok(Exit::Success)
}

/// The sections that the program and each of its commands have, in roff.
fn describe(command: &Command) -> Result<String> {
    let man = clap_mangen::Man::new(command.clone());
    let mut roff = Vec::new();
    man.render_synopsis_section(&mut roff)?;
    man.render_description_section(&mut roff)?;
    man.render_options_section(&mut roff)?;
    man.render_extra_section(&mut roff)?;
    Ok(String::from_utf8(roff)?.replace(".SH EXTRA", ".SH USE"))
}
