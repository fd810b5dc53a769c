//! What a client forges, garbles or overdoes gets a clear refusal, and leaves the store as it was.

use std::io::{Read, Write};

use serde_json::{Value, json};
use tungstenite::{Error, HandshakeError, Message};

use super::events::{signed, signed_with};
use super::server::Server;
use super::wire::{self, Client};
use super::{ids_of, with_store};

/// Afterwards the server still serves, has had no trouble, and has not written.
#[track_caller]
fn withstands(options: &str, test: impl FnOnce(&Server)) {
    let sandbox = with_store(0..3);
    let before = sandbox.data_file("s");
    let server = Server::start(&sandbox, options);
    test(&server);
    assert_eq!(server.offers(&json!({})), ids_of(0..3));
    assert_eq!(server.signal("TERM").succeeds().stderr, "");
    assert!(sandbox.data_file("s") == before);
}

#[track_caller]
fn assert_says(reply: &Value, verb: &str, reason: &str) {
    let said = reply.as_array().unwrap().last().unwrap().as_str().unwrap();
    assert!(reply[0] == verb && said.contains(reason), "{reply}");
    assert!(verb != "OK" || reply[2] == false, "{reply}");
}

#[test]
fn a_read_only_server_takes_no_event() {
    withstands("", |server| {
        let reply = server.client().ask(json!(["EVENT", signed(7)]));
        assert_says(&reply, "OK", "restricted: this archive is read-only");
    });
}

#[test]
fn forged_events_are_refused() {
    withstands("--writable", |server| {
        let mut client = server.client();
        for (member, value, reason) in [
            (
                "content",
                json!("other"),
                "invalid: the event's id is not the hash",
            ),
            (
                "created_at",
                json!(1),
                "invalid: the event's id is not the hash",
            ),
            (
                "sig",
                signed(8)["sig"].take(),
                "invalid: the event's signature is wrong",
            ),
            ("sig", json!("AB".repeat(64)), "lower-case hex"),
            ("sig", Value::Null, "invalid: not a signed event"),
            ("tags", json!([["t", 1]]), "invalid: the event's tags"),
            ("content", json!(1), "invalid: not a signed event"),
        ] {
            // The store has the first already, and lacks the second.
            for mut event in [signed(0), signed(7)] {
                event[member] = value.clone();
                assert_says(&client.ask(json!(["EVENT", event])), "OK", reason);
            }
        }
    });
}

#[test]
fn malformed_and_unrequested_messages_are_refused() {
    withstands("--writable", |server| {
        let mut client = server.client();
        for text in ["", "{}", "[]", "[1]", "[\"REQ\"", &"[".repeat(99_999)] {
            assert_says(&client.ask(text), "NOTICE", "invalid: ");
        }
        for (message, verb, reason) in [
            (json!(["HELLO"]), "NOTICE", "unsupported: `HELLO`"),
            (
                json!(["OK", signed(7)["id"], true, ""]),
                "NOTICE",
                "unsupported",
            ),
            (json!(["AUTH", signed(7)]), "NOTICE", "unsupported"),
            (json!(["EVENT"]), "NOTICE", "invalid: EVENT needs an event"),
            (
                json!(["EVENT", "s", signed(7)]),
                "NOTICE",
                "invalid: EVENT needs an event",
            ),
            (json!(["REQ", 1, {}]), "NOTICE", "name of a subscription"),
            (
                json!(["REQ", "n".repeat(65), {}]),
                "NOTICE",
                "1 to 64 characters",
            ),
            (json!(["REQ", "s"]), "CLOSED", "1 to 16 filters"),
            (
                json!(["REQ", "s", {"search": "x"}]),
                "CLOSED",
                "can't have `search`",
            ),
            (
                json!(["REQ", "s", {"since": -1}]),
                "CLOSED",
                "must be a whole number",
            ),
            (json!(["COUNT", "s", {}]), "CLOSED", "unsupported"),
            (json!(["NEG-MSG", "s", "61"]), "NEG-ERR", "closed: no such"),
            (json!(["NEG-OPEN", "s", {}]), "NEG-ERR", "invalid: "),
            (
                json!(["NEG-OPEN", "s", [], "61"]),
                "NEG-ERR",
                "a filter is a JSON object",
            ),
            (json!(["NEG-OPEN", "s", {}, "6"]), "NEG-ERR", "not hex"),
            (
                json!(["NEG-OPEN", "s", {}, "6100000205"]),
                "NEG-ERR",
                "invalid: malformed",
            ),
            (json!(["NEG-OPEN", "s", {}, "62"]), "NEG-MSG", "61"),
        ] {
            assert_says(&client.ask(message), verb, reason);
        }
        client.0.send(Message::binary(&b"\xff"[..])).unwrap();
        assert_says(&client.receive(), "NOTICE", "invalid: ");
        client.0.get_mut().write_all(&[0xff; 20]).unwrap();
        assert_says(&client.receive(), "NOTICE", "invalid: ");

        for (request, status) in [
            ("\x16\x03\x01".into(), "400"),
            (format!("GET /{}", "a".repeat(20_000)), "431"),
            (
                format!("GET / HTTP/1.1\r\n{}\r\n", "a: b\r\n".repeat(101)),
                "431",
            ),
        ] {
            let (mut tcp, mut response) = (wire::tcp(&server.url), String::new());
            tcp.write_all(String::as_bytes(&request)).unwrap();
            tcp.read_to_string(&mut response).unwrap();
            assert!(
                response.starts_with(&format!("HTTP/1.1 {status}")),
                "{response}"
            );
        }
    });
}

