//! A sync with a relay finishes, whatever limits the relay sets, and says what it could not copy.

use std::collections::BTreeSet;
use std::mem;
use std::net::TcpStream;
use std::os::unix::process::ExitStatusExt;
use std::sync::mpsc;
use std::time::Duration;

use serde_json::{Value, json};
use signal_hook::consts::SIGTERM;

use super::events::{author, record, signed, signed_with, time, unsigned_with};
use super::mock::{Mock, Peer, Stream, ok, refusal};
use super::{assert_holds, ids_of, sync, with_store};
use crate::support::background::Background;
use crate::support::{Sandbox, lines};

fn is_among(event: &Value, ids: &BTreeSet<String>) -> bool {
    event["id"].as_str().is_some_and(|id| ids.contains(id))
}

/// Both ends get all events, from a store of `0..40` and a relay of `20..count`.
#[track_caller]
fn assert_converges(
    count: u64,
    script: impl FnMut(&mut Peer, &Value) -> Vec<Value> + Send + 'static,
) {
    let (sandbox, relay) = (with_store(0..40), Mock::start(20..count, script));
    assert_eq!(sync(&sandbox, &relay, "").json()["pulled"], count - 40);
    assert_holds(&sandbox, "s", 0..count);
    assert_eq!(relay.ids(), ids_of(0..count));
}

#[test]
fn the_options_of_a_sync_between_stores_hold() {
    let (sandbox, relay) = (with_store(0..9), Mock::honest(6..18));
    let url = &relay.url;
    let diff = sandbox.run(&format!("aelmdb diff s {url}")).exits(1).stdout;
    let listed = |word| {
        diff.lines()
            .filter_map(|line| line.strip_prefix(word))
            .map(String::from)
            .collect()
    };
    assert_eq!(
        [ids_of(0..6), ids_of(9..18)],
        [listed("have "), listed("need ")]
    );

    let copied = |summary: Value| json!([summary["pushed"], summary["pulled"]]);
    assert_eq!(
        copied(sync(&sandbox, &relay, "--dry-run").json()),
        json!([6, 9])
    );
    let early = format!("--direction pull --until {}", time(11));
    assert_eq!(copied(sync(&sandbox, &relay, &early).json()), json!([0, 3]));
    let reversed = sandbox.run(&format!("aelmdb sync {url} s --direction push --json"));
    assert_eq!(copied(reversed.json()), json!([6, 0]));
    assert_eq!(relay.ids(), ids_of(6..18));
    assert_eq!(copied(sync(&sandbox, &relay, "").json()), json!([6, 0]));
    sandbox.run(&format!("aelmdb diff s {url}")).succeeds();
    assert_holds(&sandbox, "s", 0..18);
    assert_eq!(sandbox.listing("."), ["s"]);
}

#[test]
fn a_url_may_have_a_query_and_no_path() {
    let (seen, requests) = mpsc::channel();
    let spy = move |tcp: TcpStream| -> Box<dyn Stream> {
        let mut start = [0; 14];
        while (1..start.len()).contains(&tcp.peek(&mut start).unwrap()) {}
        seen.send(start).ok();
        Box::new(tcp)
    };
    let relay = Mock::over(0..1, spy, Peer::replies);
    let ran = Sandbox::new().run(&format!("aelmdb sync s '{}?token=x'", relay.url));
    assert_eq!(&requests.try_recv().unwrap(), b"GET /?token=x ");
    ran.succeeds();
}

#[test]
fn a_cap_on_events_splits_the_time_range() {
    assert_converges(200, |peer, message| {
        match message[0] == "NEG-OPEN" && peer.count(&message[2]) > 50 {
            true => vec![json!([
                "NEG-ERROR",
                message[1],
                "blocked: too many query results"
            ])],
            false => peer.replies(message),
        }
    });
}

#[test]
fn a_cap_that_no_range_meets_is_an_error() {
    let relay = Mock::start(0..0, |_, message| {
        refusal(message, "blocked: this query is too big")
    });
    sync(&with_store(0..1), &relay, "").fails_with("refused to reconcile even the times");
}

#[test]
fn cut_replies_and_refused_requests_are_asked_for_again() {
    assert_converges(200, |peer, message| {
        if message[0] == "REQ" && message[2]["ids"].as_array().unwrap().len() > 30 {
            return refusal(message, "ERROR: bad req: too many ids");
        }
        let mut replies = peer.replies(message);
        if replies.len() > 8 {
            replies.drain(7..replies.len() - 1);
        }
        replies
    });
}

