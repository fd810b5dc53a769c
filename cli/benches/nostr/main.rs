//! The command as a Nostr client and server, beside nostr-sdk, on loopback. Each benchmark checks
//! its results and prints a Markdown table.
//!
//! `cargo bench -p aelmdb-cli --bench nostr -- NAME [EVENTS]`, where NAME is one of those in
//! [`main`]. All but `serve` need what `cli/tests/peers/install` needs. `serve` needs Linux.

#[allow(dead_code)]
#[path = "../../tests/cli/nostr/events.rs"]
mod events;
mod first_reply;
mod programs;
mod pull;
mod serve;
#[path = "../../tests/cli/nostr/wire.rs"]
mod wire;

use std::env;

fn main() {
    // Cargo adds `--bench`.
    let mut arguments = env::args().skip(1).filter(|word| !word.starts_with("--"));
    let (name, events) = (arguments.next(), arguments.next());
    let events = |usual| events.map_or(usual, |text| text.parse().expect("a number of events"));
    match name.as_deref() {
        Some("pull") => pull::over_the_cap(events(120_000)),
        Some("clients") => pull::beside_nostr_sdk(events(5_000)),
        Some("serve") => serve::run(events(1_000_000)),
        Some("first-reply") => first_reply::run(events(50_000)),
        _ => eprintln!("Name a benchmark: pull, clients, serve or first-reply"),
    }
}
