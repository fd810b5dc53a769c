//! The server reads only an author's events to find them, whatever other processes write.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::{Value, json};

use super::events::{author, ids, matching, signed, signed_as, time, unsigned_with};
use super::server::Server;
use super::{ids_of, with_events, with_store};
use crate::support::lines;

#[test]
fn the_cost_follows_the_author() {
    let numbers = (0..20_000).filter(|n| n % 4 == 0 || n % 1000 == 1);
    let events = Vec::from_iter(numbers.map(|n| unsigned_with(n, &n.to_string())));
    let sandbox = with_events(&events);
    for (max_scan, wanted) in [(20, vec![author(1)]), (5020, vec![author(0), author(1)])] {
        let server = Server::start(&sandbox, &format!("--max-scan {max_scan}"));
        for filter in [
            json!({"authors": wanted}),
            json!({"authors": wanted, "kinds": [1]}),
        ] {
            assert!(server.offers(&filter) == ids(matching(&events, &filter)));
        }
        let tagged = events
            .iter()
            .filter(|event| event["tags"][0][1] == "topic1");
        let expected = ids(matching(tagged, &json!({"authors": wanted})));
        assert!(server.offers(&json!({"authors": wanted, "#t": ["topic1"]})) == expected);
        let all = json!(["NEG-OPEN", "n", {"kinds": [1]}, "61"]);
        assert_eq!(server.client().ask(all)[0] == "NEG-ERR", max_scan == 20);
    }
}

#[test]
fn the_index_follows_other_writers() {
    let random = &mut Rng::with_seed(1);
    let sandbox = with_store([]);
    let server = Server::start(&sandbox, "--writable");
    // What the store holds for each event: the event, a forgery of it, or nothing but its record.
    let mut stored = BTreeMap::<u64, Value>::new();
    let real = |n| signed_as(n, n * 7919 % 200, [1, 7][n as usize % 3 / 2]);
    for _ in 0..25 {
        let numbers = Vec::from_iter((0..random.u8(1..60)).map(|_| random.u64(..700)));
        let writer = random.u8(..4);
        let version = |n| {
            let mut event = real(n);
            match writer {
                0 => event = json!({"id": event["id"], "created_at": event["created_at"]}),
                1 => event["pubkey"] = author(n + 1).into(),
                _ => {}
            }
            event
        };
        let input = lines(numbers.clone(), |n| version(n).to_string());
        if writer == 3 {
            for &n in &numbers {
                assert_eq!(server.client().ask(json!(["EVENT", real(n)]))[2], true);
            }
        } else {
            sandbox.import("s", input).succeeds();
        }
        for n in numbers {
            let old = stored.entry(n).or_insert_with(|| version(n));
            if old["pubkey"].is_null() || writer > 1 {
                *old = version(n);
            }
        }
        let events = Vec::from_iter(stored.values().filter(|event| event["pubkey"].is_string()));
        for filter in [
            json!({"authors": [author(random.u64(..))]}),
            json!({"authors": [author(0), author(1)], "kinds": [7], "until": 150}),
            json!({"authors": [author(2), author(3)], "since": 20, "limit": 30}),
        ] {
            let expected = ids(matching(events.iter().copied(), &filter));
            assert_eq!(server.offers(&filter), expected);
            assert_eq!(ids(&server.client().request(&[filter])), expected);
        }
    }
}

#[test]
fn the_index_forgets_what_a_mirror_removes() {
    let (sandbox, filter) = (with_store(0..400), json!({"authors": [author(0)]}));
    let server = Server::start(&sandbox, "");
    assert_eq!(server.offers(&filter), ids_of((0..400).step_by(4)));
    let others = lines(200..500, |n| signed(n).to_string());
    sandbox.import("other", others).succeeds();
    sandbox.run("aelmdb mirror other s --overwrite").succeeds();
    assert_eq!(server.offers(&filter), ids_of((200..500).step_by(4)));
}

#[test]
fn the_index_follows_a_mirror_that_changes_no_id() {
    let changed = |member: &str, value: Value| {
        let mut event = signed(4);
        event[member] = value;
        event
    };
    let (early, filter) = (
        json!(time(0)),
        json!({"authors": [author(0)], "since": time(4)}),
    );
    let bare = json!({"id": signed(4)["id"], "created_at": early});
    for (before, after) in [
        (bare, signed(4)),
        (changed("created_at", early), signed(4)),
        (signed(4), changed("pubkey", author(1).into())),
        (signed(4), changed("sig", Value::Null)),
    ] {
        let sandbox = with_events(&[before]);
        let server = Server::start(&sandbox, "");
        sandbox.import("other", after.to_string()).succeeds();
        sandbox.run("aelmdb mirror other s --overwrite").succeeds();
        let sent = server.client().request(std::slice::from_ref(&filter));
        assert_eq!(ids(&sent), ids_of((after == signed(4)).then_some(4)));
    }
}
