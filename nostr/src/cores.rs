//! Spreads the checking of signatures over the processor's cores.

use std::convert::Infallible;
use std::num::NonZero;
use std::sync::LazyLock;
use std::thread;

use aelmdb_events::map_in_order;

pub static CORES: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, NonZero::get));

/// Fewer signatures than this are not worth a thread.
const LEAST_SHARE: usize = 16;

/// The results of `work` on each item, in order.
pub fn map_on_all_cores<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let work_on = |share: &[T]| share.iter().map(&work).collect::<Vec<R>>();
    let share_len = items.len().div_ceil(*CORES).max(LEAST_SHARE);
    if items.len() <= share_len {
        return work_on(items);
    }
    let mut results = Vec::with_capacity(items.len());
    let Ok(()) = map_in_order::<_, _, Infallible>(
        |hand_out| {
            // Only a panic breaks it off, and that is passed on.
            let _ = items.chunks(share_len).try_for_each(hand_out);
            Ok(())
        },
        work_on,
        |share| {
            results.extend(share);
            Ok(())
        },
    );
    results
}
