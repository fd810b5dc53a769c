//! Stopping in good order on SIGINT and SIGTERM.
//!
//! A process that dies inside a read transaction keeps the environment's writer from reusing
//! pages until someone clears its slot. So commands that read a live environment for long turn
//! these signals into an error, which ends their transactions on its way up.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use signal_hook::consts::{SIGINT, SIGTERM};

/// How long a wait may go without asking whether a signal has come.
pub const POLL: Duration = Duration::from_millis(200);
/// Work that never asks, such as the wait for another writer, is cut off after this long.
const PATIENCE: Duration = Duration::from_secs(5);

static SIGNAL: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// From now on the signals only make [`is_requested`] true.
pub fn watch() -> Result<()> {
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_usize(signal, Arc::clone(&SIGNAL), signal as usize)
            .context("cannot handle signals")?;
    }
    thread::spawn(|| {
        while !is_requested() {
            thread::sleep(Duration::from_secs(1));
        }
        thread::sleep(PATIENCE);
        obey();
    });
    Ok(())
}

pub fn is_requested() -> bool {
    SIGNAL.load(Relaxed) != 0
}

/// Dies of the signal, if one has come, so that a calling shell stops too.
pub fn obey() {
    if let signal @ 1.. = SIGNAL.load(Relaxed) {
        signal_hook::low_level::emulate_default_handler(signal as i32).ok();
    }
}
