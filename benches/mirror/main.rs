//! `aelmdb mirror` beside rsync and `mdb_copy -c`, and the library's diff beside `rbsr`.

mod application;
#[cfg(target_os = "linux")]
mod attached;
mod commands;
mod copies;
mod follower;
mod history;
mod in_memory;
#[cfg(target_os = "linux")]
mod processes;
mod source;
mod updates;

use std::path::PathBuf;

use aelmdb_benches::options::{self, Options};
use anyhow::{Result, ensure};

use crate::commands::Commands;
use crate::source::Source;

/// Runs the groups `attach`, `copy`, `update`, `follow`, `diff` and `history` on records with 16-byte keys and
/// 100-byte values, which the system's LMDB puts in random order. It needs `sh`, `cc`, liblmdb-dev,
/// `rsync` and `mdb_copy`, and works under TMPDIR.
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    options: Options,

    /// How many records the source has
    #[arg(long, default_value_t = 1_000_000)]
    records: usize,

    /// Instead, compare that size with ten times as many records
    #[arg(long)]
    large: bool,

    /// The program to measure, instead of a release build of this checkout
    #[arg(long, value_name = "FILE", value_parser = options::path)]
    aelmdb: Option<PathBuf>,
}

fn main() -> Result<()> {
    let Some(args) = options::parse::<Args>() else {
        return Ok(());
    };
    ensure!(cfg!(unix), "this benchmark needs a Unix shell");
    ensure!(args.records >= 10_000, "--records must be at least 10000");
    let (options, commands) = (&args.options, Commands::new(args.aelmdb)?);
    let mut plain = Source::new(args.records)?;
    let mut tracked = plain.tracked_copy()?;

    if args.large {
        let large_plain = Source::new(10 * args.records)?;
        let mut large = large_plain.tracked_copy()?;
        options.publish(&copies::table(
            "mirror-copy-large",
            &commands,
            &large_plain,
            &large,
        )?)?;
        drop(large_plain);
        return options.publish(&updates::by_size(&commands, [&mut tracked, &mut large])?);
    }
    // It comes first, since the free pages that other groups leave would hide the file's growth.
    #[cfg(target_os = "linux")]
    if options.selects("attach") {
        options.publish(&attached::table(&commands, &plain)?)?;
    }
    if options.selects("copy") {
        options.publish(&copies::table("mirror-copy", &commands, &plain, &tracked)?)?;
    }
    if options.selects("update") {
        options.publish(&updates::beside_rsync(
            &commands,
            [&mut tracked, &mut plain],
        )?)?;
    }
    if options.selects("follow") {
        options.publish(&updates::following(&commands, &mut tracked)?)?;
    }
    if options.selects("diff") {
        options.publish(&in_memory::table(&commands, &mut tracked)?)?;
    }
    if options.selects("history") {
        options.publish(&history::runs(&commands, &mut tracked, &mut plain)?)?;
        options.publish(&history::restoring(&commands, &mut plain)?)?;
    }
    Ok(())
}
