use std::time::{Duration, Instant};

use crate::support::relay::{Fault, Relayed};
use crate::support::{Ran, Sandbox, event, in_order};

/// The records that one store has and the other lacks fill five batches.
const MISSING: u64 = 30_000;
/// Enough for the reconciliation and some of those batches, but never for all.
const PASSED: usize = 4 << 20;

#[derive(Clone, Copy)]
enum Victim {
    Client,
    Server,
}

/// Kills one end as soon as the receiving store shows a commit, most likely during the next.
fn kill_in_mid_sync(victim: Victim, receiver: &str) {
    let (sandbox, to_server, to_client) = match receiver {
        "b" => (
            Sandbox::with_stores(0..MISSING + 1, 0..1),
            Fault::LoseFrom(PASSED),
            Fault::None,
        ),
        _ => (
            Sandbox::with_stores(0..1, 0..MISSING + 1),
            Fault::None,
            Fault::LoseFrom(PASSED),
        ),
    };
    let received = || sandbox.stat(receiver)["records"].as_u64().unwrap() - 1;

    let Relayed { client, server } = Relayed::start(&sandbox, to_server, to_client);
    let deadline = Instant::now() + Duration::from_secs(60);
    let mut committed = 0;
    while committed == 0 {
        assert!(Instant::now() < deadline, "no batch was committed");
        committed = received();
    }
    let (mut killed, survivor) = match victim {
        Victim::Client => (client, server),
        Victim::Server => (server, client),
    };
    killed.kill().unwrap();
    assert_eq!(killed.wait().unwrap().code(), None);
    Ran::wait(survivor).fails_with("closed the connection");

    let kept = received();
    assert!((committed..MISSING).contains(&kept), "{kept} records kept");
    sandbox.assert_sound(receiver);

    let second = sandbox
        .run("aelmdb sync --json a --via 'aelmdb serve b'")
        .json();
    assert_eq!(
        second[if receiver == "b" { "pushed" } else { "pulled" }],
        MISSING - kept
    );
    let everything = in_order(0..MISSING + 1, event);
    for store in ["a", "b"] {
        sandbox.assert_sound(store);
        assert!(sandbox.export(store) == everything);
    }
}

#[test]
fn a_client_killed_while_it_sends() {
    kill_in_mid_sync(Victim::Client, "b");
}

#[test]
fn a_client_killed_while_it_stores() {
    kill_in_mid_sync(Victim::Client, "a");
}

#[test]
fn a_server_killed_while_it_sends() {
    kill_in_mid_sync(Victim::Server, "a");
}

#[test]
fn a_server_killed_while_it_stores() {
    kill_in_mid_sync(Victim::Server, "b");
}
