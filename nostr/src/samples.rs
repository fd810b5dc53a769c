//! A small store for unit tests.

use std::path::Path;

use aelmdb_events::{Access, Event, Result, Store};

use crate::signer::{SecretKey, Signer};

pub fn store_of_three(dir: &Path) -> Result<Store> {
    let store = Store::open(dir, Access::Create)?;
    let key: SecretKey = "01".repeat(32).parse().unwrap();
    for time in 0..3 {
        let draft = format!(r#"{{"created_at":{time},"kind":1,"tags":[],"content":""}}"#);
        store.add(&[Event::from_json(&key.sign(&draft).unwrap())?])?;
    }
    Ok(store)
}
