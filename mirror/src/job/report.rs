//! What a job tells its caller while it runs.

use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use crate::{Attachment, Error, Summary};

/// News of a job. While the callback that hears it blocks, the job waits.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Report<'a> {
    /// The other end has answered.
    Connected,
    /// This end is attached. A server may keep a clone, for a client that comes back.
    Attached(&'a Attachment),
    /// The run's counts so far, after each 64 KiB or message. The source holds its snapshot
    /// meanwhile, so return soon.
    Progress(&'a Summary),
    /// A run is complete.
    #[non_exhaustive]
    Run {
        /// What it found. Tell the user if it has `repaired`, `undid_writes` or the like.
        summary: &'a Summary,
        /// This end's environment: the destination, if both are here.
        path: &'a Path,
        /// Nothing was changed, and the summary tells what would be.
        is_dry_run: bool,
    },
    /// A follower has been overtaken so often that a single copy would fail with this error.
    StillTrying(&'a Error),
    /// A follower spends most of its time scanning, which [`attach`](crate::Request::attach) would
    /// spare it. The destination says so once.
    MostlyScanning,
    /// The [history](crate::History) has a broken file, or could not be merged or pruned. The job goes on.
    HistoryTrouble(&'a Error),
    /// A follower has lost its link, and will connect again.
    #[non_exhaustive]
    Reconnecting {
        /// How the link was lost.
        cause: &'a Error,
        /// How long it waits first.
        pause: Duration,
    },
}

pub(super) type Reporter<'a> = &'a (dyn Fn(Report<'_>) + Sync);

/// Lets several threads report.
pub(super) fn shared(report: impl FnMut(Report<'_>) + Send) -> impl Fn(Report<'_>) + Sync {
    let report = Mutex::new(report);
    move |news| report.lock().unwrap_or_else(PoisonError::into_inner)(news)
}
