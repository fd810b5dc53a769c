//! Stages of a job that run side by side, with bounded queues between them.

use std::collections::VecDeque;
use std::num::NonZero;
use std::ops::ControlFlow;
use std::panic::resume_unwind;
use std::sync::LazyLock;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;

/// How many items wait between two stages.
const QUEUE_LEN: usize = 16;

/// Once the items under way have so many bytes, no further one is made. All cores still get work.
static BACKLOG_LEN: LazyLock<usize> = LazyLock::new(|| cores().max(8) * (512 << 10));
/// An item counts as at least so many bytes.
const LEAST_LEN: usize = 64 << 10;

/// The items under way, oldest first. A queue that counts only items would hold dozens of large ones.
#[derive(Default)]
pub struct Backlog {
    items: VecDeque<(usize, Receiver<()>)>,
    len: usize,
}

impl Backlog {
    /// Counts an item of `len` bytes until the returned place is dropped.
    pub fn enter(&mut self, len: usize) -> Sender<()> {
        let ((place, dropped), len) = (mpsc::channel(), len.max(LEAST_LEN));
        self.items.push_back((len, dropped));
        self.len += len;
        place
    }

    pub fn wait_for_room(&mut self) {
        while self.len >= *BACKLOG_LEN
            && let Some((len, dropped)) = self.items.pop_front()
        {
            dropped.recv().ok();
            self.len -= len;
        }
    }
}

/// Takes `items` on another thread while `consume` works on the earlier ones. `len` tells their bytes.
pub fn read_ahead<T: Send, E>(
    items: impl Iterator<Item = T> + Send,
    len: impl Fn(&T) -> usize + Send,
    mut consume: impl FnMut(T) -> Result<(), E>,
) -> Result<(), E> {
    thread::scope(|scope| {
        let (queue, ahead) = mpsc::channel();
        scope.spawn(move || {
            let mut backlog = Backlog::default();
            for item in items {
                if queue.send((backlog.enter(len(&item)), item)).is_err() {
                    return;
                }
                backlog.wait_for_room();
            }
        });
        ahead
            .into_iter()
            .try_for_each(|(_place, item)| consume(item))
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
    let workers = cores();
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

fn cores() -> usize {
    thread::available_parallelism().map_or(1, NonZero::get)
}
