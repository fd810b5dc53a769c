//! Signed events as NIP-01 defines them, and the check of their id and signature.

use std::borrow::Cow;
use std::sync::Arc;

use aelmdb_events::text::{Hex, invalid_json, utf8};
use aelmdb_events::{Event, MAX_PAYLOAD, Store, Verifier};
use aelmdb_negentropy::{Id, Record};
use secp256k1::{XOnlyPublicKey, schnorr};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use crate::canonical::{self, Delete, Text};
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
        let is_respelled = Signed::parse(stored).is_ok_and(|old| {
            let is_alike = |new: Signed| (new.id, new.sig) == (old.id, old.sig);
            Signed::parse(new).is_ok_and(is_alike) && old.check_id().is_ok()
        });
        !is_respelled && verify(stored).is_err() && verify(new).is_ok()
    }
}

/// A handle to the same store, in which nothing keeps a signed event out.
pub fn preferring_signed(store: &Store) -> Store {
    store.with_verifier(Arc::new(Signatures))
}

fn verify(json: &[u8]) -> Result<()> {
    Signed::parse(json)?.verify()
}

/// Whether `json` is a signed event whose id is its hash. Only the signature is left unchecked.
pub fn is_intact(json: &[u8]) -> bool {
    Signed::parse(json).is_ok_and(|event| event.check_id().is_ok())
}

/// Bytes that JSON holds as lower-case hex, the only spelling that NIP-01 allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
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
    pub sig: LowerHex<64>,
}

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

    /// The name of each tag, and its first value if it has one.
    pub fn tags(&self) -> impl Iterator<Item = (Cow<'a, str>, Option<Cow<'a, str>>)> {
        canonical::tags(self.tags.get())
    }

    /// What the id must be, in one of its two spellings.
    pub fn hash(&self, delete: Delete) -> Result<Id> {
        let mut hasher = Sha256::new();
        let start = to_json(&(0, self.pubkey, self.created_at, self.kind));
        hasher.update(start.trim_end_matches(']'));
        self.write_body([",", ",", "]"], delete, |part| hasher.update(part))?;
        Ok(hasher.finalize().into())
    }

    /// Fails unless the id is the hash of the event.
    pub fn check_id(&self) -> Result<()> {
        require(
            self.hash(Delete::Raw)? == self.id.0 || self.hash(Delete::Escaped)? == self.id.0,
            "the event's id is not the hash of its content",
        )
    }

    pub fn verify(&self) -> Result<()> {
        self.check_id()?;
        let signature = schnorr::Signature::from_byte_array(self.sig.0);
        let is_authentic = XOnlyPublicKey::from_byte_array(self.pubkey.0)
            .is_ok_and(|author| signature.verify(&self.id.0, &author).is_ok());
        require(is_authentic, "the event's signature is wrong")
    }

    /// One line that holds nothing but what was signed.
    pub fn to_line(&self) -> Result<String> {
        let (id, pubkey, time, kind) = (&self.id.0, &self.pubkey.0, self.created_at, self.kind);
        let mut line =
            String::with_capacity(self.tags.get().len() + self.content.get().len() + 384);
        let start = format!(
            r#"{{"id":"{}","pubkey":"{}","created_at":{time},"kind":{kind},"tags":"#,
            Hex(id),
            Hex(pubkey)
        );
        let end = format!(r#","sig":{}}}"#, to_json(&self.sig));
        self.write_body([&start, r#","content":"#, &end], Delete::Raw, |part| {
            line += part;
        })?;
        Ok(line)
    }

    /// Writes the tags and the content, with these texts around them.
    fn write_body(
        &self,
        [before, between, after]: [&str; 3],
        delete: Delete,
        mut write: impl FnMut(&str),
    ) -> Result<()> {
        write(before);
        canonical::write_tags(self.tags.get(), delete, &mut write)
            .ok_or_else(|| Error::invalid("the event's tags are not lists of strings"))?;
        write(between);
        canonical::write_string(self.content.get(), delete, &mut write)
            .ok_or_else(|| Error::invalid("the event's content is not Unicode"))?;
        write(after);
        Ok(())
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
        event.verify()?;
        let json = event.to_line()?;
        require(json.len() <= MAX_PAYLOAD, "the event is too long")?;
        let record = Record::new(event.created_at, event.id.0).map_err(Error::invalid)?;
        Ok(Self { record, json })
    }

    pub fn id(&self) -> &Id {
        self.record.id()
    }

    pub fn json(&self) -> &str {
        &self.json
    }

    pub fn event(&self) -> Event<'_> {
        Event::from_json(&self.json).expect("it is one line with a valid record and length")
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
