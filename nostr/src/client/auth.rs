//! The event with which NIP-42 proves who we are.

use std::error::Error;
use std::time::SystemTime;

use aelmdb_negentropy::Id;

use crate::canonical::Text;
use crate::signed::{Signed, Verified, to_json};
use crate::signer::{Draft, Signer};

const AUTH_KIND: u64 = 22242;

/// The `AUTH` message that answers a challenge, and the id of its event.
pub fn answer<'a>(
    signer: &dyn Signer,
    url: &'a str,
    challenge: &'a str,
) -> Result<(String, Id), Box<dyn Error + Send + Sync>> {
    let tag = |name: &'a str, value: &'a str| vec![Text(name.into()), Text(value.into())];
    let json = signer.sign(&to_json(&Draft {
        created_at: unix_time(),
        kind: AUTH_KIND,
        tags: vec![tag("relay", url), tag("challenge", challenge)],
        content: Text("".into()),
    }))?;
    let event = Verified::new(&Signed::parse(json.trim().as_bytes())?)?;
    Ok((format!(r#"["AUTH",{}]"#, event.json()), *event.id()))
}

pub fn unix_time() -> u64 {
    let since_epoch = SystemTime::UNIX_EPOCH.elapsed();
    since_epoch.unwrap_or_default().as_secs()
}
