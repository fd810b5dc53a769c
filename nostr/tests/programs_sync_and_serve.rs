//! A program can serve a store, sync with a relay, bring its own signer and stop.

use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use aelmdb_events::{ALL_TIMES, Access, Event, Store};
use aelmdb_nostr::{
    Client, ClientOptions, Error, Report, SecretKey, Server, Signer, Stop, Summary,
};
use serde_json::{Value, json};
use tempfile::TempDir;
use tungstenite::Message;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

fn key() -> SecretKey {
    "01".repeat(32).parse().unwrap()
}

fn note(time: u64) -> String {
    let draft = json!({"created_at": time, "kind": 1, "tags": [], "content": "real"});
    key().sign(&draft.to_string()).unwrap()
}

fn store_of(events: impl IntoIterator<Item = String>) -> Result<(TempDir, Store)> {
    let dir = tempfile::tempdir()?;
    let store = Store::open(dir.path().join("store"), Access::Create)?;
    let events = Vec::from_iter(events);
    let events = events.iter().map(|json| Event::from_json(json).unwrap());
    store.add(&Vec::from_iter(events))?;
    Ok((dir, store))
}

fn contents(store: &Store) -> Result<Vec<Vec<u8>>> {
    Ok(store.read(|now| {
        let events = now.events(&ALL_TIMES)?;
        events.map(|event| Ok(event?.payload().to_vec())).collect()
    })?)
}

#[test]
fn two_stores_converge_and_the_server_stops() -> Result {
    let (_dir, theirs) = store_of((0..60).map(note))?;
    let forgery = note(0).replace("real", "fake");
    let (_dir, ours) = store_of((50..100).map(note).chain([forgery]))?;
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let address = listener.local_addr()?;
    let connect = || Client::connect(&format!("ws://{address}"), &Default::default());
    let mut settings = aelmdb_nostr::ServerOptions::default();
    settings.writable = true;
    let (server, stop) = (Server::new(&theirs, &settings)?, Stop::new());
    assert_eq!((server.events(), server.unsigned()), (60, 0));
    let stopped = stop.clone();
    let serving = thread::spawn(move || server.run(listener, &stopped, |_| {}));

    let (found, _) = connect()?.compare(&ours, &r#"{"since":10}"#.parse()?, |_| {})?;
    assert_eq!((found.have.count(), found.need.count()), (40, 40));

    let mut progress = None;
    let summary = connect()?.sync(&ours, &Default::default(), |report| {
        if let Report::Copying { done, total, .. } = report {
            progress = Some((done, total));
        }
    })?;
    summary.check()?;
    assert_eq!((summary.pushed, summary.pulled), (40, 50));
    assert_eq!(progress, Some((90, 90)));
    let all = Vec::from_iter((0..100).map(|time| note(time).into_bytes()));
    assert!(contents(&ours)? == all && contents(&theirs)? == all);

    stop.request();
    serving.join().unwrap()?;
    assert!(TcpStream::connect(address).is_err());
    Ok(())
}

/// An empty relay for one client, who must authenticate. It returns the client's proof.
fn private_relay() -> Result<(String, JoinHandle<Option<Value>>)> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let url = format!("ws://{}", listener.local_addr()?);
    let relay = thread::spawn(move || {
        let mut socket = tungstenite::accept(listener.accept().unwrap().0).unwrap();
        socket.send(r#"["AUTH","riddle"]"#.into()).unwrap();
        let mut proof = None;
        while let Ok(Message::Text(text)) = socket.read() {
            let message: Value = serde_json::from_str(&text).unwrap();
            let reply = match message[0].as_str().unwrap() {
                "AUTH" => json!(["OK", proof.insert(message[1].clone())["id"], true, ""]),
                "NEG-OPEN" if proof.is_some() => json!(["NEG-MSG", message[1], "61"]),
                "NEG-OPEN" => json!(["NEG-ERR", message[1], "auth-required: \u{1b}[2J"]),
                _ => continue,
            };
            socket.send(reply.to_string().into()).ok();
        }
        proof
    });
    Ok((url, relay))
}

fn sync(
    url: &str,
    options: &ClientOptions,
    report: impl FnMut(Report) + Send,
) -> aelmdb_nostr::Result<Summary> {
    let (_dir, store) = store_of([]).unwrap();
    Client::connect(url, options)?.sync(&store, &Default::default(), report)
}

struct Wallet {
    is_locked: bool,
}

impl Signer for Wallet {
    fn sign(&self, draft: &str) -> Result<String> {
        match self.is_locked {
            true => Err("it is locked".into()),
            false => key().sign(draft),
        }
    }
}

#[test]
fn a_signer_of_our_own_answers_the_challenge() -> Result {
    let mut options = ClientOptions::default();
    let error = sync(&private_relay()?.0, &options, |_| {}).unwrap_err();
    assert!(matches!(error, Error::NoSigner(_)));
    assert!(error.to_string().ends_with(r"`auth-required: \u{1b}[2J`"));

    options.signer = Some(Arc::new(Wallet { is_locked: true }));
    let mut reasons = Vec::new();
    let outcome = sync(&private_relay()?.0, &options, |report| {
        if let Report::Unauthenticated(reason) = report {
            reasons.push(reason.to_owned());
        }
    });
    assert!(matches!(outcome, Err(Error::Refused(_))));
    assert_eq!(reasons, ["the signer failed: it is locked"]);

    options.signer = Some(Arc::new(Wallet { is_locked: false }));
    let (url, relay) = private_relay()?;
    sync(&url, &options, |_| {})?.check()?;
    let tags = json!([["relay", url], ["challenge", "riddle"]]);
    assert_eq!(relay.join().unwrap().unwrap()["tags"], tags);
    Ok(())
}

#[test]
fn a_stop_is_not_taken_for_a_dropped_connection() -> Result {
    let options = ClientOptions::default();
    let outcome = sync(&private_relay()?.0, &options, |_| options.stop.request());
    assert!(matches!(outcome, Err(Error::Stopped)));
    Ok(())
}