#[test]
fn events_that_the_relay_will_not_send_do_not_stop_the_others() {
    for private in [77..78, 10..190] {
        let ids = ids_of(private.clone());
        let is_private = move |id: &Value| ids.contains(id.as_str().unwrap());
        let relay = Mock::start(0..200, move |peer, message| {
            match message[2]["ids"].as_array() {
                Some(ids) if ids.iter().any(&is_private) => refusal(message, "restricted: private"),
                _ => peer.replies(message),
            }
        });
        let sandbox = Sandbox::new();
        // The second sync needs nothing but the private events.
        for new in [200, 201] {
            sandbox.import("s", signed(new).to_string()).succeeds();
            assert_eq!(
                sync(&sandbox, &relay, "").json()["refused"],
                json!({"restricted: private": private.clone().count()})
            );
            assert_holds(&sandbox, "s", (0..=new).filter(|n| !private.contains(n)));
            assert_eq!(relay.ids(), ids_of(0..=new));
        }
    }
}

#[test]
fn hidden_events_that_fill_a_reply_do_not_hide_the_others() {
    for public in [198, 3, 0] {
        let (private, (asked, requests)) = (ids_of(public..300), mpsc::channel());
        let relay = Mock::start(0..300, move |peer, message| {
            let mut replies = peer.replies(message);
            if message[0] == "REQ" {
                asked.send(()).ok();
                // It keeps the newest hundred and `EOSE`, and only then hides some.
                replies.sort_by_key(|reply| reply[2]["created_at"].as_u64().unwrap_or(u64::MAX));
                replies.drain(..replies.len().saturating_sub(101));
                replies.retain(|reply| !is_among(&reply[2], &private));
            }
            replies
        });
        let sandbox = Sandbox::new();
        let ran = sync(&sandbox, &relay, "").exits(if public == 0 { 2 } else { 0 });
        let summary: Value = ran.stdout.parse().unwrap();
        assert_eq!(summary["withheld"], 300 - public);
        assert_holds(&sandbox, "s", 0..public);
        assert!(requests.try_iter().count() <= 30);
    }
}

#[test]
fn a_relay_that_sends_nothing_without_a_key_is_not_asked_for_every_event() {
    let relay = Mock::start(0..200, |peer, message| match message[0] == "REQ" {
        true => refusal(message, "auth-required: members only"),
        false => peer.replies(message),
    });
    sync(&Sandbox::new(), &relay, "")
        .fails_with("refused to send events: `auth-required: members only`; give a secret key");
}

#[test]
fn rate_limits_are_waited_out() {
    let mut count = 0;
    assert_converges(60, move |peer, message| {
        count += u32::from(!message[0].as_str().unwrap().contains("CLOSE"));
        match count {
            1 | 3 | 10..=15 => refusal(message, "rate-limited: slow down"),
            _ => peer.replies(message),
        }
    });
}

#[test]
fn a_rate_limit_that_never_lifts_is_an_error() {
    let relay = Mock::start(0..0, |_, message| refusal(message, "rate-limited: no"));
    let ran = sync(&with_store(0..1), &relay, "--timeout 0.3");
    // On a busy machine the mock itself may be too slow for so short a time-out.
    assert!(ran.stderr.contains("still says `rate-limited: no`") || ran.stderr.contains("silent"));
    ran.exits(2);
}

#[test]
fn a_dropped_connection_is_opened_again() {
    let mut dropped = Vec::new();
    assert_converges(60, move |peer, message| {
        let mut replies = peer.replies(message);
        if !replies.is_empty() && !dropped.contains(&message[0]) {
            dropped.push(message[0].clone());
            replies.truncate(replies.len() / 2);
            peer.hangs_up = true;
        }
        replies
    });
}

#[test]
fn a_signal_is_not_taken_for_a_dropped_connection() {
    for unanswered in ["NEG-OPEN", "REQ", "EVENT"] {
        let ((connected, connections), (asked, is_waiting)) = (mpsc::channel(), mpsc::channel());
        let relay = Mock::over(
            1..2,
            move |tcp| {
                connected.send(()).ok();
                Box::new(tcp)
            },
            move |peer, message| {
                if message[0] != unanswered {
                    return peer.replies(message);
                }
                asked.send(()).ok();
                Vec::new()
            },
        );
        let sandbox = with_store(0..1);
        let mut sync = Background::start(&sandbox, &format!("aelmdb sync s {}", relay.url));
        is_waiting.recv_timeout(Duration::from_secs(60)).unwrap();
        assert_eq!(sync.terminate(&sandbox).signal(), Some(SIGTERM));
        assert_eq!(connections.try_iter().count(), 1, "during {unanswered}");
        sandbox.assert_sound("s");
    }
}

