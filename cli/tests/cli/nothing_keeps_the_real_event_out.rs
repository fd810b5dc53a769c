use crate::real_exports_are_read::{sample, three_events};
use crate::support::wire::{CLIENT_GREETING, DONE, OPEN, RECORDS, frame, record};
use crate::support::{Sandbox, event, id, in_order, lines, time};

fn bare_spellings(n: u64) -> String {
    let (id, time) = (id(n), time(n));
    match n % 3 {
        0 => format!(r#"{{"id": "{id}", "created_at": {time}}}"#),
        1 => format!(r#"{{"created_at":{time},"id":"{id}"}}"#),
        _ => format!(
            "{{ \"created_at\"\t: \"{time}\" , \"id\":\"{}\" }}",
            id.to_uppercase()
        ),
    }
}

#[test]
fn not_a_line_with_only_id_and_time() {
    let sandbox = Sandbox::new();
    sandbox.import("a", sample("no-content.jsonl")).succeeds();
    assert_eq!(
        sandbox.import("a", sample("three.jsonl")).json()["completed"],
        3
    );
    assert_eq!(
        sandbox.import("a", sample("no-content.jsonl")).json()["known"],
        3
    );
    assert_eq!(sandbox.export("a"), three_events());

    sandbox
        .import("b", lines(0..6, bare_spellings) + &lines(0..6, event))
        .succeeds();
    assert_eq!(sandbox.export("b"), in_order(0..6, event));
}

/// Release 1 stored such lines as payloads. `serve` still stores what it is sent.
#[test]
fn not_one_that_release_1_stored() {
    let sandbox = Sandbox::new();
    let records = Vec::from_iter((0..6).flat_map(|n| record(n, &bare_spellings(n))));
    let requests = [
        CLIENT_GREETING,
        &frame(OPEN, &[2]),
        &frame(RECORDS, &records),
        &frame(DONE, &[]),
    ];
    sandbox.feed("aelmdb serve a", requests.concat()).succeeds();
    assert_eq!(sandbox.export("a"), in_order(0..6, bare_spellings));

    assert_eq!(
        sandbox.import("a", lines(0..6, event).repeat(2)).json()["completed"],
        6
    );
    assert_eq!(sandbox.export("a"), in_order(0..6, event));
    sandbox.assert_sound("a");
}

#[test]
#[cfg(feature = "nostr")]
fn not_a_forgery_or_an_excerpt() {
    let excerpts = sample("no-content.jsonl").replace('}', r#", "kind": 1}"#);
    let sandbox = Sandbox::new();
    sandbox
        .import("a", sample("forged.jsonl") + &excerpts)
        .succeeds();
    assert!(sandbox.export("a").contains("not what was signed"));
    assert_eq!(
        sandbox.import("a", sample("three.jsonl")).json()["completed"],
        3
    );

    let respelled = sample("three.jsonl").replace("\"kind\":", "\"seen\":1,\"kind\": ");
    let others = sample("forged.jsonl") + &excerpts + &respelled;
    assert_eq!(sandbox.import("a", others).json()["known"], 7);
    assert_eq!(sandbox.export("a"), three_events());
}

#[test]
#[cfg(feature = "nostr")]
fn not_a_copy_with_a_second_content() {
    let sandbox = Sandbox::new();
    let doubled = sample("three.jsonl").replace(r#"{"id""#, r#"{"content":"other","id""#);
    sandbox.import("a", doubled).succeeds();
    sandbox.import("a", sample("three.jsonl")).succeeds();
    assert_eq!(sandbox.export("a"), three_events());
}

#[test]
#[cfg(feature = "nostr")]
fn verify_takes_only_signed_events() {
    let sandbox = Sandbox::new();
    let verify = "aelmdb import --json --verify a -";
    let wrong_signature = sample("three.jsonl").replace("\"sig\":\"6a", "\"sig\":\"6b");
    for (input, cause) in [
        (sample("forged.jsonl"), ":1: the event's id is not the hash"),
        (wrong_signature, ":2: the event's signature is wrong"),
        (sample("pg-bytea.csv"), ":2: the record has no signed event"),
        (event(1), ":1: not a signed event"),
    ] {
        sandbox.feed(verify, input).fails_with(cause);
    }
    assert!(sandbox.listing(".").is_empty());

    let mixed = sample("forged.jsonl") + &sample("three.jsonl");
    let summary = sandbox
        .feed(&format!("{verify} --skip-invalid"), mixed)
        .json();
    assert_eq!([&summary["added"], &summary["invalid"]], [3, 1]);
    assert_eq!(sandbox.export("a"), three_events());
    assert_eq!(
        sandbox.feed(verify, sample("nostream-table.csv")).json()["known"],
        3
    );
}

#[test]
#[cfg(not(feature = "nostr"))]
fn verify_is_refused_by_a_build_that_cannot() {
    Sandbox::new()
        .feed("aelmdb import --verify a -", sample("forged.jsonl"))
        .fails_with("feature `nostr`");
}
