//! Many clients reconcile with one server, while a client and another process write to its store.

use std::collections::BTreeSet;
use std::sync::Barrier;
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use aelmdb_negentropy::VectorStorage;
use serde_json::{Value, json};

use crate::events::{ids, record, signed, unsigned_with};
use crate::programs::{Listening, Scratch};
use crate::wire::Client;

const CLIENTS: usize = 200;
const DURATION: Duration = Duration::from_secs(10);

/// Each client lacks so many events, spread evenly, and all that are written meanwhile.
const MISSING: u64 = 100;

/// The writers add so many events at a time, and pause in between.
const BATCH: u64 = 5;
const PAUSE: Duration = Duration::from_millis(100);

/// The server does not verify what is stored, so the first events are spared their signatures.
fn stored(n: u64) -> Value {
    unsigned_with(n, &n.to_string())
}

pub fn run(count: u64) {
    let scratch = Scratch::new();
    let records = scratch.write("events", 0..count, stored);
    scratch.aelmdb("import store events");
    let gap = count / MISSING;
    let missing = ids(&Vec::from_iter(
        (0..count).step_by(gap as usize).map(stored),
    ));
    let kept = (0..).zip(records).filter(|(n, _)| n % gap != 0);
    let theirs: VectorStorage = kept.map(|(_, record)| record).collect();

    let start = Instant::now();
    let server = scratch.serve("store");
    let (start_up, at_rest) = (start.elapsed().as_secs_f64(), server.private_mebibytes());

    let (all_connected, mut peak) = (Barrier::new(CLIENTS), at_rest);
    let start = Instant::now();
    let (reconciliations, written) = thread::scope(|scope| {
        let sync = || keep_syncing(&server, &all_connected, &theirs, &missing);
        let clients = Vec::from_iter((0..CLIENTS).map(|_| scope.spawn(sync)));
        let writer = scope.spawn(|| keep_writing(&scratch, &server, count));
        while !clients.iter().all(ScopedJoinHandle::is_finished) {
            peak = peak.max(server.private_mebibytes());
            thread::sleep(Duration::from_millis(10));
        }
        let done: u32 = clients
            .into_iter()
            .map(|client| client.join().unwrap())
            .sum();
        (
            f64::from(done) / start.elapsed().as_secs_f64(),
            writer.join().unwrap(),
        )
    });

    let found = Client::connect(&server.url).reconcile(&json!({}), &theirs);
    assert_eq!(found, [BTreeSet::new(), &missing | &written]);
    // At full size this has more matches than a connection may hold, so the range must be split.
    let notes = scratch.aelmdb(&format!(
        r#"sync store {} -n --filter {{"kinds":[1]}}"#,
        server.url
    ));
    assert_eq!(
        [&notes["pulled"], &notes["unsigned"], &notes["pushed"]],
        [0, 0, 0]
    );
    scratch.aelmdb("check store");
    println!(
        "| Events | Clients | Events written meanwhile | Reconciliations a second | Start, s \
         | Heap at rest, MiB | Peak heap, MiB |\n| ---: | ---: | ---: | ---: | ---: | ---: | ---: |"
    );
    let written = written.len();
    println!(
        "| {count} | {CLIENTS} | {written} | {reconciliations:.0} | {start_up:.2} | {at_rest:.1} | {peak:.1} |"
    );
}

/// Fetches what is missing the first time. Returns how many reconciliations it finished.
fn keep_syncing(
    server: &Listening,
    all_connected: &Barrier,
    ours: &VectorStorage,
    missing: &BTreeSet<String>,
) -> u32 {
    let mut client = Client::connect(&server.url);
    all_connected.wait();
    let (start, mut done, mut seen) = (Instant::now(), 0, missing.clone());
    while start.elapsed() < DURATION {
        let [have, need] = client.reconcile(&json!({}), ours);
        assert!(have.is_empty() && need.is_superset(&seen));
        if done == 0 {
            assert_eq!(ids(&client.request(&[json!({"ids": need})])), need);
        }
        (done, seen) = (done + 1, need);
    }
    done
}

/// Takes turns between `EVENT` and `aelmdb import`. Returns the ids that it wrote.
fn keep_writing(scratch: &Scratch, server: &Listening, mut next: u64) -> BTreeSet<String> {
    let (mut client, start, mut written) =
        (Client::connect(&server.url), Instant::now(), Vec::new());
    while start.elapsed() < DURATION {
        let events = Vec::from_iter((next..next + BATCH).map(signed));
        for event in &events {
            client.send(json!(["EVENT", event]));
        }
        for event in &events {
            assert_eq!(client.receive(), json!(["OK", event["id"], true, ""]));
        }
        written.extend(events.iter().map(record));
        thread::sleep(PAUSE);
        written.extend(scratch.write("more", next + BATCH..next + 2 * BATCH, signed));
        scratch.aelmdb("import store more");
        thread::sleep(PAUSE);
        next += 2 * BATCH;
    }
    written
        .iter()
        .map(|record| const_hex::encode(record.id()))
        .collect()
}