#[test]
fn websocket_faults_get_the_answers_of_rfc_6455() {
    withstands("", |server| {
        let (mut tcp, mut response) = (wire::tcp(&server.url), String::new());
        let request = "GET / HTTP/1.1\r\nUpgrade: websocket\r\nSec-WebSocket-Key: a2V5\r\n\
                       Sec-WebSocket-Version: 8\r\n\r\n";
        tcp.write_all(request.as_bytes()).unwrap();
        tcp.read_to_string(&mut response).unwrap();
        assert!(response.starts_with("HTTP/1.1 400"), "{response}");
        assert!(response.contains("\r\nSec-WebSocket-Version: 13\r\n"));

        let mut client = server.client();
        let text_frame = [0x81, 0x81, 0, 0, 0, 0, 0xff];
        client.0.get_mut().write_all(&text_frame).unwrap();
        assert_says(&client.receive(), "NOTICE", "not UTF-8");
        match client.0.read().unwrap() {
            Message::Close(Some(frame)) => assert_eq!(u16::from(frame.code), 1007),
            other => panic!("{other:?}"),
        }
    });
}

#[test]
fn oversized_messages_are_refused() {
    withstands("--writable", |server| {
        let mut client = server.client();
        let kinds = json!({"kinds": Vec::from_iter(0..5001)});
        assert_says(
            &client.ask(json!(["REQ", "s", kinds])),
            "CLOSED",
            "over 5000 values",
        );
        let many = |count| format!(r#"["REQ","s"{}]"#, ",{}".repeat(count));
        assert_says(&client.ask(many(17)), "CLOSED", "1 to 16 filters");
        assert_says(&client.ask(many(1000)), "NOTICE", "too many elements");

        let reply = client.ask(json!(["EVENT", signed_with(7, &"x".repeat(1 << 20))]));
        assert_says(&reply, "NOTICE", "over 1048576 bytes");
        assert!(client.0.read().unwrap().is_close());
    });
}

#[test]
fn open_reconciliations_are_limited() {
    withstands("", |server| {
        let mut client = server.client();
        let open =
            |client: &mut Client, n: u32| client.ask(json!(["NEG-OPEN", n.to_string(), {}, "61"]));
        for n in (0..16).chain([0]) {
            assert_eq!(open(&mut client, n)[0], "NEG-MSG");
        }
        assert_says(
            &open(&mut client, 16),
            "NEG-ERR",
            "too many open subscriptions",
        );
        client.send(json!(["NEG-CLOSE", "3"]));
        assert_eq!(open(&mut client, 16)[0], "NEG-MSG");
    });
}

#[test]
fn connections_are_limited_and_idle_ones_closed() {
    withstands("--max-connections 2 --timeout 3", |server| {
        let mut idle = [server.client(), server.client()];
        match tungstenite::client(&server.url, wire::tcp(&server.url)) {
            Err(HandshakeError::Failure(Error::Http(response))) => {
                assert_eq!(response.status(), 503)
            }
            other => panic!("{other:?}"),
        }
        // The start of a message, and pings, are no sign of life.
        idle[0].0.get_mut().write_all(&[0x81, 0x85, 0, 0]).unwrap();
        idle[1].0.send(Message::Ping("".into())).unwrap();
        for client in &mut idle {
            assert_says(&client.receive(), "NOTICE", "closed: idle for 3 s");
        }
        drop(idle);
        let has_room = |_| {
            std::thread::sleep(std::time::Duration::from_millis(100));
            tungstenite::client(&server.url, wire::tcp(&server.url)).is_ok()
        };
        assert!((0..600).any(has_room));
        std::thread::sleep(std::time::Duration::from_secs(1));
    });
}
