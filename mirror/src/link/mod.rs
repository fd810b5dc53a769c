//! Messages over a pair of byte streams.
//!
//! A message is written and read piece by piece, so it can be far larger than memory. The two ends
//! take turns, which keeps full pipes from stalling both.

mod fields;
mod frame;

use std::io::{Read, Write};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{mem, thread};

use self::frame::{HEADER_LEN, Kind};
use crate::error::printable;
use crate::{Error, Result, Summary};

/// How often an end that keeps its peer waiting shows that it is alive.
pub(crate) const HEARTBEAT: Duration = Duration::from_millis(400);

const MAX_REASON: usize = 2000;

/// What the link shares with the thread that sends heartbeats.
struct Outlet<'a> {
    stream: Mutex<Box<dyn Write + Send + 'a>>,
    sent: AtomicU64,
    /// An end that is itself waiting stays silent, or neither would ever time out.
    is_reading: AtomicBool,
    is_blocked: AtomicBool,
    frame_has_passed: AtomicBool,
}

impl<'a> Outlet<'a> {
    fn stream(&self) -> MutexGuard<'_, Box<dyn Write + Send + 'a>> {
        self.stream.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn send(&self, kind: Kind, frame: &mut Vec<u8>) -> Result<()> {
        let size = frame::write(&mut *self.stream(), kind, frame).map_err(Error::from_stream)?;
        self.sent.fetch_add(size as u64, Relaxed);
        Ok(())
    }

    fn beat(&self) -> Result<()> {
        let kind = match self.is_blocked.load(Relaxed) {
            true => Kind::Blocked,
            false => Kind::Heartbeat,
        };
        self.send(kind, &mut vec![0; HEADER_LEN])
    }
}

/// Why a source ends a run, though not the session, before the destination has finished.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Abandon {
    Restart,
    Overtaken,
}

pub(crate) struct Link<'a> {
    /// Whether the peer speaks version 2.
    pub(crate) has_additions: bool,
    /// Whether this destination has guessed wrongly that a tracked database is in flag order.
    pub(crate) has_met_unknown_order: bool,
    /// Set when reading fails with [`Error::Overtaken`] on the peer's word.
    pub(crate) abandoned: Option<Abandon>,
    /// Whether the destination has said that an empty message follows its last.
    pub(crate) peer_lingers: bool,
    input: Box<dyn Read + 'a>,
    outlet: Arc<Outlet<'a>>,
    /// The body of the frame being read, and how much of it has been.
    inbox: Vec<u8>,
    taken: usize,
    message_goes_on: bool,
    /// The inbox holds the first frame of a message that has not been begun.
    is_ahead: bool,
    /// Room for a header, then the body of the frame being written.
    outbox: Vec<u8>,
    pub(crate) summary: Summary,
    pub(crate) on_progress: Box<dyn FnMut(&Summary) + 'a>,
    pub(crate) on_quiet: Box<dyn FnMut() + 'a>,
}

