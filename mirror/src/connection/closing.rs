//! Showing the peer that we have finished, where dropping a stream does not.

use std::any::Any;
use std::io::{self, Write};
use std::net::{Shutdown, TcpStream};

/// A stream that, if it is a socket, is shut down for writing when it is dropped.
///
/// A clone of the socket stays with the thread that reads, which waits for the peer to close its
/// end. If the peer did the same, both threads and both sockets would stay for ever.
pub(crate) struct Closing<W: Any>(pub(crate) W);

impl<W: Any + Write> Write for Closing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl<W: Any> Drop for Closing<W> {
    fn drop(&mut self) {
        let stream: &dyn Any = &self.0;
        if let Some(socket) = stream.downcast_ref::<TcpStream>() {
            socket.shutdown(Shutdown::Write).ok();
        }
        #[cfg(unix)]
        if let Some(socket) = stream.downcast_ref::<std::os::unix::net::UnixStream>() {
            socket.shutdown(Shutdown::Write).ok();
        }
    }
}
