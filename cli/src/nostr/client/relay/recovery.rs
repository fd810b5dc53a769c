//! How to go on when a relay drops the connection, asks us to slow down or asks who we are.
//!
//! A caller that meets such a [`Setback`] stops sending, waits for what is still unanswered, calls
//! [`Relay::recover`] and then repeats what failed.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::{Connection, Heard, Relay, Setback};
use crate::nostr::client::auth::HOW_TO_AUTHENTICATE;
use crate::nostr::client::reason::Reason;
use crate::nostr::client::reply::Reply;
use crate::nostr::signed::to_json;
use crate::{console, interrupt};

const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// We wait for a rate limit to let anything through for this many time-outs.
const RATE_LIMIT_PATIENCE: u32 = 10;

/// How often we connect again while nothing gets done in between.
const RECONNECTIONS: u32 = 4;

impl Relay {
    /// Whether the relay has sent a challenge that we can answer and have not.
    pub fn owes_auth(&self) -> bool {
        self.connection.challenge.is_some() && self.can_try_auth()
    }

    /// What to do about a refusal. Nothing if it is final.
    pub fn setback(&self, reason: &Reason) -> Option<Setback> {
        if self.owes_auth() || (reason.asks_for_auth() && self.can_try_auth()) {
            return Some(Setback::NeedsAuth);
        }
        let slow_down = reason.asks_to_slow_down();
        slow_down.then(|| Setback::RateLimited(reason.clone()))
    }

    /// Why the relay does not know who we are. Nothing if it does.
    pub fn auth_failure(&self) -> Option<&str> {
        match &self.connection.auth {
            None => Some(HOW_TO_AUTHENTICATE),
            Some(outcome) => outcome.as_ref().err().map(String::as_str),
        }
    }

    pub fn recover(&mut self, setback: Setback) -> Result<()> {
        match setback {
            Setback::NeedsAuth => self.authenticate(),
            Setback::Dropped(cause) => self.reconnect(cause),
            Setback::RateLimited(reason) => {
                let paused = self.stall.paused;
                ensure!(
                    paused / RATE_LIMIT_PATIENCE < self.deadline.allowed,
                    "{} still says {reason} after {} s of pauses; try again later",
                    self.url,
                    paused.as_secs_f64()
                );
                self.stall.notice = None;
                self.pause()
            }
        }
    }

    fn can_try_auth(&self) -> bool {
        self.key.is_some() && self.connection.auth.is_none()
    }

    /// Each pause is as long as all before it in this stall. It fails after a signal, which also
    /// breaks the connection, and must not lead to a new one.
    fn pause(&mut self) -> Result<()> {
        let pause = self.stall.paused.clamp(FIRST_PAUSE, LONGEST_PAUSE);
        self.stall.paused += pause;
        let start = Instant::now();
        loop {
            ensure!(!interrupt::is_requested(), "interrupted");
            match pause.checked_sub(start.elapsed()) {
                Some(rest) => thread::sleep(rest.min(interrupt::POLL)),
                None => return Ok(()),
            }
        }
    }

    fn reconnect(&mut self, mut cause: String) -> Result<()> {
        while self.stall.reconnections < RECONNECTIONS {
            self.stall.reconnections += 1;
            self.pause()?;
            match Connection::open(&self.url, self.deadline.allowed) {
                Ok(connection) => {
                    self.connection = connection;
                    return Ok(());
                }
                Err(error) => cause = format!("{error:#}"),
            }
        }
        Err(self.error(&format!(
            "closed the connection, and connecting again did not help ({cause})"
        )))
    }

    /// A failure is no error yet, since the relay may serve some requests without knowing us.
    fn authenticate(&mut self) -> Result<()> {
        self.deadline.renew();
        let mut sent = None;
        let outcome = loop {
            if let (None, Some(key), Some(challenge)) =
                (sent, &self.key, &self.connection.challenge)
            {
                let event = key.answer(&self.url, challenge);
                sent = Some(event.id.0);
                self.send_text(to_json(&("AUTH", event)));
            }
            match self.receive()? {
                Heard::Reply(Reply::Ok {
                    id,
                    is_accepted,
                    reason,
                }) if Some(id) == sent => {
                    let refusal = || format!("the relay refused our key: {reason}");
                    break is_accepted.then_some(()).ok_or_else(refusal);
                }
                Heard::Reply(_) => {}
                Heard::Lost(setback) => return self.recover(setback),
                Heard::Silence if sent.is_some() => {
                    break Err("the relay did not answer AUTH".into());
                }
                Heard::Silence => break Err("the relay sent no challenge to answer".into()),
            }
        };
        if let Err(failure) = &outcome {
            console::note(format_args!("Going on without authentication: {failure}"));
        }
        self.connection.auth = Some(outcome);
        Ok(())
    }
}
