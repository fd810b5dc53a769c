//! Ending with a message when the system can't deliver a page of a mapped file.
//!
//! No check can foresee that: the file may be cut short under us, or the disk may fail.

#![allow(unsafe_code)]

use std::ffi::c_int;

use anyhow::{Context, Result};
use nix::libc;
use nix::sys::signal::{SigHandler, Signal, signal};

use crate::exit::Exit;

const MESSAGE: &str = "aelmdb: a file was cut short or overwritten while it was read, or its disk \
                       is damaged or full\n";

pub fn report() -> Result<()> {
    // SAFETY: the handler makes only calls that are allowed in one.
    let replaced = unsafe { signal(Signal::SIGBUS, SigHandler::Handler(end)) };
    replaced.map(drop).context("cannot handle signals")
}

extern "C" fn end(_signal: c_int) {
    // SAFETY: the pointer and the length are those of a constant.
    unsafe {
        libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
        libc::_exit(Exit::Trouble as c_int)
    }
}
