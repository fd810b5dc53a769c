//! A record with its payload, and the rules that hold for every stored one.

use std::borrow::Cow;
use std::fmt;

use aelmdb_negentropy::Record;
use anyhow::{Context, Result, anyhow, ensure};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::console::excerpt;
use crate::record_text::{Hex, parse_record};

/// The longest payload that a store takes, from a file or from a peer.
pub const MAX_PAYLOAD: usize = 16 << 20;

/// A record and its payload: one line of JSON that names the record, or nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Event<'a> {
    pub record: Record,
    pub payload: &'a [u8],
}

#[derive(Deserialize)]
struct Members<'a> {
    #[serde(borrow)]
    id: Option<&'a RawValue>,
    #[serde(borrow)]
    created_at: Option<&'a RawValue>,
}

impl<'a> Event<'a> {
    pub fn bare(record: Record) -> Self {
        Self {
            record,
            payload: &[],
        }
    }

    /// Reads a JSON object on one line, which becomes the payload unless it [is bare](is_bare).
    pub fn from_json(text: &'a str) -> Result<Self> {
        let json = text.as_bytes();
        ensure!(json.len() <= MAX_PAYLOAD, too_long());
        ensure!(
            text.starts_with('{'),
            "expected a JSON object, found {}",
            excerpt(text)
        );
        let members: Members = serde_json::from_str(text).map_err(invalid_json)?;
        let id = members.id.context("the event has no \"id\"")?;
        let time = members
            .created_at
            .context("the event has no \"created_at\"")?;
        let record = parse_record(&unquoted(time), &unquoted(id))?;

        if is_bare(json) {
            return Ok(Self::bare(record));
        }
        Ok(Self {
            record,
            payload: json,
        })
    }

    /// Checks an event that did not come from [`Event::from_json`]: `export` must print it as
    /// one line that imports as the same record.
    pub fn validate(&self) -> Result<()> {
        if self.payload.is_empty() {
            return Ok(());
        }
        ensure!(
            memchr::memchr2(b'\n', b'\r', self.payload).is_none(),
            "its payload spans lines"
        );
        let named = utf8(self.payload)
            .and_then(Event::from_json)
            .context("its payload is not an event")?;
        ensure!(
            named.record == self.record,
            "its payload is that of another record"
        );
        Ok(())
    }

    /// Whether its payload is to replace the one that a store has for the same record.
    ///
    /// Any payload replaces a bare one. Otherwise it takes a signed event, so that neither an
    /// excerpt nor a forgery keeps the real event out, and nothing displaces that.
    pub fn completes(&self, stored: &[u8]) -> bool {
        if is_bare(self.payload) || self.payload == stored {
            return false;
        }
        is_bare(stored) || is_signed_instead(self.payload, stored)
    }
}

/// Whether a valid payload says no more than its record does: it is empty, or has no member but
/// `id` and `created_at`. Release 1 stored most spellings of the latter.
pub fn is_bare(payload: &[u8]) -> bool {
    // Neither member can hold a comma, so a second one means a third member.
    memchr::memchr_iter(b',', payload).nth(1).is_none()
}

#[cfg(feature = "nostr")]
fn is_signed_instead(new: &[u8], stored: &[u8]) -> bool {
    use crate::nostr::{is_signed, verify};

    // Mostly the two are one event in two spellings, which is quicker to see than a signature.
    let value = |json| serde_json::from_slice::<serde_json::Value>(json).ok();
    let is_respelled = is_signed(stored) && value(new) == value(stored);
    !is_respelled && verify(stored).is_err() && verify(new).is_ok()
}

#[cfg(not(feature = "nostr"))]
fn is_signed_instead(_new: &[u8], _stored: &[u8]) -> bool {
    false
}

/// How a record without payload is exported.
pub struct BareJson(pub Record);

impl fmt::Display for BareJson {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (id, time) = (Hex(self.0.id()), self.0.timestamp());
        write!(f, r#"{{"id":"{id}","created_at":{time}}}"#)
    }
}

fn unquoted(value: &RawValue) -> Cow<'_, str> {
    let raw = value.get();
    match raw.strip_prefix('"').and_then(|s| s.strip_suffix('"')) {
        Some(escaped) if escaped.contains('\\') => {
            serde_json::from_str(raw).map_or(escaped.into(), Cow::Owned)
        }
        Some(plain) => plain.into(),
        None => raw.into(),
    }
}

pub fn too_long() -> anyhow::Error {
    anyhow!("longer than the limit of {} MiB", MAX_PAYLOAD >> 20)
}

pub fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|error| {
        anyhow!(
            "invalid Unicode at byte {}; save the file as UTF-8",
            error.valid_up_to() + 1
        )
    })
}

/// The parser sees one line at a time, so the line number in its message would mislead.
pub fn invalid_json(error: serde_json::Error) -> anyhow::Error {
    let message = error.to_string().replace(" at line 1 column", " at column");
    anyhow!("invalid JSON: {message}")
}
