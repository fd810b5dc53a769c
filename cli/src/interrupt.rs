//! Stopping in good order on SIGINT and SIGTERM.
//!
//! A process that dies inside a read transaction keeps the environment's writer from reusing
//! pages until someone clears its slot, and one that dies while it builds an environment leaves a
//! directory behind. So commands turn these signals into an error, which cleans up on its way out.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};
use std::time::Duration;
use std::{process, thread};

use aelmdb::Stop;
use anyhow::{Context, Result};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::{SigId, flag};

/// How long a wait may go without asking whether a signal has come.
pub const POLL: Duration = Duration::from_millis(200);
/// Work that never asks, such as the wait for another writer, is cut off after this long.
const GRACE: Duration = Duration::from_secs(5);

const SIGNALS: [i32; 2] = [SIGINT, SIGTERM];
/// A shell reports death by a signal as this plus its number.
const KILLED: i32 = 128;

static SIGNAL: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);
static HAS_COME: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static STOP: LazyLock<Stop> = LazyLock::new(|| Arc::clone(&HAS_COME).into());
static WATCHERS: Mutex<Vec<SigId>> = Mutex::new(Vec::new());
static IS_UNHANDLED: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| Arc::new(true.into()));

/// The system drops the signals that a container's first process does not handle. This lets them
/// end it, like any other process, until a command takes them over.
pub fn be_mortal() -> Result<()> {
    if process::id() == 1 {
        for signal in SIGNALS {
            flag::register_conditional_shutdown(signal, KILLED + signal, IS_UNHANDLED.clone())
                .context("cannot handle signals")?;
        }
    }
    Ok(())
}

/// From now on the signals only request the [`stop`].
pub fn watch() -> Result<()> {
    let mut watchers = WATCHERS.lock().unwrap_or_else(PoisonError::into_inner);
    if !watchers.is_empty() {
        return Ok(());
    }
    for signal in SIGNALS {
        let watcher = flag::register_usize(signal, Arc::clone(&SIGNAL), signal as usize);
        watchers.push(watcher.context("cannot handle signals")?);
        let watcher = flag::register(signal, Arc::clone(&HAS_COME));
        watchers.push(watcher.context("cannot handle signals")?);
    }
    IS_UNHANDLED.store(false, Relaxed);
    thread::spawn(|| {
        while !is_requested() {
            thread::sleep(POLL);
        }
        STOP.request();
        thread::sleep(GRACE);
        obey();
    });
    Ok(())
}

/// Ends the [`watch`]. From now on the signals only set `stopping`, as does one that came before.
#[cfg(feature = "nostr")]
pub fn redirect(stopping: &Arc<AtomicBool>) -> Result<()> {
    for signal in SIGNALS {
        flag::register(signal, Arc::clone(stopping)).context("cannot handle signals")?;
    }
    for &watcher in &*WATCHERS.lock().unwrap_or_else(PoisonError::into_inner) {
        signal_hook::low_level::unregister(watcher);
    }
    stopping.fetch_or(is_requested(), Relaxed);
    Ok(())
}

/// What every job of the command heeds.
pub fn stop() -> Stop {
    STOP.clone()
}

pub fn is_requested() -> bool {
    STOP.is_requested()
}

/// Dies of the signal, if one has come, so that a calling shell stops too.
pub fn obey() {
    if let signal @ 1.. = SIGNAL.load(Relaxed) {
        // A container's first process can't die of its own signal.
        if process::id() == 1 {
            process::exit(KILLED + signal as i32);
        }
        signal_hook::low_level::emulate_default_handler(signal as i32).ok();
    }
}
