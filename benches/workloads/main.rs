//! Workloads that the paper lacks, all with random ids.

mod cold;
mod concurrent;
mod headline;
mod page_cache;
mod peers;

use aelmdb_benches::options::{self, Options};
use aelmdb_benches::sets::Differences::{self, Scattered};
use anyhow::Result;

/// The size of the set.
const RECORDS: usize = 1_000_000;
/// About the size of a Nostr event.
const VALUE_LEN: usize = 500;
const SCATTERED: [Differences; 3] = [Scattered(2), Scattered(100), Scattered(10_000)];

/// Runs workloads with random ids. They have names such as `random/1e6/100-scattered`.
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    options: Options,

    /// Beside the peers, leave the processor's caches as the run before left them
    #[arg(long, conflicts_with = "docs")]
    warm: bool,
}

fn main() -> Result<()> {
    let Some(Args { options, warm }) = options::parse() else {
        return Ok(());
    };
    let options = &options;
    let peers = peers::Bench { options, warm };
    options.publish(&headline::table(&peers)?)?;
    options.publish(&peers.variants()?)?;
    options.publish(&cold::table(options)?)?;
    options.publish(&concurrent::table(options)?)
}
