//! `serve --listen` gives clients exactly the signed events that they ask for, beside writers.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};
use std::thread;

use aelmdb_negentropy::VectorStorage;
use serde_json::{Value, json};

use super::events::{
    author, ids, matching, record, signed, signed_as, signed_with, time, unsigned_with,
};
use super::mock::Mock;
use super::server::Server;
use super::{assert_holds, ids_of, sync, wire, with_events, with_store};
use crate::support::background::eventually;
use crate::support::{Sandbox, lines, row};

#[test]
fn both_ends_apply_every_kind_of_filter() {
    let sandbox = with_store(0..120);
    let server = Server::start(&sandbox, "");
    let newest_of_a_tie = (117..120).min_by_key(|&n| record(&signed(n))).unwrap();
    let cases: [(Value, &dyn Fn(u64) -> bool); 8] = [
        (json!({}), &|_| true),
        (json!({"since": time(30), "until": time(59)}), &|n| {
            (30..60).contains(&n)
        }),
        (json!({"authors": [author(1), author(2)]}), &|n| {
            n % 4 == 1 || n % 4 == 2
        }),
        (json!({"kinds": [7], "since": time(60)}), &|n| {
            n % 10 == 9 && n >= 60
        }),
        (
            json!({"#t": ["topic0", "x"], "authors": [author(0)]}),
            &|n| n % 20 == 0,
        ),
        (json!({"ids": ids_of([3, 9, 500]), "kinds": [1]}), &|n| {
            n == 3
        }),
        (json!({"limit": 1}), &|n| n == newest_of_a_tie),
        (json!({"#e": ["topic0"]}), &|_| false),
    ];
    for (index, (filter, matches)) in cases.iter().enumerate() {
        let numbers = || (0..120).filter(|&n| matches(n));
        assert_eq!(server.offers(filter), ids_of(numbers()), "{filter}");
        let sent = server.client().request(std::slice::from_ref(filter));
        assert_eq!(ids(&sent), ids_of(numbers()), "{filter}");
        assert!(sent.is_sorted_by_key(|event| !record(event).timestamp()));

        let rest = format!("{} --filter '{filter}'", server.url);
        sandbox.run(&format!("aelmdb diff s {rest}")).succeeds();
        sandbox
            .run(&format!("aelmdb sync copy{index} {rest}"))
            .succeeds();
        assert_holds(&sandbox, &format!("copy{index}"), numbers());
    }
    let either = [
        json!({"kinds": [7]}),
        json!({"since": time(117)}),
        json!({"limit": 0}),
    ];
    assert_eq!(server.client().request(&either).len(), 14);
    assert!(server.offers(&json!({"since": 2, "until": 1})).is_empty());
}

#[test]
fn the_lower_id_wins_a_tie_under_a_limit_at_both_ends() {
    let events = Vec::from_iter((0..48).map(|n| signed_as(n, n / 16, 1)));
    let sandbox = with_events(&events);
    let server = Server::start(&sandbox, "");
    for mut filter in [
        json!({}),
        json!({"kinds": [1]}),
        json!({"authors": [author(0), author(1)]}),
        json!({"ids": ids(&events[8..])}),
    ] {
        for limit in [1, 5, 16, 19] {
            filter["limit"] = limit.into();
            let newest = matching(&events, &filter);
            let sent = server.client().request(std::slice::from_ref(&filter));
            assert_eq!(Vec::from_iter(&sent), newest);
            assert_eq!(server.offers(&filter), ids(newest.iter().copied()));
            let empty = Mock::honest([]);
            sync(&sandbox, &empty, &format!("--filter '{filter}'")).succeeds();
            assert_eq!(empty.ids(), ids(newest));
        }
    }
}

#[test]
fn ndk_may_send_a_list_of_filters_and_all_its_ids_at_once() {
    let events = Vec::from_iter((0..15_000).map(|n| unsigned_with(n, &n.to_string())));
    let sandbox = with_events(&events);
    let server = Server::start(&sandbox, "");
    let filters = [
        json!({"until": time(20)}),
        json!({"authors": [author(1)], "until": time(90)}),
    ];
    for filters in [&filters[..1], &filters] {
        let either = filters.iter().flat_map(|filter| matching(&events, filter));
        assert_eq!(server.offers(&json!(filters)), ids(either));
    }
    let sent = server.client().request(&[json!({"ids": ids(&events)})]);
    assert!(ids(&sent) == ids(&events));
}

