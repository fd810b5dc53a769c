//! A connection to a relay: sending, and waiting for replies that are of use.

mod recovery;

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde::Serialize;
use tungstenite::Error;

use super::auth::Key;
use super::dial::{MAX_MESSAGE, Stream, dial};
use super::reason::Reason;
use super::reply::Reply;
use crate::nostr::signed::to_json;
use crate::nostr::socket::{Deadline, Socket};
use crate::peer::Traffic;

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

pub struct Relay {
    url: String,
    key: Option<Key>,
    connection: Connection,
    deadline: Deadline,
    stall: Stall,
    last_name: u64,
    pub traffic: Traffic,
    /// Messages that were malformed, and events that we did not ask for.
    pub ignored: u64,
}

struct Connection {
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
    notice: Option<Reason>,
}

impl Connection {
    fn open(url: &str, timeout: Duration) -> Result<Self> {
        Ok(Self {
            socket: dial(url, timeout)?,
            challenge: None,
            auth: None,
        })
    }
}

impl Relay {
    pub fn connect(url: &str, key: Option<Key>, timeout: Duration) -> Result<Self> {
        let connection = Connection::open(url, timeout);
        Ok(Self {
            connection: connection.with_context(|| format!("cannot connect to {url}"))?,
            url: url.into(),
            key,
            deadline: Deadline::after(timeout),
            stall: Stall::default(),
            last_name: 0,
            traffic: Traffic::default(),
            ignored: 0,
        })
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
        self.traffic.bytes_sent += text.len() as u64;
        self.connection.socket.queue_text(text).ok();
        self.deadline.renew();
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
                Err(Error::Capacity(_)) => {
                    bail!(
                        "{} sent a message of over {} MiB",
                        self.url,
                        MAX_MESSAGE >> 20
                    )
                }
                Err(error) => return Ok(Heard::Lost(Setback::Dropped(error.to_string()))),
            };
            self.traffic.bytes_received += json.len() as u64;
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

    /// The error for a final refusal to do `what`.
    pub fn refused(&self, what: &str, reason: &Reason) -> anyhow::Error {
        let advice = self.auth_failure().filter(|_| reason.asks_for_auth());
        let advice = advice
            .map(|advice| format!("; {advice}"))
            .unwrap_or_default();
        anyhow!("{} refused to {what}: {reason}{advice}", self.url)
    }

    /// The error for silence after we sent `verb`.
    pub fn silent(&self, verb: &str) -> anyhow::Error {
        let seconds = self.deadline.allowed.as_secs_f64();
        self.error(&format!("went silent: no answer to {verb} in {seconds} s"))
    }

    /// An error that names the relay and shows its last notice.
    pub fn error(&self, text: &str) -> anyhow::Error {
        match self.notice() {
            Some(notice) => anyhow!("{} {text}. Its last notice was {notice}", self.url),
            None => anyhow!("{} {text}", self.url),
        }
    }

    pub fn close(mut self) -> Traffic {
        self.connection.socket.0.close(None).ok();
        self.traffic
    }
}
