//! The promises of `aelmdb-events` to a program, one to a module. The command's tests go further.

mod imports_are_all_or_none;
mod lean_only_for_hashes;
mod stores_converge;

use aelmdb_events::{ALL_TIMES, Event, Store};

fn json(number: u64, content: &str) -> String {
    format!(r#"{{"id":"{number:064x}","created_at":{number},"content":"{content}"}}"#)
}

fn fill(store: &Store, numbers: impl Iterator<Item = u64>, content: &str) {
    let add = |number| json(number, content);
    let mut lines = numbers.map(add);
    let added = store.in_bulk(|bulk| lines.try_for_each(|line| bulk.add(Event::from_json(&line)?)));
    added.unwrap();
}

fn exported(store: &Store) -> String {
    let mut lines = Vec::new();
    store.export(&ALL_TIMES, &mut lines).unwrap();
    String::from_utf8(lines).unwrap()
}