#[test]
#[cfg(target_os = "linux")]
fn a_scan_stops_when_its_client_has_gone() {
    let events = Vec::from_iter((0..20_000).map(|n| unsigned_with(n, &n.to_string())));
    let sandbox = with_events(&events);
    let server = Server::start(&sandbox, "--writable --max-scan 99999999");
    let filters = vec![json!({"kinds": [2]}); 16];
    let before = server.ticks();
    assert!(server.client().request(&filters).is_empty());
    let whole_scan = server.ticks() - before;

    let request = Value::from([&[json!("REQ"), json!("r")], &filters[..]].concat());
    let opening = json!(["NEG-OPEN", "n", filters, "61"]);
    let before = server.ticks();
    for n in 0..12 {
        let mut client = server.client();
        client.send(json!(["EVENT", signed(n)]));
        assert_eq!(client.receive()[2], true);
        client.send([&request, &opening][n as usize % 2]);
        if n % 4 > 1 {
            client.0.close(None).unwrap();
        }
    }
    // The scans of the others would share the time of this one.
    assert!(server.client().request(&filters).is_empty());
    let used = server.ticks() - before;
    assert!(
        used < 5 * whole_scan,
        "{used} ticks, and {whole_scan} for one scan"
    );
}

#[test]
fn events_that_follow_a_request_are_kept_though_the_client_leaves() {
    let sandbox = with_store(0..1);
    let server = Server::start(&sandbox, "--writable");
    let mut client = server.client();
    // All in one write, so that the scan sees the leave.
    let events = (1..6).map(|n| json!(["EVENT", signed(n)]));
    for message in [json!(["REQ", "r", {}])].into_iter().chain(events) {
        client.0.write(message.to_string().into()).unwrap();
    }
    client.0.close(None).unwrap();
    eventually(|| sandbox.stat("s")["records"] == 6);
}

#[test]
fn messages_that_come_during_a_scan_are_answered_in_order() {
    let sandbox = with_store(0..3);
    let server = Server::start(&sandbox, "--writable");
    let mut client = server.client();
    for n in 3..40 {
        client.send(json!(["REQ", n.to_string(), {"kinds": [2]}]));
        client.send(json!(["EVENT", signed(n)]));
    }
    for n in 3..40 {
        assert_eq!(client.receive(), json!(["EOSE", n.to_string()]));
        assert_eq!(client.receive(), json!(["OK", signed(n)["id"], true, ""]));
    }
}

#[test]
fn an_author_is_found_however_spelled_and_only_as_the_author() {
    let (sandbox, wanted) = (with_store(0..2), author(0));
    let escaped = format!("\\u00{:x}{}", wanted.as_bytes()[0], &wanted[1..]);
    let events = [
        signed(4).to_string().replace(&wanted, &escaped),
        signed_with(5, &wanted).to_string(),
    ];
    sandbox.import("s", events.join("\n")).succeeds();
    assert_eq!(
        Server::start(&sandbox, "").offers(&json!({"authors": [wanted]})),
        ids_of([0, 4])
    );
}

#[test]
fn a_scan_goes_on_across_snapshots_and_within_its_limit() {
    let sandbox = Sandbox::new();
    let events = Vec::from_iter((0..4500).map(|n| unsigned_with(n, &n.to_string())));
    sandbox
        .import("s", lines(0..4500, |n| events[n as usize].to_string()))
        .succeeds();
    let reactions = ids(events.iter().filter(|event| event["kind"] == 7));
    assert_eq!(
        Server::start(&sandbox, "").offers(&json!({"kinds": [7]})),
        reactions
    );

    let server = Server::start(&sandbox, "--max-scan 3000");
    let (mut client, filter) = (server.client(), json!({"kinds": [7]}));
    for request in [
        json!(["NEG-OPEN", "x", filter, "61"]),
        json!(["REQ", "x", filter]),
    ] {
        let reason = client.ask(request)[2].to_string();
        assert!(
            reason.contains("blocked: too many records to scan, over 3000"),
            "{reason}"
        );
    }
    assert_eq!(server.offers(&json!({})).len(), 4500);
    let split = sandbox.run(&format!("aelmdb diff s {} --filter '{filter}'", server.url));
    split.succeeds();
}

