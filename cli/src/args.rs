//! The list of commands. Each one's own arguments are in its file under `commands/`.

use std::{env, process};

use aelmdb_events::text::printable;
use clap::{Parser, Subcommand};

use crate::{commands, console};

/// Mirror and compare LMDB databases, and sync sets of timestamped records such as Nostr events.
///
/// `mirror` and `diff` take any LMDB environment. `import` makes a store: a directory with an
/// AELMDB database of timestamped records, which `sync` reconciles by the Negentropy protocol.
/// Either way the cost follows the differences, and not the size of the data.
#[derive(Parser)]
#[command(name = "aelmdb", version)]
#[command(after_help = "Examples:
  aelmdb mirror /var/lib/app host:/backups/app
  aelmdb mirror --follow --attach /var/lib/app replica --history history --keep 30d
  aelmdb import mine events.jsonl
  aelmdb diff mine theirs
  aelmdb sync mine host:/data/store
  aelmdb export mine | head

Exit status: 0 success, 1 the two differ (diff), a file is damaged (check, history) or a mirror is
not current (status), 2 trouble.")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,

    /// Print the summary as one line of JSON
    #[arg(long, global = true, display_order = 100)]
    pub json: bool,
}

impl Cli {
    /// Like `parse`, whose complaints would quote an argument with its control characters.
    pub fn from_arguments() -> Self {
        Self::try_parse().unwrap_or_else(|error| {
            let mut arguments = env::args_os().map(|text| text.to_string_lossy().into_owned());
            if !error.use_stderr() || arguments.all(|text| printable(&text) == text) {
                error.exit();
            }
            error.to_string().lines().for_each(console::note);
            process::exit(error.exit_code())
        })
    }
}

#[derive(Subcommand)]
pub enum Command {
    Import(commands::import::Import),
    Export(commands::export::Export),
    Diff(commands::diff::Diff),
    Sync(commands::sync::Sync),
    Mirror(commands::mirror::Mirror),
    Status(commands::status::Status),
    History(commands::history::History),
    Restore(commands::restore::Restore),
    Track(commands::track::Track),
    Untrack(commands::track::Untrack),
    Serve(commands::serve::Serve),
    Stat(commands::stat::Stat),
    Check(commands::check::Check),
    Demo(commands::demo::Demo),
    Completions(commands::completions::Completions),
    Man(commands::man::Man),
}
