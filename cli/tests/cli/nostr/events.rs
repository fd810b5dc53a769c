//! Signed events for tests and benchmarks. The keys protect nothing.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashSet};
use std::sync::LazyLock;

use aelmdb_negentropy::Record;
use secp256k1::{Keypair, schnorr};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

static KEYS: LazyLock<[Keypair; 4]> =
    LazyLock::new(|| [1, 2, 3, 4].map(|n| Keypair::from_secret_bytes([n; 32]).unwrap()));

/// Three events share each second.
pub fn time(n: u64) -> u64 {
    1_750_000_000 + n / 3
}

/// Four authors take turns.
pub fn author(n: u64) -> String {
    const_hex::encode(key(n).x_only_public_key().0.to_byte_array())
}

/// Event `n`. Every tenth has the kind 7, and every fifth the topic 0.
pub fn signed(n: u64) -> Value {
    signed_with(n, &format!("{n} \"caffè\" 🦀 \\ / \n\t\u{1}"))
}

pub fn signed_with(n: u64, content: &str) -> Value {
    sign(n, unsigned_with(n, content))
}

/// Event `n`, with another time and kind.
pub fn signed_as(n: u64, time: u64, kind: u64) -> Value {
    sign(n, hashed(n, time, kind, &n.to_string()))
}

/// Signs the id that the event has, as the author of event `n`.
pub fn sign(n: u64, mut event: Value) -> Value {
    let signature = schnorr::sign_no_aux_rand(record(&event).id(), key(n));
    event["sig"] = const_hex::encode(signature.to_byte_array()).into();
    event
}

/// Has its id, but zeros for a signature.
pub fn unsigned_with(n: u64, content: &str) -> Value {
    hashed(n, time(n), if n % 10 == 9 { 7 } else { 1 }, content)
}

fn hashed(n: u64, time: u64, kind: u64, content: &str) -> Value {
    let (author, tags) = (author(n), json!([["t", format!("topic{}", n % 5)]]));
    let hash = Sha256::digest(json!([0, author, time, kind, tags, content]).to_string());
    json!({
        "id": const_hex::encode(hash), "pubkey": author, "created_at": time, "kind": kind,
        "tags": tags, "content": content, "sig": "0".repeat(128),
    })
}

pub fn record(event: &Value) -> Record {
    let id = const_hex::decode_to_array(event["id"].as_str().unwrap()).unwrap();
    Record::new(event["created_at"].as_u64().unwrap(), id).unwrap()
}

pub fn ids<'a>(events: impl IntoIterator<Item = &'a Value>) -> BTreeSet<String> {
    let id = |event: &Value| event["id"].as_str().unwrap().to_owned();
    events.into_iter().map(id).collect()
}

/// What NIP-01 has a relay send for a filter without tags, in that order.
pub fn matching<'a>(events: impl IntoIterator<Item = &'a Value>, filter: &Value) -> Vec<&'a Value> {
    let number = |name: &str, absent| filter[name].as_u64().unwrap_or(absent);
    let times = number("since", 0)..=number("until", u64::MAX);
    let lists = [("ids", "id"), ("authors", "pubkey"), ("kinds", "kind")].map(|(list, member)| {
        let values = filter[list].as_array();
        (values.map(HashSet::<&Value>::from_iter), member)
    });
    let time = |event: &Value| event["created_at"].as_u64().unwrap();
    let mut found = Vec::from_iter(events.into_iter().filter(|event| {
        times.contains(&time(event))
            && (lists.iter()).all(|(list, member)| list.iter().all(|l| l.contains(&event[member])))
    }));
    found.sort_by_cached_key(|event| (Reverse(time(event)), event["id"].as_str()));
    found.truncate(number("limit", u32::MAX.into()) as usize);
    found
}

fn key(n: u64) -> &'static Keypair {
    &KEYS[(n % 4) as usize]
}