#[test]
fn a_reconciliation_that_is_always_cut_short_is_done_in_parts() {
    let sandbox = with_store((0..720).step_by(8));
    for is_dropped in [false, true] {
        let relay = Mock::start(0..720, move |peer, message| match message[0] == "NEG-MSG" {
            true if is_dropped => {
                peer.hangs_up = true;
                Vec::new()
            }
            true => refusal(message, "rate-limited: slow down"),
            false => peer.replies(message),
        });
        let times = format!("--since {} --until {}", time(0), time(719));
        let summary = sync(&sandbox, &relay, &format!("--dry-run --timeout 5 {times}")).json();
        assert_eq!([&summary["pushed"], &summary["pulled"]], [0, 630]);
    }
}

#[test]
fn refused_events_are_counted_by_reason() {
    let sandbox = with_store(0..20);
    sandbox
        .import("s", signed_with(20, &"x".repeat(30_000)).to_string())
        .succeeds();
    let relay = Mock::start(0..0, |peer, message| match &message[1] {
        event if event.to_string().len() > 20_000 => {
            peer.hangs_up = true;
            Vec::new()
        }
        event if event["kind"] == 7 => refusal(
            message,
            &format!("blocked: expired at {}", event["created_at"]),
        ),
        event if *event == signed(0) => refusal(message, "pow: \u{1b}[2J\u{9b}more"),
        event if *event == signed(1) => vec![ok(message, false, "duplicate: known")],
        _ => peer.replies(message),
    });
    let ran = sync(&sandbox, &relay, "");
    assert!(
        ran.stderr
            .contains("The relay refused 2 events: blocked: expired at N"),
        "{ran:?}"
    );
    let controls = ['\u{1b}', '\u{9b}'];
    assert!(!ran.stderr.contains(controls) && !ran.stdout.contains(controls));
    let refused = json!({
        "blocked: expired at N": 2, "pow: \u{1b}[2J\u{9b}more": 1, "so long that the relay hangs up": 1,
    });
    assert_eq!(ran.json()["refused"], refused);
    assert_eq!(relay.ids(), ids_of((2..20).filter(|n| n % 10 != 9)));
}

#[test]
fn an_error_of_the_relay_is_trouble_once_the_rest_is_copied() {
    // The first is to be pushed, and the second pulled.
    for failing in [1, 4] {
        for (reason, status) in [("error: disk full", 2), ("error: unknown", 0)] {
            let id = signed(failing)["id"].take();
            let relay = Mock::start(3..6, move |peer, message| {
                let asked = message[2]["ids"].as_array();
                match message[1]["id"] == id || asked.is_some_and(|ids| ids.contains(&id)) {
                    true => refusal(message, reason),
                    false => peer.replies(message),
                }
            });
            let ran = sync(&with_store(0..3), &relay, "").exits(status);
            assert_eq!(
                ran.stderr.contains("error of its own with 1 event"),
                status == 2
            );
            let summary: Value = ran.stdout.parse().unwrap();
            assert_eq!(summary["refused"], json!({reason: 1}));
            let count = |name: &str| summary[name].as_u64().unwrap();
            assert_eq!(count("pushed") + count("pulled"), 5);
        }
    }
}

#[test]
fn records_without_a_signed_event_are_never_offered_but_completed() {
    let sandbox = with_store(0..2);
    let bare = |n| format!("{},{}", time(n), signed(n)["id"].as_str().unwrap());
    sandbox.import("s", lines(2..6, bare)).succeeds();
    let mut forged = signed(6);
    forged["content"] = "other".into();
    sandbox.import("s", forged.to_string()).succeeds();

    let relay = Mock::honest(4..6);
    let summary = sync(&sandbox, &relay, "").json();
    assert_eq!(
        [&summary["pushed"], &summary["pulled"], &summary["unsigned"]],
        [2, 2, 3]
    );
    assert_eq!(relay.ids(), ids_of([0, 1, 4, 5]));
    assert!(super::exported(&sandbox, "s").contains(&signed(5)));
}

#[test]
fn one_record_without_its_event_is_found_among_thousands() {
    let (sandbox, wanted) = (Sandbox::new(), record(&signed(3)));
    let others = lines((0..1).chain(6..2500), |n| unsigned_with(n, "").to_string());
    sandbox.import("s", others).succeeds();
    let bare = format!("{},{}", time(3), const_hex::encode(wanted.id()));
    sandbox.import("s", bare).succeeds();
    let summary = sync(&sandbox, &Mock::honest([3]), "--direction pull").json();
    assert_eq!(summary["pulled"], 1);
}

#[test]
fn an_event_whose_id_is_not_its_hash_is_replaced() {
    let relay = Mock::honest(0..2);
    for options in ["", r#"--filter '{"kinds":[1]}'"#] {
        let (sandbox, mut damaged) = (with_store(0..1), signed(1));
        damaged["content"] = "as an export changed it".into();
        sandbox.import("s", damaged.to_string()).succeeds();
        assert_eq!(sync(&sandbox, &relay, options).json()["pulled"], 1);
        assert_holds(&sandbox, "s", 0..2);
    }
}

