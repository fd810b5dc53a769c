//! A plain Nostr client, for tests and benchmarks.

use std::collections::BTreeSet;
use std::net::TcpStream;
use std::time::Duration;

use aelmdb_negentropy::{Initiator, Options, Storage};
use serde_json::{Value, json};
use tungstenite::{Message, WebSocket};

pub struct Client(pub WebSocket<TcpStream>);

/// A connection on which a test fails and does not hang.
pub fn tcp(url: &str) -> TcpStream {
    let tcp = TcpStream::connect(url.strip_prefix("ws://").unwrap()).unwrap();
    tcp.set_read_timeout(Some(Duration::from_secs(120)))
        .unwrap();
    tcp.set_nodelay(true).unwrap();
    tcp
}

impl Client {
    pub fn connect(url: &str) -> Self {
        Self(tungstenite::client(url, tcp(url)).unwrap().0)
    }

    pub fn send(&mut self, message: impl ToString) {
        self.0.send(Message::text(message.to_string())).unwrap();
    }

    pub fn receive(&mut self) -> Value {
        loop {
            if let Message::Text(text) = self.0.read().unwrap() {
                return text.parse().unwrap();
            }
        }
    }

    pub fn ask(&mut self, message: impl ToString) -> Value {
        self.send(message);
        self.receive()
    }

    /// The events that a `REQ` with these filters brings.
    pub fn request(&mut self, filters: &[Value]) -> Vec<Value> {
        self.send(Value::from([&[json!("REQ"), json!("r")], filters].concat()));
        let mut events = Vec::new();
        loop {
            let mut reply = self.receive();
            if reply == json!(["EOSE", "r"]) {
                return events;
            }
            assert!(reply[0] == "EVENT" && reply[1] == "r", "{reply}");
            events.push(reply[2].take());
        }
    }

    /// The ids that only we have, and those that only the server has.
    pub fn reconcile(&mut self, filter: &Value, ours: &impl Storage) -> [BTreeSet<String>; 2] {
        let mut initiator = Initiator::new(Options::default().frame_limit(Some(60_000))).unwrap();
        let first = const_hex::encode(initiator.initiate(ours).unwrap());
        let mut next = Some(json!(["NEG-OPEN", "n", filter, first]));
        while let Some(message) = next {
            let reply = self.ask(message);
            assert_eq!(reply[0], "NEG-MSG", "{reply}");
            let reply = const_hex::decode(reply[2].as_str().unwrap()).unwrap();
            let query = initiator.reconcile(ours, &reply).unwrap();
            next = query.map(|query| json!(["NEG-MSG", "n", const_hex::encode(query)]));
        }
        self.send(json!(["NEG-CLOSE", "n"]));
        let found = initiator.differences();
        let have = found
            .have()
            .iter()
            .map(|record| const_hex::encode(record.id()));
        [
            have.collect(),
            found.need_ids().iter().map(const_hex::encode).collect(),
        ]
    }
}
