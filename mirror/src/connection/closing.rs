//! Closing a socket, which dropping our two clones of it would not.
//!
//! The threads that read and write each hold a clone, and block for as long as the peer likes.

use std::any::Any;
use std::io::{self, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::Duration;

use super::meter::Meter;

/// The longest silence for which a socket is kept once the conversation is over.
const MAX_LINGER: Duration = Duration::from_secs(60);
/// Enough for a peer's heartbeats. One that sends more must learn from a failed write that we left.
const MAX_DISCARDED: usize = 64 << 10;

type ShutDown = Arc<dyn Fn(Shutdown) + Send + Sync>;
type Release<S> = Box<dyn Fn(&mut S) + Send>;

/// A stream in the hands of its thread.
pub(super) struct Held<S> {
    stream: S,
    /// The thread's last step. Only a socket needs one.
    release: Option<Release<S>>,
    _is_held: Sender<()>,
}

/// If `output` is a socket, dropping it shows the peer an end of file. Once the sender is dropped
/// too, the socket is closed by force if the peer doesn't do the same before `meter` gives up.
pub(super) fn hold<R: Read, W: Any>(
    input: R,
    output: W,
    meter: &Meter,
) -> (Held<R>, Held<W>, Sender<()>) {
    let ((is_held, held), (is_used, used)) = (mpsc::channel(), mpsc::channel());
    let mut input = Held {
        stream: input,
        release: None,
        _is_held: is_held.clone(),
    };
    let mut output = Held {
        stream: output,
        release: None,
        _is_held: is_held,
    };
    if let Some(shut_down) = way_to_shut_down(&output.stream) {
        // Bytes that reach a closed socket reset it, which drops what it has yet to send.
        let socket = Arc::downgrade(&shut_down);
        input.release = Some(Box::new(move |rest| {
            let bytes = BufReader::new(rest).bytes().take(MAX_DISCARDED);
            // The input may be another socket, which closing the output's does not end.
            let until_closed = bytes.take_while(|byte| byte.is_ok() && socket.strong_count() > 0);
            until_closed.for_each(drop);
        }));
        let end_output = Arc::clone(&shut_down);
        output.release = Some(Box::new(move |_| end_output(Shutdown::Write)));
        let meter = meter.capped_at(MAX_LINGER);
        thread::spawn(move || {
            used.recv().ok();
            meter.wait(&held).ok();
            shut_down(Shutdown::Both);
        });
    }
    (input, output, is_used)
}

fn way_to_shut_down(stream: &dyn Any) -> Option<ShutDown> {
    #[cfg(unix)]
    if let Some(socket) = stream.downcast_ref::<std::os::unix::net::UnixStream>() {
        let socket = socket.try_clone().ok()?;
        return Some(Arc::new(move |how| drop(socket.shutdown(how))));
    }
    let socket = stream.downcast_ref::<TcpStream>()?.try_clone().ok()?;
    Some(Arc::new(move |how| drop(socket.shutdown(how))))
}

impl<S: Read> Read for Held<S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.read(buffer)
    }
}

impl<S: Write> Write for Held<S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

impl<S> Drop for Held<S> {
    fn drop(&mut self) {
        if let Some(release) = &self.release {
            release(&mut self.stream);
        }
    }
}
