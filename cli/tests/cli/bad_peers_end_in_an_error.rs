use std::io::Write;

use crate::support::relay::{Fault, Relayed};
use crate::support::wire::*;
use crate::support::{Ran, Sandbox, event, id_bytes, in_order};

/// Syncs an empty store with a server that says `script` and then only listens.
#[track_caller]
fn assert_client_refuses(script: &[&[u8]], options: &str, cause: &str) {
    let sandbox = Sandbox::with_stores(0..0, 0..0);
    sandbox.write(
        "script",
        [SERVER_GREETING, &frame(READY, &[]), &script.concat()].concat(),
    );
    sandbox
        .run(&format!(
            "aelmdb sync a {options} --via 'cat script; cat >/dev/null'"
        ))
        .fails_with(cause);
    assert_eq!(sandbox.export("a"), "");
}

#[test]
fn a_command_that_is_no_server() {
    let sandbox = Sandbox::with_stores(0..5, 0..0);
    for (via, cause) in [
        ("exit 3", "exit status: 3"),
        ("./no-such-command", "no-such-command"),
        ("cat", "it began with `aelmdb sync 2"),
        ("echo Welcome; aelmdb serve b", "it began with `Welcome"),
        ("yes", "is not `aelmdb serve`"),
        ("echo aelmdb serve 0", "is not `aelmdb serve`"),
    ] {
        for command in ["diff", "sync"] {
            sandbox
                .run(&format!("aelmdb {command} a --via '{via}'"))
                .fails_with(cause);
        }
    }
}

#[test]
fn a_silent_server() {
    let sandbox = Sandbox::with_stores(0..5, 0..0);
    sandbox
        .run("aelmdb sync a --timeout 0.2 --via 'exec sleep 600'")
        .fails_with("silent");
    let half_a_frame = &frame(ANSWER, &id_list(1))[..20];
    assert_client_refuses(&[half_a_frame], "--timeout 0.2", "silent");
}

#[test]
fn a_server_that_stops_reading() {
    let sandbox = Sandbox::with_stores(0..3000, 0..0);
    let holds_nothing = frame(ANSWER, &[0x61, 0, 0, 2, 0]);
    sandbox.write(
        "script",
        [SERVER_GREETING, &frame(READY, &[]), &holds_nothing].concat(),
    );
    sandbox
        .run("aelmdb sync a --timeout 0.5 --via 'cat script; exec sleep 600'")
        .fails_with("silent");
}

#[test]
fn a_silent_or_absent_client() {
    let sandbox = Sandbox::with_stores(0..0, 0..5);
    let mut server = sandbox.spawn("aelmdb serve b --timeout 0.2");
    let mut held_open = server.stdin.take().unwrap();
    held_open.write_all(CLIENT_GREETING).unwrap();
    Ran::wait(server).fails_with("silent");

    sandbox
        .run("aelmdb serve b")
        .fails_with("closed the connection");
    sandbox
        .feed("aelmdb serve b", "GET / HTTP/1.1\r\n")
        .fails_with("is not `aelmdb sync`");
}

#[test]
fn a_flipped_bit_anywhere() {
    // Both ways these fall in a header's length, in the reconciliation and among the records.
    for offset in [18, 60, 12_000] {
        let flip = Fault::FlipAt(offset);
        for (to_server, to_client) in [(flip, Fault::None), (Fault::None, flip)] {
            let sandbox = Sandbox::with_stores(0..100, 100..200);
            let Relayed { client, server } = Relayed::start(&sandbox, to_server, to_client);
            Ran::wait(client).fails_with("wrong checksum");
            Ran::wait(server).exits(2);
            assert_eq!(sandbox.export("a"), in_order(0..100, event));
            sandbox.assert_sound("b");
        }
    }
}

#[test]
fn frames_that_break_the_rules() {
    assert_client_refuses(&[&header(ANSWER, u32::MAX, 0)], "", "above the limit");
    assert_client_refuses(&[&frame(77, b"")], "", "unknown frame");
    assert_client_refuses(&[&frame(READY, b"")], "", "out of turn");
    assert_client_refuses(&[&frame(ANSWER, &[0x61, 0])], "", "malformed");
}

#[test]
fn records_that_are_not_what_they_should_be() {
    let offer = frame(ANSWER, &id_list(1));
    let reserved_time = [&[0xff; 8], &record(1, "")[8..]].concat();
    let mut broken_text = record(1, &event(1));
    *broken_text
        .iter_mut()
        .rfind(|byte| !byte.is_ascii())
        .unwrap() = b'x';
    for (body, options, cause) in [
        (broken_text, "", "invalid Unicode"),
        (record(2, &event(2)), "", "not asked for"),
        (record(1, "").repeat(2), "", "not asked for"),
        (record(1, ""), "--until 5", "not asked for"),
        (record(1, &event(2)), "", "another record"),
        (
            record(1, &event(1).replacen(',', ",\n", 1)),
            "",
            "spans lines",
        ),
        (record(1, "hello"), "", "not an event"),
        (record(1, "hello")[..46].to_vec(), "", "ends inside a field"),
        (reserved_time, "", "reserved"),
        (Vec::new(), "", "0 records"),
    ] {
        assert_client_refuses(&[&offer, &frame(RECORDS, &body)], options, cause);
    }
}

#[test]
fn a_server_validates_what_it_is_sent() {
    let sandbox = Sandbox::with_stores(0..0, 0..0);
    for (request, cause) in [
        (
            frame(
                RECORDS,
                &[record(1, &event(1)), record(2, &event(3))].concat(),
            ),
            "another record",
        ),
        (frame(FETCH, &id_bytes(1)), "no record"),
        (frame(QUERY, &[0; 15]), "ends inside a field"),
    ] {
        let ran = sandbox.feed(
            "aelmdb serve b",
            [CLIENT_GREETING, &frame(OPEN, &[1]), &request].concat(),
        );
        assert!(ran.exits(2).stdout.contains(cause));
        assert_eq!(sandbox.export("b"), "");
    }
}

/// Version 1 must stay as the manual gives it, also for a client that knows a later one.
#[test]
fn a_good_client_gets_exactly_the_documented_bytes() {
    let sandbox = Sandbox::with_stores(0..0, 1..2);
    let all_times = [[0; 8], [0xff; 8]].concat();
    let requests = [
        b"aelmdb sync 3\n".to_vec(),
        frame(OPEN, &[1]),
        frame(QUERY, &[&all_times[..], &id_list(2)].concat()),
        frame(FETCH, &id_bytes(1)),
        frame(RECORDS, &record(2, &event(2))),
        frame(DONE, &[]),
    ];
    let replies = [
        b"aelmdb serve 2\n".to_vec(),
        frame(READY, &[]),
        frame(ANSWER, &id_list(1)),
        frame(RECORDS, &record(1, &event(1))),
        frame(STORED, &1u64.to_be_bytes()),
    ];
    sandbox
        .feed("aelmdb serve b >replies", requests.concat())
        .succeeds();
    assert_eq!(
        std::fs::read(sandbox.path("replies")).unwrap(),
        replies.concat()
    );
    assert_eq!(sandbox.export("b"), in_order(1..3, event));
}
