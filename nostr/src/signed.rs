//! Signed events as NIP-01 defines them, and the check of their id and signature.

use std::borrow::Cow;
use std::sync::Arc;

use aelmdb_events::text::{invalid_json, utf8};
use aelmdb_events::{Event, MAX_PAYLOAD, Store, Verifier};
use aelmdb_negentropy::{Id, Record};
use secp256k1::{XOnlyPublicKey, schnorr};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use crate::error::{Error, Result, require};

/// Checks that a payload is a Nostr event whose id is its hash and whose author signed that id.
///
/// With it, a signed event replaces an excerpt or a forgery that a store has under the same id. The
/// [`Client`](crate::Client) and the [`Server`](crate::Server) apply it themselves. Give it to
/// [`Store::with_verifier`] for events that come another way.
#[derive(Clone, Copy, Debug, Default)]
pub struct Signatures;

impl Verifier for Signatures {
    fn verify(&self, payload: &[u8]) -> aelmdb_events::Result<()> {
        verify(payload).map_err(|error| aelmdb_events::Error::Invalid(error.to_string()))
    }

    fn supersedes(&self, new: &[u8], stored: &[u8]) -> bool {
        // Mostly the two are one event in two spellings, which is quicker to see than a signature.
        let value = |json| serde_json::from_slice::<serde_json::Value>(json).ok();
        let is_respelled = is_signed(stored) && value(new) == value(stored);
        !is_respelled && verify(stored).is_err() && verify(new).is_ok()
    }
}

/// A handle to the same store, in which nothing keeps a signed event out.
pub fn preferring_signed(store: &Store) -> Store {
    store.with_verifier(Arc::new(Signatures))
}

fn verify(json: &[u8]) -> Result<()> {
    Signed::parse(json)?.verify().map(drop)
}

/// Whether `json` has the form of a signed event, which is a hundred times quicker to tell.
pub fn is_signed(json: &[u8]) -> bool {
    Signed::parse(json).is_ok()
}

/// Whether `json` is a signed event whose id is its hash. Only the signature is left unchecked.
pub fn is_intact(json: &[u8]) -> bool {
    Signed::parse(json).is_ok_and(|event| event.decode().is_ok())
}

/// Bytes that JSON holds as lower-case hex, the only spelling that NIP-01 allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LowerHex<const N: usize>(pub [u8; N]);

/// An object with all the members of a signed event. Nothing has been verified, and the tags
/// and the content are not decoded, since a scan seldom needs them.
#[derive(Deserialize)]
pub struct Signed<'a> {
    pub id: LowerHex<32>,
    pub pubkey: LowerHex<32>,
    pub created_at: u64,
    pub kind: u64,
    #[serde(borrow)]
    tags: &'a RawValue,
    #[serde(borrow)]
    content: &'a RawValue,
    sig: LowerHex<64>,
}

/// A decoded event. As JSON it is one line that holds nothing but what was signed.
#[derive(Serialize)]
pub struct Decoded<'a> {
    pub id: LowerHex<32>,
    pub pubkey: LowerHex<32>,
    pub created_at: u64,
    pub kind: u64,
    pub tags: Vec<Vec<Text<'a>>>,
    pub content: Text<'a>,
    pub sig: LowerHex<64>,
}

/// A JSON string, copied only if it has escapes.
#[derive(Deserialize, Serialize)]
pub struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

impl<'a> Signed<'a> {
    pub fn parse(json: &'a [u8]) -> Result<Self> {
        let text = utf8(json).map_err(Error::invalid)?;
        // Serde would also take the members as an array.
        require(text.starts_with('{'), "not a signed event")?;
        let event: Self = serde_json::from_str(text).map_err(|error| {
            Error::Invalid(format!("not a signed event: {}", invalid_json(error)))
        })?;
        require(
            event.tags.get().starts_with('[') && event.content.get().starts_with('"'),
            "not a signed event: its tags must be a list and its content a string",
        )?;
        Ok(event)
    }

    pub fn tags(&self) -> Result<Vec<Vec<Text<'a>>>> {
        serde_json::from_str(self.tags.get())
            .map_err(|_| Error::invalid("the event's tags are not lists of strings"))
    }

    /// Fails unless the id is the hash of the event.
    fn decode(&self) -> Result<Decoded<'a>> {
        let content = serde_json::from_str(self.content.get());
        let event = Decoded {
            id: self.id,
            pubkey: self.pubkey,
            created_at: self.created_at,
            kind: self.kind,
            tags: self.tags()?,
            content: content.map_err(|_| Error::invalid("the event's content is not Unicode"))?,
            sig: self.sig,
        };
        require(
            event.hash() == self.id.0,
            "the event's id is not the hash of its content",
        )?;
        Ok(event)
    }

    pub fn verify(&self) -> Result<Decoded<'a>> {
        let event = self.decode()?;
        let signature = schnorr::Signature::from_byte_array(self.sig.0);
        let is_authentic = XOnlyPublicKey::from_byte_array(self.pubkey.0)
            .is_ok_and(|author| signature.verify(&self.id.0, &author).is_ok());
        require(is_authentic, "the event's signature is wrong")?;
        Ok(event)
    }
}

/// A verified event, ready for the store.
pub struct Verified {
    record: Record,
    json: String,
}

impl Verified {
    /// Members that the signature doesn't cover are dropped, since anyone may have added them.
    pub fn new(event: &Signed) -> Result<Self> {
        let json = to_json(&event.verify()?);
        require(json.len() <= MAX_PAYLOAD, "the event is too long")?;
        let record = Record::new(event.created_at, event.id.0).map_err(Error::invalid)?;
        Ok(Self { record, json })
    }

    pub fn id(&self) -> &Id {
        self.record.id()
    }

    pub fn event(&self) -> Event<'_> {
        Event::from_json(&self.json).expect("it is one line with a valid record and length")
    }
}

impl Decoded<'_> {
    /// What the id must be. NIP-01 would leave rare control characters unescaped, but Nostr's
    /// libraries all escape them as `serde_json` does, and refuse the other form.
    pub fn hash(&self) -> Id {
        let (time, kind) = (self.created_at, self.kind);
        let signed = (0, self.pubkey, time, kind, &self.tags, &self.content);
        Sha256::digest(to_json(&signed)).into()
    }
}

/// Compact JSON of a value that has no map with keys other than strings.
pub fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("only a map's keys can fail to serialise")
}

impl<const N: usize> Serialize for LowerHex<N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(const_hex::Buffer::<N>::new().format(&self.0))
    }
}

impl<'de, const N: usize> Deserialize<'de> for LowerHex<N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Text(text) = Text::deserialize(deserializer)?;
        let bytes = const_hex::decode_to_array(&*text).ok();
        bytes
            .filter(|bytes| *const_hex::Buffer::<N>::new().format(bytes) == *text)
            .map(Self)
            .ok_or_else(|| {
                D::Error::custom(format_args!("expected {} lower-case hex digits", 2 * N))
            })
    }
}
