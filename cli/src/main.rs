//! The `aelmdb` command: mirror and compare any LMDB environment, and import and sync stores.

#![deny(unsafe_code)]

mod allocator;
mod args;
#[cfg(unix)]
mod bus_error;
mod commands;
mod console;
mod endpoint;
mod exit;
#[cfg(unix)]
mod host;
mod interrupt;
mod mirror_report;
#[cfg(feature = "nostr")]
mod nostr;
mod options;
mod pair;
mod peer;
mod service;
mod sources;
mod spool;
mod store;
mod sync_summary;
mod time;

use std::process::ExitCode;

use args::{Cli, Command};
use clap::CommandFactory;
use commands::{check, demo, diff, export, serve, stat, sync};
use console::Style;
use exit::Exit;

fn main() -> ExitCode {
    let cli = Cli::from_arguments();
    let style = if cli.json { Style::Json } else { Style::Text };
    let outcome = run(&cli.command, style);
    interrupt::obey();
    let exit = outcome.unwrap_or_else(|error| {
        console::note(format_args!("aelmdb: {error:#}"));
        Exit::Trouble
    });
    ExitCode::from(exit as u8)
}

fn run(command: &Command, style: Style) -> anyhow::Result<Exit> {
    interrupt::be_mortal()?;
    #[cfg(unix)]
    bus_error::report()?;
    // An import chooses its own moment.
    if !matches!(command, Command::Import(_)) {
        interrupt::watch()?;
    }
    match command {
        Command::Import(args) => commands::import::run(args, style),
        Command::Export(args) => export::run(args),
        Command::Diff(args) => diff::run(args, style),
        Command::Sync(args) => sync::run(args, style),
        Command::Mirror(args) => commands::mirror::run(args, style),
        Command::Status(args) => commands::status::run(args, style),
        Command::History(args) => commands::history::run(args, style),
        Command::Restore(args) => commands::restore::run(args, style),
        Command::Track(args) => commands::track::track(args, style),
        Command::Untrack(args) => commands::track::untrack(args, style),
        Command::Serve(args) => serve::run(args, style),
        Command::Stat(args) => stat::run(args, style),
        Command::Check(args) => check::run(args, style),
        Command::Demo(args) => demo::run(args, style),
        Command::Completions(args) => commands::completions::run(args, Cli::command()),
        Command::Man(_) => commands::man::run(Cli::command()),
    }
}
