//! A relay with the habits of real ones, in any combination.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::mock::{Mock, Peer, Stream, refusal};

pub const WRITE_ERROR: &str = "Write error: mdb_txn_commit: No space left on device";
pub const SUPERSEDED: &str = "error: Event was previously replaced";
pub const NEEDS_AUTHOR: &str = "ERROR: bad req: the filter must have an author or a tag";
pub const NOTICE: &str = "negentropy error: the filter is malformed";

#[derive(Clone, Debug, Default)]
pub struct Habits {
    /// khatru: every filter silently gets this limit.
    pub cap: Option<u64>,
    /// strfry: its disk has failed.
    pub write_error: bool,
    /// chorus: it has a newer event than each of kind 0.
    pub superseded: bool,
    /// chorus: after so many replies it hangs up, once, and admits nobody for so long.
    pub ban: Option<(usize, Duration)>,
    pub needs_author: bool,
    /// strfry: a notice is its whole answer to `NEG-OPEN`.
    pub notice: bool,
    pub lacks_nip_77: bool,
    /// Older relays: a `REQ` leaves out the seconds `since` and `until`, and matches nothing unless
    /// it has a condition.
    pub old_requests: bool,
}

/// The messages that a relay has got, and when.
pub type Log = Arc<Mutex<Vec<(Instant, Value)>>>;

impl Habits {
    pub fn start(&self, events: &[Value]) -> (Mock, Log) {
        let (banned_until, log) = (Arc::new(Mutex::new(Instant::now())), Log::default());
        let (habits, ban_ends, messages) = (self.clone(), banned_until.clone(), log.clone());
        let gate = move |mut tcp: TcpStream| -> Box<dyn Stream> {
            if Instant::now() < *ban_ends.lock().unwrap() {
                let refusal = b"HTTP/1.1 503 Banned\r\nContent-Length: 0\r\n\r\n";
                (tcp.read(&mut [0; 4096])
                    .and_then(|_| tcp.write_all(refusal)))
                .ok();
                tcp.shutdown(Shutdown::Both).ok();
            }
            Box::new(tcp)
        };
        let mut ban = self.ban;
        let relay = Mock::over([], gate, move |peer, message| {
            let entry = (Instant::now(), message.clone());
            messages.lock().unwrap().push(entry);
            let mut replies = habits.replies(peer, message.clone());
            if let Some((left, duration)) = ban.take_if(|(left, _)| *left <= replies.len()) {
                *banned_until.lock().unwrap() = Instant::now() + duration;
                replies.truncate(left);
                replies.push(json!(["NOTICE", "Rate limit exceeded."]));
                peer.hangs_up = true;
            }
            ban = ban.map(|(left, duration)| (left - replies.len(), duration));
            replies
        });
        (relay.with(events), log)
    }

    fn replies(&self, peer: &mut Peer, mut message: Value) -> Vec<Value> {
        let verb = message[0].as_str().unwrap().to_owned();
        if let (Some(cap), "REQ" | "NEG-OPEN") = (self.cap, &*verb) {
            message[2]["limit"] = cap.min(message[2]["limit"].as_u64().unwrap_or(cap)).into();
        }
        if self.old_requests && verb == "REQ" {
            if message[2].as_object().unwrap().keys().eq(["limit"]) {
                message[2]["limit"] = 0.into();
            }
            for (name, step) in [("since", 1), ("until", -1)] {
                if let Some(time) = message[2][name].as_u64() {
                    message[2][name] = time.saturating_add_signed(step).into();
                }
            }
        }
        match &*verb {
            "EVENT" if self.write_error => refusal(&message, WRITE_ERROR),
            "EVENT" if self.superseded && message[1]["kind"] == 0 => refusal(&message, SUPERSEDED),
            "REQ" if self.needs_author && message[2]["authors"].is_null() => {
                refusal(&message, NEEDS_AUTHOR)
            }
            "NEG-OPEN" if self.notice => vec![json!(["NOTICE", format!("ERROR: {NOTICE}")])],
            "NEG-OPEN" if self.lacks_nip_77 => {
                vec![json!(["NOTICE", "ERROR: bad msg: negentropy disabled"])]
            }
            _ => peer.replies(&message),
        }
    }
}

/// Takes the messages with this verb out of the log, and forgets the others.
pub fn take(log: &Log, verb: &str) -> Vec<(Instant, Value)> {
    let mut messages = log.lock().unwrap();
    let taken = messages.drain(..).filter(|(_, message)| message[0] == verb);
    taken.collect()
}

/// The ids in the lines of `diff` that start with this word.
pub fn listed(output: &str, word: &str) -> BTreeSet<String> {
    let ids = output.lines().filter_map(|line| line.strip_prefix(word));
    ids.map(|id| id.trim().into()).collect()
}
