//! The secret key, and the event with which NIP-42 proves that we hold it.

use std::env;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use secp256k1::{Keypair, schnorr};

use crate::nostr::signed::{Decoded, LowerHex, Text};

const VARIABLE: &str = "AELMDB_NOSTR_KEY";
const AUTH_KIND: u64 = 22242;

pub const HOW_TO_AUTHENTICATE: &str = "give a secret key with --key-file or in AELMDB_NOSTR_KEY";

/// No error of this type quotes what may be a key.
pub struct Key(Keypair);

impl Key {
    /// The key in `file`, or else that in the environment, if any.
    pub fn find(file: Option<&Path>) -> Result<Option<Self>> {
        let (source, text) = match (file, env::var_os(VARIABLE)) {
            (Some(path), _) => (path.display().to_string(), read(path)?),
            (None, Some(text)) if !text.is_empty() => {
                (VARIABLE.into(), text.to_string_lossy().into())
            }
            (None, _) => return Ok(None),
        };
        let key = Self::parse(&text).with_context(|| {
            format!("{source} does not hold a secret key: expected 64 hex digits or nsec1...")
        })?;
        Ok(Some(key))
    }

    fn parse(text: &str) -> Option<Self> {
        let text = text.trim_start_matches('\u{feff}').trim();
        let secret = match bech32::decode(text) {
            Ok((kind, bytes)) if kind.to_lowercase() == "nsec" => bytes.try_into().ok()?,
            _ => const_hex::decode_to_array(text).ok()?,
        };
        Keypair::from_secret_bytes(secret).ok().map(Self)
    }

    pub fn answer<'a>(&self, url: &'a str, challenge: &'a str) -> Decoded<'a> {
        let tag = |name: &'a str, value: &'a str| vec![Text(name.into()), Text(value.into())];
        let mut event = Decoded {
            id: LowerHex([0; 32]),
            pubkey: LowerHex(self.0.x_only_public_key().0.to_byte_array()),
            created_at: unix_time(),
            kind: AUTH_KIND,
            tags: vec![tag("relay", url), tag("challenge", challenge)],
            content: Text("".into()),
            sig: LowerHex([0; 64]),
        };
        event.id.0 = event.hash();
        event.sig.0 = schnorr::sign_no_aux_rand(&event.id.0, &self.0).to_byte_array();
        event
    }
}

pub fn unix_time() -> u64 {
    let since_epoch = SystemTime::UNIX_EPOCH.elapsed();
    since_epoch.unwrap_or_default().as_secs()
}

fn read(path: &Path) -> Result<String> {
    let name = path.to_string_lossy();
    ensure!(
        path.exists() || !(name.starts_with("nsec1") || Key::parse(&name).is_some()),
        "--key-file takes the name of a file, never the key itself: others can see arguments"
    );
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(1024).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {name}"))?;
    Ok(String::from_utf8_lossy(&bytes).into())
}
