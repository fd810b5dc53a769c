//! The command line that the benchmarks have in common.

use std::convert::Infallible;
use std::path::PathBuf;

use anyhow::Result;

use crate::sets::{self, Differences};
use crate::table::{self, Table};

/// What to run, and where its tables go.
#[derive(Debug, clap::Args)]
pub struct Options {
    /// Run only what has one of these in its name
    filters: Vec<String>,

    /// Also replace the tables in this Markdown file
    #[arg(long, value_name = "FILE", value_parser = path, conflicts_with = "filters")]
    docs: Option<PathBuf>,

    /// Passed by `cargo bench`, and not by `cargo test --all-targets`
    #[arg(long, hide = true)]
    bench: bool,
}

impl Options {
    /// Whether the filters let this name pass.
    pub fn selects(&self, name: &str) -> bool {
        self.filters.is_empty() || self.filters.iter().any(|filter| name.contains(filter))
    }

    /// Those of a group's cases that the filters let pass, each with its name.
    pub fn cases(
        &self,
        group: &str,
        records: usize,
        cases: &[Differences],
    ) -> Vec<(String, Differences)> {
        let named = cases
            .iter()
            .map(|&case| (sets::name(group, records, case), case));
        named.filter(|(name, _)| self.selects(name)).collect()
    }

    /// Prints a table, unless the filters left it empty.
    pub fn publish(&self, table: &Table) -> Result<()> {
        table::publish(table, self.docs.as_deref())
    }
}

/// The command line, or `None` if a test runner started the benchmark.
pub fn parse<T: clap::Parser>() -> Option<T> {
    is_benchmarking().then(T::parse)
}

/// Whether `cargo bench` started this program.
pub fn is_benchmarking() -> bool {
    std::env::args().any(|arg| arg == "--bench")
}

/// Reads a path from where the user stands: Cargo runs benchmarks in the package's
/// directory, but leaves `PWD` alone.
pub fn path(text: &str) -> Result<PathBuf, Infallible> {
    Ok(PathBuf::from(std::env::var_os("PWD").unwrap_or_default()).join(text))
}
