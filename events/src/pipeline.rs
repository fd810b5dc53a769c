//! Stages of a job that run side by side, with bounded queues between them.

use std::num::NonZero;
use std::ops::ControlFlow;
use std::panic::resume_unwind;
use std::sync::mpsc::{self, IntoIter};
use std::thread;

/// How many items wait between two stages.
const QUEUE_LEN: usize = 16;

/// Takes `items` on another thread while `consume` works on the earlier ones.
pub fn read_ahead<T: Send, R>(
    mut items: impl Iterator<Item = T> + Send,
    consume: impl FnOnce(IntoIter<T>) -> R,
) -> R {
    thread::scope(|scope| {
        let (queue, ahead) = mpsc::sync_channel(QUEUE_LEN);
        scope.spawn(move || items.try_for_each(|item| queue.send(item).map_err(drop)));
        consume(ahead.into_iter())
    })
}

/// Runs `transform` on all cores, and gives `consume` the results in the order in which
/// `produce` made the items. Few items wait at a time.
///
/// Once `consume` has failed, the producer is told to break, and that error is the one returned.
pub fn map_in_order<T: Send, U: Send, E: Send>(
    produce: impl FnOnce(&mut dyn FnMut(T) -> ControlFlow<()>) -> Result<(), E>,
    transform: impl Fn(T) -> U + Sync,
    consume: impl FnMut(U) -> Result<(), E> + Send,
) -> Result<(), E> {
    let workers = thread::available_parallelism().map_or(1, NonZero::get);
    let queue_len = QUEUE_LEN.div_ceil(workers);
    let transform = &transform;
    thread::scope(|scope| {
        // The workers get items in turn, so asking them in turn restores the order.
        let start_worker = |_| {
            let (input, items) = mpsc::sync_channel(queue_len);
            let (results, output) = mpsc::sync_channel(queue_len);
            scope.spawn(move || {
                let mut transformed = items.iter().map(transform);
                transformed.try_for_each(|result| results.send(result).map_err(drop))
            });
            (input, output)
        };
        let (inputs, outputs): (Vec<_>, Vec<_>) = (0..workers).map(start_worker).unzip();
        let consumer = scope.spawn(move || {
            let in_turn = outputs.iter().cycle();
            let mut results = in_turn.map_while(|output| output.recv().ok());
            results.try_for_each(consume)
        });

        let mut turn = 0;
        let produced = produce(&mut |item| {
            let sent = inputs[turn].send(item);
            turn = (turn + 1) % workers;
            sent.map_or(ControlFlow::Break(()), ControlFlow::Continue)
        });
        drop(inputs);
        let consumed = consumer.join().unwrap_or_else(|panic| resume_unwind(panic));
        consumed.and(produced)
    })
}
