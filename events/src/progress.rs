//! How far a job has come.

/// How far a job has come, in records.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// It starts again if a transaction has to be repeated.
    pub done: u64,
    /// What `done` will be at the end.
    pub total: u64,
}

impl Progress {
    /// Reports the start, and returns what to call with the size of each further step.
    pub(crate) fn counter(total: u64, mut report: impl FnMut(Progress)) -> impl FnMut(u64) {
        let mut done = 0;
        report(Progress { done, total });
        move |step| {
            done += step;
            report(Progress { done, total });
        }
    }
}
