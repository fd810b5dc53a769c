//! What a relay forges, sends unasked or garbles never reaches the store, and no relay makes the
//! command hang.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};

use super::events::{author, signed};
use super::mock::{Mock, Peer};
use super::{assert_holds, with_store};
use crate::support::{Ran, Sandbox};

/// Syncs a store of `0..3`, which must not change, with a relay of `1..6`.
#[track_caller]
fn sync_in_vain(
    options: &str,
    script: impl FnMut(&mut Peer, &Value) -> Vec<Value> + Send + 'static,
) -> Ran {
    let (sandbox, relay) = (with_store(0..3), Mock::start(1..6, script));
    let before = sandbox.data_file("s");
    let ran = sandbox.run(&format!("aelmdb sync s {} --json {options}", relay.url));
    assert!(sandbox.data_file("s") == before, "{ran:?}");
    ran
}

/// A relay that changes each event before it sends it.
fn altering(alter: fn(&mut Value)) -> impl FnMut(&mut Peer, &Value) -> Vec<Value> {
    move |peer, message| {
        let mut replies = peer.replies(message);
        for reply in replies.iter_mut().filter(|reply| reply[0] == "EVENT") {
            alter(reply);
        }
        replies
    }
}

#[test]
fn forged_events_are_not_stored() {
    for forge in [
        |reply: &mut Value| reply[2]["content"] = "other".into(),
        |reply: &mut Value| reply[2]["created_at"] = 1.into(),
        |reply: &mut Value| reply[2]["tags"] = json!([[1]]),
        |reply: &mut Value| reply[2]["pubkey"] = "f".repeat(64).into(),
        |reply: &mut Value| reply[2]["sig"] = signed(0)["sig"].take(),
    ] {
        sync_in_vain("", altering(forge)).fails_with("sent 3 events with a wrong id or signature");
    }
}

#[test]
fn forged_events_do_not_take_the_valid_ones_of_their_batch_with_them() {
    let forge_some = altering(|reply| {
        if reply[2]["kind"] == 7 {
            reply[2]["sig"] = signed(0)["sig"].take();
        }
    });
    let (sandbox, relay) = (Sandbox::new(), Mock::start(0..100, forge_some));
    sandbox
        .run(&format!("aelmdb sync s {}", relay.url))
        .fails_with("sent 10 events with a wrong id or signature");
    assert_holds(&sandbox, "s", (0..100).filter(|n| n % 10 != 9));
}

#[test]
fn events_that_are_unrequested_or_malformed_are_not_stored() {
    for alter in [
        |reply: &mut Value| reply[2] = signed(99),
        |reply: &mut Value| reply[1] = "another subscription".into(),
        |reply: &mut Value| reply[2]["sig"] = Value::Null,
        |reply: &mut Value| reply[2]["kind"] = "1".into(),
        |reply: &mut Value| reply[2] = json!([]),
        |reply: &mut Value| *reply = json!({"EVENT": reply[2]}),
    ] {
        let summary = sync_in_vain("", altering(alter)).json();
        assert_eq!(
            [
                &summary["pulled"],
                &summary["withheld"],
                &summary["ignored"]
            ],
            [0, 3, 3]
        );
    }
}

#[test]
fn events_outside_the_filter_are_not_stored_even_if_listed() {
    let filter = format!("--filter '{}'", json!({"authors": [author(2)]}));
    let ran = sync_in_vain(&filter, |peer, message| {
        let mut message = message.clone();
        if let Some(Value::Object(filter)) = message.get_mut(2) {
            filter.remove("authors");
        }
        peer.replies(&message)
    });
    assert_eq!(ran.json()["pulled"], 0);
}

#[test]
fn noise_is_passed_over_and_members_that_nobody_signed_are_dropped() {
    let mut add_member = altering(|reply| reply[2]["note"] = "unsigned".into());
    let relay = Mock::start(0..5, move |peer, message| {
        for noise in [
            "",
            "{",
            "[]",
            "[1]",
            r#"["OK"]"#,
            r#"["NEG-MSG","x","61"]"#,
            &"[".repeat(9999),
        ] {
            peer.send(noise);
        }
        add_member(peer, message)
    });
    let sandbox = Sandbox::new();
    let ran = sandbox
        .run(&format!("aelmdb sync s {}", relay.url))
        .succeeds();
    assert!(ran.stderr.contains("malformed or not asked for"));
    assert_holds(&sandbox, "s", 0..5);
}

