//! What `aelmdb serve` offers a client that mirrors.

use std::path::PathBuf;
use std::time::Duration;

use aelmdb_mirror::{Connection, Report, Result};

use crate::options::Keeping;

#[derive(Clone, Hash)]
pub struct Service {
    pub path: PathBuf,
    pub read_only: bool,
    pub keeping: Keeping,
    pub timeout: Duration,
}

impl Service {
    pub fn mirror(&self, client: Connection, report: impl FnMut(Report) + Send) -> Result<()> {
        match self.keeping.to_history() {
            _ if self.read_only => client.serve_source(&self.path, report),
            Some(history) => client.serve_with_history(&self.path, &history, report),
            None => client.serve_destination(&self.path, report),
        }
    }
}
