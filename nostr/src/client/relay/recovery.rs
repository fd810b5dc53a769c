//! How to go on when a relay drops the connection, asks us to slow down or asks who we are.
//!
//! A caller that meets such a [`Setback`] stops sending, waits for what is still unanswered, calls
//! [`Relay::recover`] and then repeats what failed.

use std::time::{Duration, Instant};

use aelmdb_events::text::printable;

use super::{Connection, Heard, Relay, Setback};
use crate::client::auth;
use crate::client::dial::{Busy, Cause};
use crate::client::options::ClientOptions;
use crate::client::reply::Reply;
use crate::error::{Error, Result};
use crate::reason::Reason;
use crate::report::Report;

const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// We wait for a rate limit to let anything through for this many time-outs.
const RATE_LIMIT_TIMEOUTS: u32 = 10;

/// While nothing gets done, we connect again this often, and for a time-out at least.
const RECONNECTIONS: u32 = 4;

/// Each pause is as long as all that were `paused` before it. It fails after a stop, which also
/// breaks the connection, and must not lead to a new one.
fn pause_after(paused: &mut Duration, options: &ClientOptions) -> Result<()> {
    let pause = (*paused).clamp(FIRST_PAUSE, LONGEST_PAUSE);
    *paused += pause;
    options.stop.sleep(pause).or(Err(Error::Stopped))
}

impl Connection {
    /// Waits for a relay that says it is busy, as during a ban that the last run has earned.
    pub fn open_first(url: &str, options: &ClientOptions) -> Result<Self, Cause> {
        let mut paused = Duration::ZERO;
        loop {
            match Self::open(url, options) {
                Err(cause) if cause.is::<Busy>() && paused < options.timeout => {
                    pause_after(&mut paused, options)?;
                }
                outcome => return outcome,
            }
        }
    }
}

impl Relay<'_> {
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

    pub fn recover(&mut self, setback: Setback) -> Result<()> {
        match setback {
            Setback::NeedsAuth => self.authenticate(),
            Setback::Dropped(cause) => self.reconnect(cause),
            Setback::RateLimited(reason) => {
                let paused = self.stall.paused;
                if paused / RATE_LIMIT_TIMEOUTS >= self.deadline.allowed {
                    return Err(Error::Unavailable(format!(
                        "{} still says {reason} after {} s of pauses; try again later",
                        self.url,
                        paused.as_secs_f64()
                    )));
                }
                self.stall.notice = None;
                pause_after(&mut self.stall.paused, &self.options)
            }
        }
    }

    fn can_try_auth(&self) -> bool {
        self.options.signer.is_some() && self.connection.auth.is_none()
    }

    fn reconnect(&mut self, mut cause: String) -> Result<()> {
        let first_drop = *self.stall.first_drop.get_or_insert_with(Instant::now);
        // A relay that finds us too fast may say so, or just admit nobody for a while.
        let mut is_ban = self.notice().is_some_and(Reason::asks_to_slow_down);
        while self.stall.reconnections < RECONNECTIONS
            || first_drop.elapsed() < self.deadline.allowed
        {
            self.stall.reconnections += 1;
            pause_after(&mut self.stall.paused, &self.options)?;
            match Connection::open(&self.url, &self.options) {
                Ok(connection) => {
                    self.connection = connection;
                    if is_ban {
                        self.pace.halve();
                    }
                    return Ok(());
                }
                Err(error) => (cause, is_ban) = (error.to_string(), true),
            }
        }
        Err(Error::Unreachable(self.blame(&format!(
            "closed the connection, and connecting again did not help ({cause})"
        ))))
    }

    /// A failure is no error yet, since the relay may serve some requests without knowing us.
    fn authenticate(&mut self) -> Result<()> {
        self.deadline.renew();
        let mut sent = None;
        let outcome = loop {
            if let (None, Some(signer), Some(challenge)) =
                (sent, &self.options.signer, &self.connection.challenge)
            {
                match auth::answer(&**signer, &self.url, challenge) {
                    Ok((message, id)) => {
                        sent = Some(id);
                        self.send_text(message);
                    }
                    Err(error) => break Err(format!("the signer failed: {error}")),
                }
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
            (self.report)(Report::Unauthenticated(&printable(failure)));
        }
        self.connection.auth = Some(outcome);
        Ok(())
    }
}