#[test]
fn unsigned_records_are_not_offered_whenever_they_come_or_go() {
    let sandbox = with_store((0..600).step_by(2));
    let bare = |n| format!("{},{}", time(n), signed(n)["id"].as_str().unwrap());
    sandbox.import("s", lines([1, 301, 599], bare)).succeeds();
    let server = Server::start(&sandbox, "--writable");
    let mut offered = BTreeSet::from_iter((0..600).step_by(2));
    let assert_offers = |numbers: &BTreeSet<u64>| {
        let events = Vec::from_iter(numbers.iter().copied().map(signed));
        assert_eq!(server.offers(&json!({})), ids(&events));
        let most: VectorStorage = events[1..].iter().map(record).collect();
        let found = server.client().reconcile(&json!({}), &most);
        assert_eq!(found, [BTreeSet::new(), ids(&events[..1])]);
    };
    assert_offers(&offered);
    assert!(
        server
            .client()
            .request(&[json!({"ids": ids_of([1, 301])})])
            .is_empty()
    );

    sandbox.import("s", lines([3, 451, 700], bare)).succeeds();
    sandbox
        .import("s", lines([5, 301, 701], |n| signed(n).to_string()))
        .succeeds();
    assert_eq!(server.client().ask(json!(["EVENT", signed(599)]))[2], true);
    offered.extend([5, 301, 701, 599]);
    assert_offers(&offered);
}

#[test]
fn an_acknowledged_event_survives_a_kill() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "--writable");
    let mut client = server.client();
    for n in 0..50 {
        client.send(json!(["EVENT", signed(n)]));
    }
    for n in 0..50 {
        assert_eq!(client.receive(), json!(["OK", signed(n)["id"], true, ""]));
    }
    let again = client.ask(json!(["EVENT", signed(0)]));
    assert!(again[2] == true && again[3].as_str().unwrap().starts_with("duplicate:"));
    server.signal("KILL");
    assert_holds(&sandbox, "s", 0..50);
}

#[test]
fn an_imported_event_is_a_duplicate_but_a_forged_one_is_replaced() {
    let (sandbox, mut forged) = (with_store(0..1), signed(1));
    forged["sig"] = signed(0)["sig"].take();
    sandbox.import("s", forged.to_string()).succeeds();
    let server = Server::start(&sandbox, "--writable");
    for (n, remark) in [(0, "duplicate: the archive has this event"), (1, "")] {
        let reply = server.client().ask(json!(["EVENT", signed(n)]));
        assert_eq!(reply, json!(["OK", signed(n)["id"], true, remark]));
    }
    assert_holds(&sandbox, "s", 0..2);
}

#[test]
fn more_clients_than_reader_slots_are_served_beside_a_writer() {
    let sandbox = with_store(0..20);
    let server = Server::start(&sandbox, "--writable --timeout 120");
    let (first, nothing) = (ids_of(0..20), VectorStorage::default());
    let mut clients = Vec::from_iter((0..150).map(|_| server.client()));
    thread::scope(|scope| {
        for (n, client) in (20..).zip(&mut clients) {
            let (first, nothing) = (&first, &nothing);
            scope.spawn(move || {
                if n < 40 {
                    assert_eq!(client.ask(json!(["EVENT", signed(n)]))[2], true);
                }
                assert!(client.reconcile(&json!({}), nothing)[1].is_superset(first));
            });
        }
    });
    assert_holds(&sandbox, "s", 0..40);
}

#[test]
fn a_client_that_does_not_read_holds_no_snapshot_and_delays_nobody() {
    let sandbox = with_store(1..4);
    sandbox
        .import("s", signed_with(0, &"x".repeat(500_000)).to_string())
        .succeeds();
    let server = Server::start(&sandbox, "--writable --timeout 120");
    let mut stalled = server.client();
    for _ in 0..200 {
        stalled.send(json!(["REQ", "big", {}]));
    }
    assert_eq!(stalled.receive()[0], "EVENT");

    // A snapshot that stayed open would keep each of these commits from reusing any page.
    let mut writer = server.client();
    let mut growth_over = |numbers: std::ops::Range<u64>| {
        let before = sandbox.data_file("s").len();
        for n in numbers {
            assert_eq!(writer.ask(json!(["EVENT", signed(n)]))[2], true);
        }
        sandbox.data_file("s").len() - before
    };
    let page_size = aelmdb::Environment::new().open(tempfile::tempdir().unwrap().path());
    let page_size = page_size.unwrap().stat().unwrap().page_size() as usize;
    assert!((0..5).any(|round| growth_over(4 + 20 * round..24 + 20 * round) < 40 * page_size));
    assert!(server.offers(&json!({})).is_superset(&ids_of(1..24)));
    server.signal("TERM").succeeds();
}

