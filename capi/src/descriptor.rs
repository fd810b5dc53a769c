//! A file descriptor of the caller's as a stream, with a time-out and without SIGPIPE.

use std::ffi::{c_int, c_short};
use std::io::{self, ErrorKind, Read, Write};
use std::mem::MaybeUninit;
use std::ptr;
use std::time::{Duration, Instant};

use crate::failure::Failure;

pub struct Descriptor {
    pub fd: c_int,
    pub timeout: Option<Duration>,
}

impl Descriptor {
    /// Makes a system call that moves bytes, once `event` says that it will not block.
    fn when_ready(
        &self,
        event: c_short,
        mut call: impl FnMut() -> io::Result<usize>,
    ) -> io::Result<usize> {
        let start = Instant::now();
        loop {
            let left = self
                .timeout
                .map(|timeout| timeout.saturating_sub(start.elapsed()));
            if left == Some(Duration::ZERO) {
                let silence = Failure::new(libc::ETIMEDOUT, "the peer is silent");
                return Err(io::Error::other(silence));
            }
            let millis = left.map_or(-1, |left| left.as_millis().clamp(1, 60_000) as c_int);
            let mut wanted = libc::pollfd {
                fd: self.fd,
                events: event,
                revents: 0,
            };
            // SAFETY: it is given one `pollfd`.
            let outcome = match count(unsafe { libc::poll(&mut wanted, 1, millis) } as isize) {
                Ok(0) => continue,
                ready => ready.and_then(|_| call()),
            };
            match outcome.as_ref().map_err(io::Error::kind) {
                Err(ErrorKind::Interrupted | ErrorKind::WouldBlock) => {}
                _ => return outcome,
            }
        }
    }
}

fn count(result: isize) -> io::Result<usize> {
    result.try_into().map_err(|_| io::Error::last_os_error())
}

impl Read for Descriptor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (start, len) = (buffer.as_mut_ptr().cast(), buffer.len());
        self.when_ready(libc::POLLIN, || {
            // SAFETY: the buffer has that length.
            count(unsafe { libc::read(self.fd, start, len) })
        })
    }
}

impl Write for Descriptor {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (start, len) = (bytes.as_ptr().cast(), bytes.len());
        let flags = libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL;
        // SAFETY: there are that many bytes.
        self.when_ready(libc::POLLOUT, || unsafe {
            match count(libc::send(self.fd, start, len, flags)) {
                Err(error) if error.raw_os_error() == Some(libc::ENOTSOCK) => {
                    // A pipe that is ready takes only this much without blocking.
                    without_sigpipe(|| count(libc::write(self.fd, start, len.min(libc::PIPE_BUF))))
                }
                sent => sent,
            }
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Holds the signal back in this thread, and takes the one that `write` has raised.
fn without_sigpipe(write: impl FnOnce() -> io::Result<usize>) -> io::Result<usize> {
    let mut sets = [MaybeUninit::<libc::sigset_t>::zeroed(); 3];
    let [only, before, pending] = sets.each_mut().map(MaybeUninit::as_mut_ptr);
    // SAFETY: all three sets are valid. The signal is waited for only when it is pending.
    unsafe {
        let is_pending =
            || libc::sigpending(pending) == 0 && libc::sigismember(pending, libc::SIGPIPE) == 1;
        libc::sigemptyset(only);
        libc::sigaddset(only, libc::SIGPIPE);
        libc::pthread_sigmask(libc::SIG_BLOCK, only, before);
        let was_pending = libc::sigismember(before, libc::SIGPIPE) == 1 && is_pending();
        let outcome = write();
        if outcome.is_err() && !was_pending && is_pending() {
            libc::sigwait(only, &mut 0);
        }
        libc::pthread_sigmask(libc::SIG_SETMASK, before, ptr::null_mut());
        outcome
    }
}