#[test]
fn an_oversized_message_is_an_error() {
    let ran = sync_in_vain("", |peer, _| {
        peer.send(&" ".repeat((16 << 20) + 1));
        Vec::new()
    });
    ran.fails_with("sent a message of over 16 MiB");
}

#[test]
fn malformed_negentropy_is_an_error() {
    for (hex, cause) in [
        (json!("xyz"), "not hex"),
        (json!(7), "malformed reply"),
        (json!(""), "it is empty"),
        (json!("6100000205"), "longer than the rest"),
        (json!("62"), "version 2"),
    ] {
        sync_in_vain("", move |_, message| {
            vec![json!(["NEG-MSG", message[1], hex])]
        })
        .fails_with(cause);
    }
}

#[test]
fn a_relay_that_answers_neither_nip_77_nor_req_is_an_error() {
    let ran = sync_in_vain("--timeout 2", |_, _| {
        vec![json!(["NOTICE", "ERROR: bad msg: \u{1b}[1munknown cmd"])]
    });
    assert!(ran.stderr.contains("unknown cmd") && !ran.stderr.contains('\u{1b}'));
    ran.fails_with("does not seem to support NIP-77");
    sync_in_vain("--timeout 2", |_, _| Vec::new()).fails_with("no answer to REQ");
}

#[test]
fn pages_that_cannot_be_trusted_are_an_error() {
    let without_nip_77 = |alter: fn(&mut Value), alter_reply| {
        let mut answer = altering(alter_reply);
        sync_in_vain("--dry-run", move |peer, message| {
            let mut message = message.clone();
            match message[0] == "REQ" {
                true => alter(&mut message[2]),
                false => return vec![json!(["NOTICE", "unknown cmd"])],
            }
            answer(peer, &message)
        })
    };
    without_nip_77(|filter| *filter = json!({"limit": 4}), |_| {}).fails_with("ignores `until`");
    without_nip_77(|_| {}, |reply| reply[2] = json!({})).fails_with("a page of malformed events");
}

#[test]
fn chatter_does_not_hide_silence() {
    let chatter_at = |verb: &'static str| {
        let ran = sync_in_vain(
            if verb == "EVENT" {
                "--timeout 3 --direction push"
            } else {
                "--timeout 3"
            },
            move |peer, message| {
                while message[0] == verb && peer.send(r#"["NOTICE","hello"]"#) {
                    thread::sleep(Duration::from_millis(100));
                }
                peer.replies(message)
            },
        );
        ran.fails_with(&format!(
            "no answer to {verb} in 3 s. Its last notice was `hello`"
        ));
    };
    thread::scope(|scope| {
        scope.spawn(|| chatter_at("REQ"));
        chatter_at("EVENT");
    });
}

#[test]
fn an_event_that_gets_no_answer_does_not_stop_the_others() {
    let ran = sync_in_vain(
        "--timeout 3 --filter '{\"kinds\":[1]}' --direction push",
        |peer, message| match &message[1] {
            event if *event == signed(0) => vec![json!(["NOTICE", "bad event"])],
            _ if message[0] == "NEG-OPEN" => vec![json!(["NEG-MSG", message[1], "6100000200"])],
            _ => peer.replies(message),
        },
    );
    assert!(ran.stdout.contains(r#""pushed":2"#), "{ran:?}");
    ran.fails_with("did not answer for 1 event");
}

#[test]
fn a_relay_that_hangs_up_on_tls_may_have_none() {
    let (sandbox, relay) = (Sandbox::new(), Mock::honest(0..0));
    let root = rcgen::generate_simple_self_signed([]).unwrap();
    sandbox.write("root.pem", root.cert.pem());
    let url = relay.url.replace("ws:", "wss:");
    sandbox
        .run(&format!("SSL_CERT_FILE=root.pem aelmdb sync s {url}"))
        .fails_with("a relay without TLS needs ws://");
}

#[test]
fn no_store_is_made_for_what_is_no_relay() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    thread::spawn(move || {
        for mut tcp in listener.incoming().flatten() {
            let page = b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n";
            tcp.read(&mut [0; 4096])
                .and_then(|_| tcp.write_all(page))
                .ok();
        }
    });
    let sandbox = Sandbox::new();
    let sync = |url: String| sandbox.run(&format!("aelmdb sync s {url}"));
    sync(format!("ws://{address}")).fails_with("it answered HTTP 404");
    sync(format!("ws://{address}99999")).fails_with("not valid");
    assert!(sandbox.listing(".").is_empty());
}
