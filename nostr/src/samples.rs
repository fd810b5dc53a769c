//! A small store for unit tests.

use std::path::Path;

use aelmdb_events::{Access, Event, Result, Store};

use crate::signed::{Decoded, LowerHex, Text, to_json};

/// Its events have the right ids, and zeros for signatures.
pub fn store_of_three(dir: &Path) -> Result<Store> {
    let store = Store::open(dir, Access::Create)?;
    for created_at in 0..3 {
        let mut event = Decoded {
            id: LowerHex([0; 32]),
            pubkey: LowerHex([0; 32]),
            created_at,
            kind: 1,
            tags: Vec::new(),
            content: Text("".into()),
            sig: LowerHex([0; 64]),
        };
        event.id.0 = event.hash();
        store.add(&[Event::from_json(&to_json(&event))?])?;
    }
    Ok(store)
}
