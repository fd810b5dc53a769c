//! The command as a Nostr client and server, against mocks on loopback. `.ci/nostr` has the tests
//! against other people's programs.

mod archives_are_served;
mod bad_clients_change_nothing;
mod bad_relays_change_nothing;
mod events;
mod mock;
mod relays_are_synced_within_their_limits;
mod server;
mod tls_checks_the_certificate;
mod wire;

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::{Sandbox, lines};
use events::{ids, signed};

/// Has the store `s`, of these signed events.
fn with_store(numbers: impl IntoIterator<Item = u64>) -> Sandbox {
    let sandbox = Sandbox::new();
    let events = lines(numbers, |n| signed(n).to_string());
    sandbox.import("s", events).succeeds();
    sandbox
}

fn exported(sandbox: &Sandbox, store: &str) -> Vec<Value> {
    let lines = sandbox.export(store);
    lines.lines().map(|line| line.parse().unwrap()).collect()
}

/// The store is sound, and has these signed events and nothing else.
#[track_caller]
fn assert_holds(sandbox: &Sandbox, store: &str, numbers: impl IntoIterator<Item = u64>) {
    let mut expected = Vec::from_iter(numbers.into_iter().map(signed));
    expected.sort_by_key(events::record);
    let found = exported(sandbox, store);
    assert_eq!(found.len(), expected.len());
    assert_eq!(found, expected);
    sandbox.assert_sound(store);
}

fn ids_of(numbers: impl IntoIterator<Item = u64>) -> BTreeSet<String> {
    ids(&Vec::from_iter(numbers.into_iter().map(signed)))
}
