//! `criterion` benchmarks of single operations.

mod engines;
mod queries;
mod summary;
mod writes;

use std::time::Duration;

use aelmdb_benches::options::{is_benchmarking, path};
use aelmdb_benches::table::publish;
use anyhow::Result;
use criterion::Criterion;

fn main() -> Result<()> {
    if !is_benchmarking() {
        return Ok(());
    }
    // The command line is criterion's, so `--docs` is a variable here.
    let docs = std::env::var("DOCS")
        .ok()
        .map(|file| path(&file))
        .transpose()?;
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2))
        .sample_size(20)
        .configure_from_args();
    let queries = queries::table(&mut criterion);
    let writes = writes::table(&mut criterion);
    criterion.final_summary();
    publish(&queries, docs.as_deref())?;
    // The manual has the C library's figures for these.
    publish(&writes, None)
}
