//! How long a client waits for the answer to `NEG-OPEN`.

use std::time::Instant;

use aelmdb_negentropy::{Initiator, Options, VectorStorage};
use serde_json::{Value, json};

use crate::events::{author, record, signed};
use crate::programs::Listening;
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
    for (name, filter, step) in [
        ("No filter", json!({}), 1),
        ("One author of four", json!({"authors": [author(0)]}), 4),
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
