//! Spreads the checking of signatures over the processor's cores.

use std::num::NonZero;
use std::sync::LazyLock;
use std::thread;

use crate::pipeline::join;

pub static CORES: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, NonZero::get));

/// Fewer signatures than this are not worth a thread.
const LEAST_SHARE: usize = 16;

/// The results of `work` on each item, in order.
pub fn map_on_all_cores<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let work_on = |share: &[T]| share.iter().map(&work).collect::<Vec<R>>();
    let mut shares = items.chunks(items.len().div_ceil(*CORES).max(LEAST_SHARE));
    let ours = shares.next().unwrap_or_default();
    thread::scope(|scope| {
        let others = Vec::from_iter(shares.map(|share| scope.spawn(move || work_on(share))));
        let mut results = work_on(ours);
        for other in others {
            results.extend(join(other));
        }
        results
    })
}
