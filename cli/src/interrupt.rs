//! Stopping in good order on SIGINT and SIGTERM.
//!
//! A process that dies inside a read transaction keeps the environment's writer from reusing
//! pages until someone clears its slot, and one that dies while it builds an environment leaves a
//! directory behind. So commands turn these signals into an error, which cleans up on its way out.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{process, thread};

use aelmdb::{Environment, Interrupter};
use anyhow::{Context, Result};
use signal_hook::consts::{SIGINT, SIGTERM};

/// How long a wait may go without asking whether a signal has come.
pub const POLL: Duration = Duration::from_millis(200);
/// Work that never asks, such as the wait for another writer, is cut off after this long.
const PATIENCE: Duration = Duration::from_secs(5);

static SIGNAL: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// From now on the signals only make [`is_requested`] true, and fail the calls of every
/// environment that went through [`cover`].
pub fn watch() -> Result<()> {
    static IS_WATCHING: AtomicBool = AtomicBool::new(false);
    if IS_WATCHING.swap(true, Relaxed) {
        return Ok(());
    }
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_usize(signal, Arc::clone(&SIGNAL), signal as usize)
            .context("cannot handle signals")?;
    }
    thread::spawn(|| {
        while !is_requested() {
            thread::sleep(POLL);
        }
        covered().iter().for_each(Interrupter::interrupt);
        thread::sleep(PATIENCE);
        obey();
    });
    Ok(())
}

/// Lets a signal interrupt the environment for as long as it is open.
pub fn cover(env: Environment) -> Environment {
    let mut covered = covered();
    covered.retain(Interrupter::is_attached);
    covered.push(env.interrupter());
    if is_requested() {
        env.set_interrupt(true);
    }
    env
}

fn covered() -> MutexGuard<'static, Vec<Interrupter>> {
    static COVERED: Mutex<Vec<Interrupter>> = Mutex::new(Vec::new());
    COVERED.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn is_requested() -> bool {
    SIGNAL.load(Relaxed) != 0
}

/// Dies of the signal, if one has come, so that a calling shell stops too.
pub fn obey() {
    if let signal @ 1.. = SIGNAL.load(Relaxed) {
        // A container's first process can't die of its own signal, so it reports as a shell does.
        if process::id() == 1 {
            process::exit(128 + signal as i32);
        }
        signal_hook::low_level::emulate_default_handler(signal as i32).ok();
    }
}
