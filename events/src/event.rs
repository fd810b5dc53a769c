//! A record with its payload, and the rules that hold for every stored one.

use std::borrow::Cow;
use std::io::{self, Write};

use aelmdb_negentropy::Record;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::error::{Context, Error, Result, ensure, invalid};
use crate::text::{Hex, excerpt, invalid_json, parse_record, utf8};
use crate::usual_json;

/// The longest payload that a store takes, from a file or from a peer.
pub const MAX_PAYLOAD: usize = 16 << 20;

/// A record and its payload: one line of JSON that names the record, or nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Event<'a> {
    pub(crate) record: Record,
    pub(crate) payload: &'a [u8],
}

/// Tells genuine payloads from others, as by their signatures.
pub trait Verifier: Send + Sync {
    /// Fails, with [`Error::Invalid`] and the reason, unless the payload is genuine.
    fn verify(&self, payload: &[u8]) -> Result<()>;

    /// Whether `new` is to replace the different payload that a store has for the same record.
    fn supersedes(&self, new: &[u8], stored: &[u8]) -> bool {
        self.verify(stored).is_err() && self.verify(new).is_ok()
    }
}

impl std::fmt::Debug for dyn Verifier {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Verifier")
    }
}

#[derive(Deserialize)]
struct Members<'a> {
    #[serde(borrow)]
    id: Option<&'a RawValue>,
    #[serde(borrow)]
    created_at: Option<&'a RawValue>,
}

impl<'a> Event<'a> {
    /// One without a payload.
    pub fn bare(record: Record) -> Self {
        Self {
            record,
            payload: &[],
        }
    }

    /// Reads a JSON object on one line, with an `id` of 64 hex digits and a `created_at`. If it has
    /// other members, it becomes the payload.
    pub fn from_json(text: &'a str) -> Result<Self> {
        let json = text.as_bytes();
        if json.len() > MAX_PAYLOAD {
            return Err(too_long());
        }
        let record = usual_json::record(json).map_or_else(|| parse(text), Ok)?;
        let payload = if is_bare(json) { &[] } else { json };
        Ok(Self { record, payload })
    }

    /// Its timestamp and id.
    pub fn record(&self) -> Record {
        self.record
    }

    /// Its JSON, or nothing.
    pub fn payload(&self) -> &'a [u8] {
        self.payload
    }

    /// Whether the payload says no more than the record does.
    pub fn is_bare(&self) -> bool {
        is_bare(self.payload)
    }

    /// Writes it as a line that imports as the same event.
    pub fn write_line(&self, output: &mut impl Write) -> io::Result<()> {
        if self.payload.is_empty() {
            let (id, time) = (Hex(self.record.id()), self.record.timestamp());
            return writeln!(output, r#"{{"id":"{id}","created_at":{time}}}"#);
        }
        output.write_all(self.payload)?;
        output.write_all(b"\n")
    }

    /// Checks an event that did not come from [`Event::from_json`]: `export` must print it as
    /// one line that imports as the same record.
    pub(crate) fn validate(&self) -> Result<()> {
        let payload = self.payload;
        let is_usual =
            || payload.len() <= MAX_PAYLOAD && usual_json::record(payload) == Some(self.record);
        if payload.is_empty() || is_usual() && (payload.is_ascii() || utf8(payload).is_ok()) {
            return Ok(());
        }
        ensure!(is_one_line(self.payload), "its payload spans lines");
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
    /// Any payload replaces a bare one. Otherwise it takes a genuine one, so that neither an
    /// excerpt nor a forgery keeps the real event out, and nothing displaces that.
    pub fn completes(&self, stored: &[u8], verifier: Option<&dyn Verifier>) -> bool {
        if is_bare(self.payload) || self.payload == stored {
            return false;
        }
        is_bare(stored) || verifier.is_some_and(|judge| judge.supersedes(self.payload, stored))
    }

    pub(crate) fn verify(&self, verifier: &dyn Verifier) -> Result<()> {
        ensure!(
            !self.payload.is_empty(),
            "the record has no signed event to verify"
        );
        verifier.verify(self.payload)
    }
}

/// The record that an event names, however its JSON is written.
pub(crate) fn parse(text: &str) -> Result<Record> {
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
    ensure!(
        is_bare(text.as_bytes()) || is_one_line(text.as_bytes()),
        "the event spans lines"
    );
    Ok(record)
}

fn is_one_line(json: &[u8]) -> bool {
    memchr::memchr2(b'\n', b'\r', json).is_none()
}

/// Whether a valid payload says no more than its record does: it is empty, or has no member but
/// `id` and `created_at`. Older stores hold payloads of the latter kind.
fn is_bare(payload: &[u8]) -> bool {
    // Neither member can hold a comma, so a second one means a third member.
    memchr::memchr_iter(b',', payload).nth(1).is_none()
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

pub fn too_long() -> Error {
    invalid!("longer than the limit of {} MiB", MAX_PAYLOAD >> 20)
}
