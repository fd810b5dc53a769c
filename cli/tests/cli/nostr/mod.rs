//! The command as a Nostr client and server, against mocks on loopback. `.ci/nostr` has the tests
//! against other people's programs.

mod archives_are_served;
mod authors_are_found_by_an_index;
mod bad_clients_change_nothing;
mod bad_relays_change_nothing;
mod events;
mod habits;
mod mock;
mod refusals_are_judged_by_their_meaning;
mod relays_are_archived_whole;
mod relays_are_synced_within_their_limits;
mod server;
mod strfry_events_are_taken;
mod tls_checks_the_certificate;
mod verifying_takes_little_memory;
mod wire;

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::{Ran, Sandbox};
use events::{ids, signed};
use mock::Mock;

/// Has the store `s`, of these signed events.
fn with_store(numbers: impl IntoIterator<Item = u64>) -> Sandbox {
    with_events(&Vec::from_iter(numbers.into_iter().map(signed)))
}

/// Has the store `s`, of these events.
fn with_events(events: &[Value]) -> Sandbox {
    let sandbox = Sandbox::new();
    let lines = String::from_iter(events.iter().map(|event| format!("{event}\n")));
    sandbox.import("s", lines).succeeds();
    sandbox
}

fn sync(sandbox: &Sandbox, relay: &Mock, options: &str) -> Ran {
    sandbox.run(&format!("aelmdb sync s {} --json {options}", relay.url))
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
