//! Workloads that the paper lacks, all with random ids.

mod cold;
mod concurrent;
mod page_cache;
mod warm;

use aelmdb_benches::options::{self, Options};
use anyhow::Result;

/// The size of the set, where the size is not what a workload is about.
const RECORDS: usize = 1_000_000;

/// Runs workloads with random ids. They have names such as `random/1e6/100-scattered`.
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    options: Options,
}

fn main() -> Result<()> {
    let Some(Args { options }) = options::parse() else {
        return Ok(());
    };
    let tables = [
        warm::sizes,
        warm::variants,
        cold::table,
        concurrent::beside_a_writer,
        concurrent::threads,
    ];
    for table in tables {
        options.publish(&table(&options)?)?;
    }
    Ok(())
}
