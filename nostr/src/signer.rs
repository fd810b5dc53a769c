//! Who signs the event with which NIP-42 proves who we are.

use std::str::FromStr;
use std::{error, fmt};

use aelmdb_events::text::Hex;
use secp256k1::{Keypair, schnorr};
use serde::{Deserialize, Serialize};

use crate::canonical::{Delete, Text};
use crate::error::{Error, Result};
use crate::signed::Signed;

/// Signs the answer to a relay's NIP-42 challenge. The client asks for nothing else.
///
/// Implement it for a key that is kept elsewhere, such as behind NIP-46.
pub trait Signer: Send + Sync {
    /// Takes a JSON object of `created_at`, `kind`, `tags` and `content`, as NIP-46's `sign_event`
    /// does, and returns the signed event as JSON. After an error the client goes on without
    /// authentication.
    fn sign(&self, draft: &str) -> Result<String, Box<dyn error::Error + Send + Sync>>;
}

/// A [`Signer`] that holds its key, parsed from 64 hex digits or from `nsec1...`.
///
/// Neither an error nor `Debug` shows the secret.
#[derive(Clone)]
pub struct SecretKey(Keypair);

/// An event that is yet to be signed.
#[derive(Deserialize, Serialize)]
pub struct Draft<'a> {
    pub created_at: u64,
    pub kind: u64,
    #[serde(borrow)]
    pub tags: Vec<Vec<Text<'a>>>,
    #[serde(borrow)]
    pub content: Text<'a>,
}

impl SecretKey {
    fn parse(text: &str) -> Option<Self> {
        let text = text.trim_start_matches('\u{feff}').trim();
        let secret = match bech32::decode(text) {
            Ok((kind, bytes)) if kind.to_lowercase() == "nsec" => bytes.try_into().ok()?,
            _ => const_hex::decode_to_array(text).ok()?,
        };
        Keypair::from_secret_bytes(secret).ok().map(Self)
    }

    fn public_key(&self) -> [u8; 32] {
        self.0.x_only_public_key().0.to_byte_array()
    }
}

impl FromStr for SecretKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text).ok_or_else(|| Error::invalid("expected 64 hex digits or nsec1..."))
    }
}

impl Signer for SecretKey {
    fn sign(&self, draft: &str) -> Result<String, Box<dyn error::Error + Send + Sync>> {
        let draft: Draft = serde_json::from_str(draft)?;
        let mut unsigned = serde_json::to_value(draft)?;
        unsigned["pubkey"] = const_hex::encode(self.public_key()).into();
        (unsigned["id"], unsigned["sig"]) = ("0".repeat(64).into(), "0".repeat(128).into());
        let unsigned = unsigned.to_string();
        let mut event = Signed::parse(unsigned.as_bytes())?;
        event.id.0 = event.hash(Delete::Raw)?;
        event.sig.0 = schnorr::sign_no_aux_rand(&event.id.0, &self.0).to_byte_array();
        Ok(event.to_line()?)
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "SecretKey(of {})", Hex(&self.public_key()))
    }
}