#[test]
fn nip_11_states_the_limits() {
    let sandbox = with_store(0..1);
    let server = Server::start(&sandbox, "");
    let (mut tcp, mut response) = (wire::tcp(&server.url), String::new());
    tcp.write_all(b"GET / HTTP/1.1\r\naccept: application/nostr+json\r\n\r\n")
        .unwrap();
    tcp.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    assert!(head.contains("200 OK") && head.contains("Access-Control-Allow-Origin: *"));
    let information: Value = body.parse().unwrap();
    assert_eq!(information["supported_nips"], json!([1, 11, 77]));
    assert_eq!(information["limitation"]["max_message_length"], 1 << 20);
    assert_eq!(information["limitation"]["restricted_writes"], true);
}

#[test]
fn sigterm_takes_leave_of_clients() {
    let sandbox = with_store(0..3);
    let server = Server::start(&sandbox, "");
    let mut client = server.client();
    assert_eq!(server.signal("TERM").succeeds().stderr, "");
    assert_eq!(
        client.receive(),
        json!(["NOTICE", "closed: the server is stopping"])
    );
    assert!(client.0.read().unwrap().is_close());
}

#[test]
fn sigterm_stops_a_server_whose_output_is_blocked() {
    let sandbox = Sandbox::new();
    sandbox.import("s", row(0)).succeeds();
    let (mut output, _unread) = UnixStream::pair().unwrap();
    output.set_nonblocking(true).unwrap();
    while output.write(b"x").is_ok() {}
    output.set_nonblocking(false).unwrap();
    let mut server = Command::new(env!("CARGO_BIN_EXE_aelmdb"))
        .args(["serve", "s", "--listen", "127.0.0.1:0"])
        .current_dir(sandbox.path("."))
        .stdout(OwnedFd::from(output))
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    // The note on the unsigned record comes just before the line that blocks.
    server
        .stderr
        .as_mut()
        .unwrap()
        .read_exact(&mut [0])
        .unwrap();
    sandbox.run(&format!("kill {}", server.id())).succeeds();
    eventually(|| server.try_wait().unwrap().is_some());
    assert!(server.wait().unwrap().success());
}

#[test]
#[cfg(target_os = "linux")]
fn a_server_that_cannot_print_its_url_fails() {
    with_store(0..1)
        .run("aelmdb serve s --listen 127.0.0.1:0 >/dev/full")
        .fails_with("cannot write to standard output");
}

#[test]
fn sigterm_at_the_start_leaves_no_half_built_store() {
    for _ in 0..10 {
        let sandbox = Sandbox::new();
        // The store is half built for a few milliseconds, so the shell looks without pause.
        let ran = sandbox.run(
            "aelmdb serve s --writable --listen 127.0.0.1:0 >/dev/null &
             until [ -e .aelmdb-unfinished-* ] || [ -e s ]; do
                 [ $((looks += 1)) -lt 10000000 ] || break
             done
             kill $!; wait $!; echo $?",
        );
        assert!(matches!(&*ran.stdout, "0\n" | "143\n"), "{ran:?}");
        assert!(sandbox.listing(".").iter().all(|name| name == "s"));
    }
}

#[test]
fn only_a_writable_server_creates_its_store() {
    let sandbox = Sandbox::new();
    sandbox
        .run("aelmdb serve s --listen 127.0.0.1:0")
        .fails_with("no store at s");
    sandbox
        .run("aelmdb serve s --writable --listen 7777")
        .fails_with("cannot listen on 7777 (expected a host and port");
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    sandbox
        .run(&format!("aelmdb serve s --writable --listen {address}"))
        .fails_with(&format!("cannot listen on {address}: "));
    sandbox
        .run("aelmdb serve s --writable")
        .fails_with("--listen");
    assert!(sandbox.listing(".").is_empty());
}
