//! What `sync` prints, with a store or with a relay.

use std::fmt;

use aelmdb_events::text::plural;
use indicatif::HumanCount;
use serde::Serialize;

use crate::console::Traffic;

#[derive(Serialize)]
pub struct Summary {
    pub pushed: u64,
    pub pulled: u64,
    pub conflicts: u64,
    pub dry_run: bool,
    #[serde(flatten)]
    pub traffic: Traffic,
    pub seconds: f64,
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{} {} to B and {} to A ({}, {:.3} s)",
            if self.dry_run { "Would copy" } else { "Copied" },
            plural(self.pushed, "record"),
            HumanCount(self.pulled),
            self.traffic,
            self.seconds
        )
    }
}