impl<'a> Link<'a> {
    pub(crate) fn new(input: impl Read + 'a, output: impl Write + Send + 'a) -> Link<'a> {
        Link {
            has_additions: false,
            has_met_unknown_order: false,
            abandoned: None,
            peer_lingers: false,
            input: Box::new(input),
            outlet: Arc::new(Outlet {
                stream: Mutex::new(Box::new(output)),
                sent: AtomicU64::new(0),
                is_reading: AtomicBool::new(false),
                is_blocked: AtomicBool::new(false),
                frame_has_passed: AtomicBool::new(false),
            }),
            inbox: Vec::new(),
            taken: 0,
            message_goes_on: false,
            is_ahead: false,
            outbox: vec![0; HEADER_LEN],
            summary: Summary::default(),
            on_progress: Box::new(|_| {}),
            on_quiet: Box::new(|| {}),
        }
    }

    pub(crate) fn write_unframed(&mut self, bytes: &[u8]) -> Result<()> {
        let mut stream = self.outlet.stream();
        let written = stream.write_all(bytes).and_then(|()| stream.flush());
        self.summary.bytes_sent += bytes.len() as u64;
        written.map_err(Error::from_stream)
    }

    pub(crate) fn read_unframed(&mut self) -> Result<u8> {
        let mut byte = [0];
        self.input
            .read_exact(&mut byte)
            .map_err(Error::from_stream)?;
        self.summary.bytes_received += 1;
        Ok(byte[0])
    }

    /// Waits for the peer's next message, and leaves it unread.
    pub(crate) fn await_message(&mut self) -> Result<()> {
        self.await_unless_blocked(Duration::MAX).map(drop)
    }

    /// As [`await_message`](Self::await_message), but returns `false` if the peer says that it is
    /// blocked when `limit` has passed.
    pub(crate) fn await_unless_blocked(&mut self, limit: Duration) -> Result<bool> {
        self.is_ahead = self.is_ahead || self.read_frame_unless_blocked(limit)?;
        Ok(self.is_ahead)
    }

    /// The start of a message that has been awaited, and not yet begun.
    pub(crate) fn peek(&self) -> &[u8] {
        if self.is_ahead { &self.inbox } else { &[] }
    }

    /// Makes the heartbeats say whether this end is waiting for another writer.
    pub(crate) fn set_blocked(&self, is_blocked: bool) {
        let is_blocked = is_blocked && self.has_additions;
        self.outlet.is_blocked.store(is_blocked, Relaxed);
    }

    /// Ends the run in place of the rest of our message.
    pub(crate) fn abandon(&mut self, reason: Abandon) -> Result<()> {
        self.outbox.truncate(HEADER_LEN);
        self.write_frame(match reason {
            Abandon::Restart => Kind::Restart,
            Abandon::Overtaken => Kind::Overtaken,
        })
    }

    /// Waits for the peer's next message, and starts reading it.
    pub(crate) fn begin_message(&mut self) -> Result<()> {
        self.await_message()?;
        self.is_ahead = false;
        Ok(())
    }

    /// Checks that the peer's message holds no more than was read.
    pub(crate) fn expect_end(&mut self) -> Result<()> {
        if self.taken == self.inbox.len() && self.message_goes_on {
            self.read_frame()?;
        }
        if self.taken < self.inbox.len() {
            return Err(Error::protocol("a message is longer than its contents"));
        }
        Ok(())
    }

    /// Discards what is left of the peer's message, if anything.
    pub(crate) fn skip_message(&mut self) -> Result<()> {
        while self.message_goes_on {
            self.read_frame()?;
        }
        self.taken = self.inbox.len();
        Ok(())
    }

    /// The bytes of our message that have yet to be sent.
    #[inline]
    pub(crate) fn unsent(&self) -> usize {
        self.outbox.len() - HEADER_LEN
    }

    /// Sends the unsent bytes, of which there must be some, as a piece of a message that goes on.
    pub(crate) fn send_piece(&mut self) -> Result<()> {
        self.write_frame(Kind::More)
    }

    /// Sends the rest of our message.
    pub(crate) fn end_message(&mut self) -> Result<()> {
        self.write_frame(Kind::Last)
    }

    /// A source `is_quiet` if it has just seen that it has nothing new.
    pub(crate) fn beat(&mut self, is_quiet: bool) -> Result<()> {
        let sent = match is_quiet && self.has_additions {
            true => self.outlet.send(Kind::Quiet, &mut vec![0; HEADER_LEN]),
            false => self.outlet.beat(),
        };
        sent.map_err(|error| self.explain(error))
    }

    /// Tells the peer why this end gives up, if it still listens.
    pub(crate) fn report(&mut self, reason: &str) {
        self.outbox.truncate(HEADER_LEN);
        self.outbox.extend(reason.bytes().take(MAX_REASON));
        self.outlet.send(Kind::Failure, &mut self.outbox).ok();
    }

    /// Ends a run, and starts the next one's counts at zero.
    pub(crate) fn take_summary(&mut self) -> Summary {
        self.summary.bytes_sent += self.outlet.sent.swap(0, Relaxed);
        mem::take(&mut self.summary)
    }

    /// Runs `work`, and sends heartbeats while that scans, waits for a lock or flushes a file.
    pub(crate) fn with_heartbeats<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outlet = Arc::clone(&self.outlet);
        thread::scope(|scope| {
            let (_stop_on_drop, stopped) = mpsc::channel::<()>();
            let beat = move || {
                while stopped.recv_timeout(HEARTBEAT) == Err(RecvTimeoutError::Timeout) {
                    let is_quiet = !outlet.frame_has_passed.swap(false, Relaxed);
                    if is_quiet && !outlet.is_reading.load(Relaxed) && outlet.beat().is_err() {
                        break;
                    }
                }
            };
            thread::Builder::new().spawn_scoped(scope, beat)?;
            work(self)
        })
    }

    fn read_frame(&mut self) -> Result<()> {
        self.read_frame_unless_blocked(Duration::MAX).map(drop)
    }

    fn read_frame_unless_blocked(&mut self, limit: Duration) -> Result<bool> {
        self.outlet.is_reading.store(true, Relaxed);
        let kind = self.read_past_heartbeats(limit);
        self.outlet.is_reading.store(false, Relaxed);
        let kind = kind?;
        (self.taken, self.message_goes_on) = (0, kind == Kind::More);
        self.note_progress();
        self.abandoned = match kind {
            Kind::Restart => Some(Abandon::Restart),
            Kind::Overtaken => Some(Abandon::Overtaken),
            _ => return Ok(kind != Kind::Blocked),
        };
        Err(Error::Overtaken)
    }

    fn read_past_heartbeats(&mut self, limit: Duration) -> Result<Kind> {
        let start = Instant::now();
        loop {
            let (kind, size) = frame::read(&mut self.input, &mut self.inbox)?;
            self.summary.bytes_received += size as u64;
            match kind {
                Kind::Heartbeat => {}
                Kind::Quiet => (self.on_quiet)(),
                Kind::Blocked if start.elapsed() < limit => {}
                Kind::Failure => {
                    self.inbox.truncate(MAX_REASON);
                    return Err(Error::Peer(printable(&self.inbox)));
                }
                _ => return Ok(kind),
            }
        }
    }

    fn write_frame(&mut self, kind: Kind) -> Result<()> {
        let sent = self.outlet.send(kind, &mut self.outbox);
        self.outbox.truncate(HEADER_LEN);
        sent.map_err(|error| self.explain(error))?;
        self.note_progress();
        Ok(())
    }

    /// A peer that has stopped reading may have said why.
    fn explain(&mut self, error: Error) -> Error {
        if matches!(error, Error::Closed)
            && let Err(reason @ Error::Peer(_)) = self.read_past_heartbeats(Duration::MAX)
        {
            return reason;
        }
        error
    }

    fn note_progress(&mut self) {
        self.outlet.frame_has_passed.store(true, Relaxed);
        self.summary.bytes_sent += self.outlet.sent.swap(0, Relaxed);
        (self.on_progress)(&self.summary);
    }
}
