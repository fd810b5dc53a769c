//! Copying all events of a relay into an empty store.

use std::time::Instant;

use crate::events::signed;
use crate::programs::{Listening, Scratch};

/// From nostr-sdk's relay, which takes 50,000 events in one reconciliation.
pub fn over_the_cap(count: u64) {
    let scratch = with_source(count);
    let relay = scratch.relay("events");
    let seconds = pull(&scratch, &relay, "copy");
    println!(
        "| Events pulled by one command | Seconds | Events a second |\n| ---: | ---: | ---: |"
    );
    println!("| {count} | {seconds:.1} | {:.0} |", count as f64 / seconds);
}

/// nostr-sdk's client has to start again and again with its own relay, so both also pull from ours.
pub fn beside_nostr_sdk(count: u64) {
    let scratch = with_source(count);
    let (relay, server) = (scratch.relay_in_memory("source"), scratch.serve("source"));
    println!("| {count} events from | Client | Passes | Seconds | Ratio to `aelmdb sync` |");
    println!("| --- | --- | ---: | ---: | ---: |");
    let storing = ("nostr-sdk, into LMDB through Python", "");
    let discarding = ("nostr-sdk, storing nothing", " --store-nothing");
    for (copy, name, source, clients) in [
        ("a", "nostr-sdk's relay", &relay, &[storing][..]),
        ("b", "`aelmdb serve`", &server, &[storing, discarding]),
    ] {
        let ours = pull(&scratch, source, copy);
        println!("| {name} | `aelmdb sync` | 1 | {ours:.2} | 1.0 |");
        let (_, port) = source.url.rsplit_once(':').unwrap();
        for (client, option) in clients {
            let printed = scratch.python("timed_pull.py", &format!("{port} {count}{option}"));
            let (seconds, passes) = printed.trim().split_once(' ').unwrap();
            let seconds: f64 = seconds.parse().unwrap();
            println!(
                "| {name} | {client} | {passes} | {seconds:.2} | {:.1} |",
                seconds / ours
            );
        }
    }
}

/// Has the file `events`, and the store `source` of them.
pub fn with_source(count: u64) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("events", 0..count, signed);
    assert_eq!(scratch.aelmdb("import source events")["records"], count);
    scratch
}

/// The seconds from the command's start to its end.
fn pull(scratch: &Scratch, from: &Listening, copy: &str) -> f64 {
    let start = Instant::now();
    scratch.aelmdb(&format!(
        "sync {copy} {} --direction pull --timeout 300",
        from.url
    ));
    let seconds = start.elapsed().as_secs_f64();
    let fingerprint = |store| scratch.aelmdb(&format!("stat {store}"))["fingerprint"].take();
    assert!(fingerprint(copy).is_string() && fingerprint(copy) == fingerprint("source"));
    scratch.aelmdb(&format!("check {copy}"));
    seconds
}