#[test]
fn a_challenge_is_answered_with_the_key_of_a_file_or_the_environment() {
    const NSEC: &str = "nsec1qyqszqgpqyqszqgpqyqszqgpqyqszqgpqyqszqgpqyqszqgpqyqstywftw";
    let start = |guarded: &'static str| {
        let mut is_known = false;
        Mock::start(2..4, move |peer, message| match &message[0] {
            verb if verb == "AUTH" => {
                let event = &message[1];
                is_known = event["pubkey"] == author(0)
                    && event["kind"] == 22242
                    && event["tags"][1] == json!(["challenge", "c"]);
                vec![ok(message, is_known, "restricted: not a member")]
            }
            verb if verb == guarded && !is_known => [
                refusal(message, "auth-required: who?"),
                vec![json!(["AUTH", "c"])],
            ]
            .concat(),
            _ => peer.replies(message),
        })
    };
    for guarded in ["NEG-OPEN", "REQ", "EVENT"] {
        let (sandbox, relay) = (with_store(0..2), start(guarded));
        sync(&sandbox, &relay, "").fails_with("--key-file or in AELMDB_NOSTR_KEY");
        sandbox.write("other", "02".repeat(32));
        sync(&sandbox, &relay, "--key-file other")
            .fails_with("refused our key: `restricted: not a member`");
        sandbox
            .run(&format!(
                "AELMDB_NOSTR_KEY={NSEC} aelmdb sync s {}",
                relay.url
            ))
            .succeeds();
        assert_holds(&sandbox, "s", 0..4);
        assert_eq!(relay.ids(), ids_of(0..4));
    }

    let (sandbox, relay) = (with_store(0..2), Mock::honest(0..0));
    sandbox.write("cut", &NSEC[..60]);
    for (file, cause) in [
        (NSEC, "never the key itself"),
        ("cut", "cut does not hold a secret key"),
    ] {
        let ran = sync(&sandbox, &relay, &format!("--key-file {file}")).fails_with(cause);
        assert!(!ran.stderr.contains(&NSEC[..20]));
    }
}

#[test]
fn a_challenge_during_a_pull_is_answered() {
    for mut drops_once in [false, true] {
        let (mut is_known, private) = (false, ids_of(10..20));
        let relay = Mock::start(0..20, move |peer, message| {
            let mut replies = peer.replies(message);
            if message[0] == "AUTH" {
                is_known = true;
                replies.push(ok(message, true, ""));
            } else if message[0] == "REQ" && mem::take(&mut drops_once) {
                peer.hangs_up = true;
                replies.clear();
            } else if message[0] == "REQ" && !is_known {
                replies.retain(|reply| !is_among(&reply[2], &private));
                replies.insert(0, json!(["AUTH", "c"]));
            }
            replies
        });
        let sandbox = Sandbox::new();
        sandbox.write("key", "01".repeat(32));
        assert_eq!(
            sync(&sandbox, &relay, "--key-file key").json()["withheld"],
            0
        );
        assert_holds(&sandbox, "s", 0..20);
    }
}

#[test]
fn a_filter_is_checked_before_anything_is_sent() {
    let sandbox = with_store(0..1);
    let relay = Mock::honest(0..0);
    for (filter, cause) in [
        ("[]", "a filter is a JSON object"),
        (r#"{"author":[]}"#, "can't have `author`"),
        (r#"{"authors":["npub1"]}"#, "64 lower-case hex digits"),
        (r#"{"kinds":[]}"#, "empty list"),
        (r#"{"authors":null}"#, r#""authors" is null"#),
        (r#"{"kinds":[1],"since":null}"#, r#""since" is null"#),
        (r#"{"kinds":[1,65536]}"#, "a kind is at most 65535"),
        (r#"{"since":2,"until":1}"#, "since is after its until"),
    ] {
        sync(&sandbox, &relay, &format!("--filter '{filter}'")).fails_with(cause);
    }
    sandbox
        .run("aelmdb diff s s --filter {}")
        .fails_with("need a relay");
    assert!(relay.ids().is_empty());
}

#[test]
fn a_pull_that_cannot_write_names_the_cause() {
    let mut sent = 0;
    let failing_too = Mock::start(0..3000, move |peer, message| {
        if sent >= 1000 {
            return refusal(message, "auth-required: enough");
        }
        let replies = peer.replies(message);
        sent += replies.iter().filter(|reply| reply[0] == "EVENT").count();
        replies
    });
    for relay in [Mock::honest(0..1000), failing_too] {
        let limited = "trap '' XFSZ; ulimit -f 200; aelmdb sync store";
        let ran = Sandbox::new().run(&format!("{limited} {} --direction pull", relay.url));
        ran.fails_with("cannot write to store");
    }
}
