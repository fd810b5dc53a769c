//! `import --verify` holds a few large events at a time, and builds nothing of their tags.

#![cfg(target_os = "linux")]

use sha2::{Digest, Sha256};

use super::events::{author, sign};
use crate::support::{Sandbox, lines};

const MEBIBYTES: usize = 3;

/// With so many tags that a JSON value of it would slow the test down.
fn event(n: u64, tags: &str, content: &str) -> String {
    let author = author(n);
    let id = Sha256::digest(format!(r#"[0,"{author}",{n},1,{tags},"{content}"]"#));
    let named = serde_json::json!({"id": const_hex::encode(id), "created_at": n});
    let rest = format!(r#"{{"pubkey":"{author}","kind":1,"tags":{tags},"content":"{content}","#);
    rest + &sign(n, named).to_string()[1..]
}

#[test]
fn the_heap_has_room_for_a_few_events_only() {
    let tags = format!("[{}[]]", r#"["a"],"#.repeat((MEBIBYTES << 20) / 6));
    let content = "x".repeat(MEBIBYTES << 20);
    let sandbox = Sandbox::new();
    // The limit also counts a stack for each thread, and the sorters' buffers.
    let cores = std::thread::available_parallelism().unwrap().get();
    let limit = (4 * MEBIBYTES + 36 + 3 * cores) << 10;
    let tagged = event(0, &tags, "");
    let id = &tagged[tagged.find(r#""id":"#).unwrap() + 6..][..64];
    let table = format!("id\tcreated_at\tevent\n{id}\t0\t{tagged}\n");
    let many = lines(0..24, |n| event(n, "[]", &content));
    for (name, count, input) in [("tags", 1, tagged), ("table", 1, table), ("many", 24, many)] {
        sandbox.write("events", input);
        let import = format!("ulimit -d {limit}; aelmdb import {name} events --verify --json");
        assert_eq!(sandbox.run(&import).json()["added"], count);
    }
}
