//! A small relay on loopback, whose answers a test can replace.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use aelmdb_negentropy::{Options, Responder, VectorStorage};
use serde_json::{Value, json};
use tungstenite::{Message, WebSocket};

use super::events::{matching, record, signed};

pub trait Stream: Read + Write {}

impl<S: Read + Write> Stream for S {}

type Events = Arc<Mutex<BTreeMap<String, Value>>>;

pub struct Mock {
    pub url: String,
    events: Events,
}

/// The relay's end of a connection.
pub struct Peer {
    socket: WebSocket<Box<dyn Stream>>,
    events: Events,
    reconciled: VectorStorage,
    /// Set it to drop the connection without a word.
    pub hangs_up: bool,
}

impl Mock {
    /// `script` gets each message, and returns its replies. [`Peer::replies`] has the right ones.
    pub fn start(
        numbers: impl IntoIterator<Item = u64>,
        script: impl FnMut(&mut Peer, &Value) -> Vec<Value> + Send + 'static,
    ) -> Self {
        Self::over(numbers, |tcp| Box::new(tcp), script)
    }

    pub fn honest(numbers: impl IntoIterator<Item = u64>) -> Self {
        Self::start(numbers, Peer::replies)
    }

    /// It serves one connection after another, each through `wrap`.
    pub fn over(
        numbers: impl IntoIterator<Item = u64>,
        wrap: impl Fn(TcpStream) -> Box<dyn Stream> + Send + 'static,
        mut script: impl FnMut(&mut Peer, &Value) -> Vec<Value> + Send + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("ws://{}", listener.local_addr().unwrap());
        let events = numbers.into_iter().map(signed).map(by_id).collect();
        let mock = Self {
            url,
            events: Arc::new(Mutex::new(events)),
        };
        let events = Arc::clone(&mock.events);
        thread::spawn(move || {
            for tcp in listener.incoming().flatten() {
                tcp.set_nodelay(true).ok();
                let Ok(socket) = tungstenite::accept(wrap(tcp)) else {
                    continue;
                };
                let mut peer = Peer {
                    socket,
                    events: Arc::clone(&events),
                    reconciled: VectorStorage::default(),
                    hangs_up: false,
                };
                while !peer.hangs_up
                    && let Ok(Message::Text(text)) = peer.socket.read()
                {
                    for reply in script(&mut peer, &text.parse().unwrap()) {
                        peer.send(&reply.to_string());
                    }
                }
            }
        });
        mock
    }

    /// Adds events.
    pub fn with(self, events: &[Value]) -> Self {
        let events = events.iter().cloned().map(by_id);
        self.events.lock().unwrap().extend(events);
        self
    }

    pub fn ids(&self) -> BTreeSet<String> {
        self.events.lock().unwrap().keys().cloned().collect()
    }
}

impl Peer {
    /// Returns whether the client is still there.
    pub fn send(&mut self, text: &str) -> bool {
        self.socket.send(Message::text(text)).is_ok()
    }

    /// How many events a filter has.
    pub fn count(&self, filter: &Value) -> usize {
        self.records(filter).records().len()
    }

    pub fn replies(&mut self, message: &Value) -> Vec<Value> {
        let name = &message[1];
        match message[0].as_str().unwrap() {
            "NEG-OPEN" => {
                self.reconciled = self.records(&message[2]);
                self.replies(&json!(["NEG-MSG", name, message[3]]))
            }
            "NEG-MSG" => {
                let query = const_hex::decode(message[2].as_str().unwrap()).unwrap();
                let mut responder = Responder::new(Options::default()).unwrap();
                let reply = responder.respond(&self.reconciled, &query).unwrap();
                vec![json!(["NEG-MSG", name, const_hex::encode(reply)])]
            }
            "REQ" => {
                let events = self.events.lock().unwrap();
                let found = matching(events.values(), &message[2]).into_iter();
                let replies = found.map(|event| json!(["EVENT", name, event]));
                replies.chain([json!(["EOSE", name])]).collect()
            }
            "EVENT" => {
                self.events
                    .lock()
                    .unwrap()
                    .extend([by_id(message[1].clone())]);
                vec![ok(message, true, "")]
            }
            _ => Vec::new(),
        }
    }

    fn records(&self, filter: &Value) -> VectorStorage {
        let events = self.events.lock().unwrap();
        let found = matching(events.values(), filter);
        found.into_iter().map(record).collect()
    }
}

/// The answer to an `EVENT` or `AUTH`.
pub fn ok(message: &Value, is_accepted: bool, reason: &str) -> Value {
    json!(["OK", message[1]["id"], is_accepted, reason])
}

/// The refusal that suits the message, if it is one that gets an answer.
pub fn refusal(message: &Value, reason: &str) -> Vec<Value> {
    match message[0].as_str().unwrap() {
        "NEG-OPEN" | "NEG-MSG" => vec![json!(["NEG-ERR", message[1], reason])],
        "REQ" => vec![json!(["CLOSED", message[1], reason])],
        "EVENT" | "AUTH" => vec![ok(message, false, reason)],
        _ => Vec::new(),
    }
}

fn by_id(event: Value) -> (String, Value) {
    (event["id"].as_str().unwrap().into(), event)
}
