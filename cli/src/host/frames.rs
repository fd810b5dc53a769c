//! What a host sends its relay: all that `serve` would write, and its exit status.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

/// Each is its kind in a byte, the size of its body in two, and the body.
#[derive(Clone, Copy)]
pub enum Frame {
    Output,
    Note,
    Success,
    Trouble,
}

#[derive(Clone)]
pub struct Frames(Arc<Mutex<UnixStream>>);

impl Frames {
    pub fn new(relay: UnixStream, timeout: Duration) -> io::Result<Frames> {
        relay.set_write_timeout(Some(timeout))?;
        Ok(Frames(Arc::new(Mutex::new(relay))))
    }

    /// Returns how much of `body` it has sent.
    pub fn send(&self, kind: Frame, body: &[u8]) -> io::Result<usize> {
        let len = u16::try_from(body.len()).unwrap_or(u16::MAX);
        let frame = [&[kind as u8][..], &len.to_ne_bytes(), &body[..len.into()]].concat();
        let mut relay = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        relay.write_all(&frame).map(|()| len.into())
    }

    /// The session's output, and a channel that closes when that is dropped.
    pub fn output(&self) -> (Output, Receiver<()>) {
        let (_is_open, has_left) = mpsc::channel();
        let frames = self.clone();
        (Output { frames, _is_open }, has_left)
    }
}

pub struct Output {
    frames: Frames,
    _is_open: Sender<()>,
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.frames.send(Frame::Output, bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn read(host: &mut impl Read, body: &mut Vec<u8>) -> io::Result<Frame> {
    let mut head = [0; 3];
    host.read_exact(&mut head)?;
    body.resize(u16::from_ne_bytes([head[1], head[2]]).into(), 0);
    host.read_exact(body)?;
    let kinds = [Frame::Output, Frame::Note, Frame::Success, Frame::Trouble];
    let kind = kinds.get(usize::from(head[0]));
    kind.copied().ok_or(io::ErrorKind::InvalidData.into())
}
