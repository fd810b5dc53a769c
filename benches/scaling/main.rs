//! How costs grow with the set. This is a program of its own because its allocator
//! counts, which would tax the contestants of the others unequally.

mod heap;
mod mixed;
mod sessions;

use aelmdb_benches::options::{self, Options};
use anyhow::Result;

/// Measures how costs grow with the set. The groups are `time`, `heap` and `mixed`.
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    options: Options,
}

fn main() -> Result<()> {
    let Some(Args { options }) = options::parse() else {
        return Ok(());
    };
    for table in sessions::tables(&options)? {
        options.publish(&table)?;
    }
    options.publish(&mixed::table(&options)?)
}
