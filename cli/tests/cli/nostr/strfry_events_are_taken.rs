//! strfry's way to hash U+007F is accepted everywhere, and the member that its export adds is dropped.

use aelmdb_events::{Access, Event, Store};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::events::{ids, sign, signed, signed_with};
use super::mock::Mock;
use super::server::Server;
use super::{exported, sync, with_store};
use crate::support::Sandbox;

/// One event in each spelling.
fn with_delete() -> Vec<Value> {
    let mut event = signed_with(9, "a\u{7f}b");
    event["tags"] = json!([["t", "\u{7f}"]]);
    let members = ["pubkey", "created_at", "kind", "tags", "content"].map(|name| &event[name]);
    let [pubkey, time, kind, tags, content] = members;
    let hashed = json!([0, pubkey, time, kind, tags, content]).to_string();
    let id = Sha256::digest(hashed.replace('\u{7f}', r"\u007f"));
    event["id"] = const_hex::encode(id).into();
    vec![signed_with(0, "a\u{7f}b"), sign(9, event)]
}

#[test]
fn either_spelling_of_u_007f_is_genuine() {
    let (sandbox, events) = (Sandbox::new(), with_delete());
    sync(&sandbox, &Mock::honest([]).with(&events), "").succeeds();
    assert_eq!(exported(&sandbox, "s"), events);
    let empty = Mock::honest([]);
    sync(&sandbox, &empty, r#"--filter '{"kinds":[1,7]}'"#).succeeds();
    assert_eq!(empty.ids(), ids(&events));
    let copy = "aelmdb export s | aelmdb import copy - --verify --json";
    assert_eq!(sandbox.run(copy).json()["added"], 2);

    let writable = Sandbox::new();
    let server = Server::start(&writable, "--writable");
    assert_eq!(server.client().ask(json!(["EVENT", events[1]]))[2], true);

    // Only the id can tell that the table has padded the content.
    let names = ["id", "pubkey", "created_at", "kind", "tags", "sig"];
    let cells = names.map(|name| events[1][name].to_string().trim_matches('"').to_owned());
    let table = format!(
        "{}\tcontent\n{}\ta\u{7f}b  \n",
        names.join("\t"),
        cells.join("\t")
    );
    sandbox.import("table", table).succeeds();
    assert_eq!(exported(&sandbox, "table"), events[1..]);
}

#[test]
fn an_import_drops_the_member_fried_wherever_it_stands() {
    let plain = [0, 3, 6, 9].map(|n| signed_with(n, r#","fried":"x""#).to_string());
    let dish = r#"{"id":"ID","created_at":1,"fried":"eggs"}"#.replace("ID", &"a".repeat(64));
    let lines = [
        plain[0].replacen('{', r#"{ "fried" : "00ff" ,"#, 1),
        plain[1].replacen(r#","id""#, r#","fried":"00ff","id""#, 1),
        format!(
            r#"["EVENT","s",{}]"#,
            plain[2].replace('}', r#","fried":"00ff"}"#)
        ),
        plain[3].clone(),
        dish.clone(),
    ];
    let sandbox = Sandbox::new();
    sandbox.import("s", lines.join("\n")).succeeds();
    let kept = format!("{dish}\n{}\n", plain.join("\n"));
    assert_eq!(sandbox.export("s").replace("{ ", "{"), kept);
}

#[test]
fn a_member_fried_that_a_store_has_already_is_not_served() {
    let (sandbox, mut fried) = (with_store([]), signed(0));
    fried["fried"] = "00ff".into();
    let store = Store::open(sandbox.path("s"), Access::Write).unwrap();
    store
        .add(&[Event::from_json(&fried.to_string()).unwrap()])
        .unwrap();
    let sent = Server::start(&sandbox, "").client().request(&[json!({})]);
    assert_eq!(sent, [signed(0)]);
}
