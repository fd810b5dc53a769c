//! A connection to a relay: sending, and waiting for replies that are of use.

mod pace;
mod recovery;

use std::time::{Duration, Instant};

use aelmdb_events::Traffic;
use serde::Serialize;

use super::dial::{Cause, MAX_MESSAGE, Stream, dial};
use super::options::ClientOptions;
use super::reply::Reply;
use crate::error::{Error, Result};
use crate::reason::{Meaning, Reason};
use crate::report::Reporter;
use crate::signed::to_json;
use crate::socket::{Deadline, Socket};
use crate::summary::AuthFailure;
use pace::Pace;

pub enum Heard {
    Reply(Reply),
    /// Nothing that is unanswered will get its answer.
    Lost(Setback),
    /// Nothing of use has come within the time-out.
    Silence,
}

pub enum Setback {
    /// The connection has ended, for this cause.
    Dropped(String),
    RateLimited(Reason),
    NeedsAuth,
}

pub struct Relay<'r> {
    url: String,
    pub options: ClientOptions,
    pub report: &'r Reporter<'r>,
    connection: Connection,
    deadline: Deadline,
    stall: Stall,
    pace: Pace,
    last_name: u64,
    pub traffic: Traffic,
    /// Messages that were malformed, and events that we did not ask for.
    pub ignored: u64,
}

pub struct Connection {
    socket: Socket<Box<dyn Stream>>,
    challenge: Option<String>,
    /// Once we have tried to authenticate: whether it worked, or why not.
    auth: Option<Result<(), String>>,
}

/// What has happened since something last got done.
#[derive(Default)]
struct Stall {
    paused: Duration,
    reconnections: u32,
    first_drop: Option<Instant>,
    notice: Option<Reason>,
}

impl Connection {
    pub fn open(url: &str, options: &ClientOptions) -> Result<Self, Cause> {
        Ok(Self {
            socket: dial(url, options.timeout, &options.stop)?,
            challenge: None,
            auth: None,
        })
    }
}

impl<'r> Relay<'r> {
    pub fn new(
        url: String,
        options: ClientOptions,
        connection: Connection,
        report: &'r Reporter<'r>,
    ) -> Self {
        Self {
            url,
            deadline: Deadline::after(options.timeout),
            options,
            report,
            connection,
            stall: Stall::default(),
            pace: Pace::unlimited(),
            last_name: 0,
            traffic: Traffic::default(),
            ignored: 0,
        }
    }

    /// A name that no subscription has had, so that late replies to an old one can't mislead.
    pub fn new_name(&mut self) -> String {
        self.last_name += 1;
        format!("aelmdb-{}", self.last_name)
    }

    pub fn send(&mut self, message: &impl Serialize) {
        self.send_text(to_json(message));
    }

    /// A broken connection shows in [`receive`](Self::receive), after the replies that did arrive.
    pub fn send_text(&mut self, text: String) {
        let wait = self.pace.wait();
        if !wait.is_zero() {
            self.connection.socket.flush().ok();
            // A stop breaks the connection too.
            self.options.stop.sleep(wait).ok();
        }
        self.pace.count_message();
        self.traffic.bytes_sent += text.len() as u64;
        self.connection.socket.queue_text(text).ok();
        self.deadline.renew();
    }

    /// The most events to ask for at once.
    pub fn burst(&self) -> usize {
        self.pace.burst()
    }

    /// Notes that something got done. Other messages don't count, so a relay can't chatter forever.
    pub fn progressed(&mut self) {
        self.stall = Stall::default();
        self.deadline.renew();
    }

    /// Reads while it writes, so that full buffers can't stall both ends.
    pub fn receive(&mut self) -> Result<Heard> {
        while !self.deadline.has_passed() {
            self.connection.socket.flush().ok();
            let json = match self.connection.socket.poll() {
                Ok(Some(json)) => json,
                Ok(None) => continue,
                Err(tungstenite::Error::Capacity(_)) => {
                    return Err(Error::Protocol(format!(
                        "{} sent a message of over {} MiB",
                        self.url,
                        MAX_MESSAGE >> 20
                    )));
                }
                Err(error) => return Ok(Heard::Lost(Setback::Dropped(error.to_string()))),
            };
            self.traffic.bytes_received += json.len() as u64;
            self.pace.count_message();
            let Ok(reply) = Reply::parse(&json) else {
                self.ignored += 1;
                continue;
            };
            match &reply {
                Reply::Notice(notice) => self.stall.notice = Some(notice.clone()),
                Reply::Challenge(challenge) => self.connection.challenge = Some(challenge.clone()),
                _ => {}
            }
            return Ok(Heard::Reply(reply));
        }
        // Some relays meet a message that comes too soon with a notice and nothing else.
        Ok(
            match self.notice().filter(|notice| notice.asks_to_slow_down()) {
                Some(notice) => Heard::Lost(Setback::RateLimited(notice.clone())),
                None => Heard::Silence,
            },
        )
    }

    /// The last notice since something got done.
    pub fn notice(&self) -> Option<&Reason> {
        self.stall.notice.as_ref()
    }

    /// Why the relay does not know who we are. Nothing if it does.
    pub fn auth_failure(&self) -> Option<AuthFailure> {
        match &self.connection.auth {
            None => Some(AuthFailure::NoSigner),
            Some(outcome) => outcome.clone().err().map(AuthFailure::Tried),
        }
    }

    /// The error for a final refusal to do `what`.
    pub fn refused(&self, what: &str, reason: &Reason) -> Error {
        let refusal = format!("{} refused to {what}: {reason}", self.url);
        match self.auth_failure().filter(|_| reason.asks_for_auth()) {
            Some(failure) => failure.explain(refusal),
            None if reason.meaning() == Meaning::Failure => Error::Unavailable(refusal),
            None => Error::Refused(refusal),
        }
    }

    /// The error for silence after we sent `verb`.
    pub fn silent(&self, verb: &str) -> Error {
        let seconds = self.deadline.allowed.as_secs_f64();
        Error::Unavailable(self.blame(&format!("went silent: no answer to {verb} in {seconds} s")))
    }

    pub fn stopped_sending(&self) -> Error {
        Error::Unavailable(self.blame("stopped sending events"))
    }

    /// The error for a relay that does not keep to the protocol.
    pub fn misbehaved(&self, how: &str) -> Error {
        Error::Protocol(self.blame(how))
    }

    /// A message that names the relay and shows its last notice.
    fn blame(&self, text: &str) -> String {
        match self.notice() {
            Some(notice) => format!("{} {text}. Its last notice was {notice}", self.url),
            None => format!("{} {text}", self.url),
        }
    }

    pub fn close(mut self) -> Traffic {
        self.connection.socket.0.close(None).ok();
        self.traffic
    }
}
