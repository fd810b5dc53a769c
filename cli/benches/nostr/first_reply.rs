//! How long a client waits for the answer to `NEG-OPEN`.

use std::time::Instant;

use aelmdb_negentropy::{Initiator, Options, VectorStorage};
use serde_json::{Value, json};

use crate::events::{author, record, signed, unsigned_with};
use crate::programs::{Listening, Scratch};
use crate::pull::with_source;
use crate::wire::Client;

const REPEATS: usize = 15;

pub fn run(count: u64) {
    let scratch = with_source(count);
    let (relay, server) = (scratch.relay_in_memory("source"), scratch.serve("source"));
    // The client lacks one event in a thousand. It has those of the first author at 0, 4, 8...
    let events = Vec::from_iter(
        (0..count)
            .filter(|n| n % 1000 != 0)
            .map(|n| (n, record(&signed(n)))),
    );

    println!(
        "| First reply at {count} events | `aelmdb serve`, ms | nostr-sdk's relay in memory, ms | Ratio |"
    );
    println!("| --- | ---: | ---: | ---: |");
    let notes = json!({"authors": [author(0)], "kinds": [1]});
    for (name, filter, step) in [
        ("No filter", json!({}), 1),
        ("One author of four", json!({"authors": [author(0)]}), 4),
        ("That author and a kind", notes, 4),
    ] {
        let matches = events.iter().filter(|(n, _)| n % step == 0);
        let ours: VectorStorage = matches.map(|&(_, record)| record).collect();
        let [served, relayed] = [&server, &relay].map(|peer| median_wait(peer, &filter, &ours));
        assert_eq!(served.1, relayed.1);
        let (served, relayed) = (served.0, relayed.0);
        println!(
            "| {name} | {served:.2} | {relayed:.2} | {:.1} |",
            relayed / served
        );
    }
    drop((relay, server));
    by_size_of_store(count);
}

/// The second author has 1,000 events in each store, and the first all others.
fn by_size_of_store(count: u64) {
    println!("\n| Events in the store | First reply for an author of 1,000, ms | Start, s |");
    println!("| ---: | ---: | ---: |");
    for size in [count / 10, count, 10 * count] {
        let scratch = Scratch::new();
        let others = |n| unsigned_with(4 * n, "");
        let theirs = |n| unsigned_with(4 * n + 1, "");
        scratch.write("others", 0..size.saturating_sub(1000), others);
        let ours = scratch.write("theirs", 0..1000, theirs).split_off(1);
        scratch.aelmdb("import store others theirs");
        let start = Instant::now();
        let server = scratch.serve("store");
        let start = start.elapsed().as_secs_f64();
        let (wait, _) = median_wait(&server, &json!({"authors": [author(1)]}), &ours.into());
        println!("| {size} | {wait:.2} | {start:.2} |");
    }
}

/// In milliseconds, with the reply.
fn median_wait(peer: &Listening, filter: &Value, ours: &VectorStorage) -> (f64, Value) {
    let query = Initiator::new(Options::default())
        .unwrap()
        .initiate(ours)
        .unwrap();
    let open = json!(["NEG-OPEN", "n", filter, const_hex::encode(query)]);
    let (mut waits, mut reply) = (Vec::new(), Value::Null);
    for _ in 0..REPEATS {
        let mut client = Client::connect(&peer.url);
        let start = Instant::now();
        reply = client.ask(&open);
        waits.push(start.elapsed().as_secs_f64() * 1000.0);
        assert_eq!(reply[0], "NEG-MSG", "{reply}");
    }
    waits.sort_by(f64::total_cmp);
    (waits[REPEATS / 2], reply)
}
