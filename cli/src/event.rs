//! A record with its payload, and the rules that hold for every stored one.

use std::borrow::Cow;
use std::fmt;

use aelmdb_negentropy::{Id, Record};
use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;
use serde_json::value::RawValue;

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

    /// Reads a JSON object on one line, which becomes the payload.
    pub fn from_json(json: &'a [u8]) -> Result<Self> {
        ensure!(json.len() <= MAX_PAYLOAD, too_long());
        let text = utf8(json)?;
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

        // What `export` prints for a bare record is read back as one, so that it can still gain a payload.
        if json.len() <= BareJson::MAX_LEN && text == BareJson(record).to_string() {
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
            !self.payload.contains(&b'\n') && !self.payload.contains(&b'\r'),
            "its payload spans lines"
        );
        let named = Event::from_json(self.payload).context("its payload is not an event")?;
        ensure!(
            named.record == self.record,
            "its payload is that of another record"
        );
        Ok(())
    }
}

/// How a record without payload is exported.
pub struct BareJson(pub Record);

impl BareJson {
    const MAX_LEN: usize = r#"{"id":"","created_at":}"#.len() + 64 + 20;
}

impl fmt::Display for BareJson {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (id, time) = (Hex(self.0.id()), self.0.timestamp());
        write!(f, r#"{{"id":"{id}","created_at":{time}}}"#)
    }
}

/// An id as it is printed.
pub struct Hex<'a>(pub &'a Id);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(const_hex::Buffer::<32>::new().format(self.0))
    }
}

/// Reads a timestamp and an id from their text.
pub fn parse_record(timestamp: &str, id: &str) -> Result<Record> {
    let id = parse_id(id.trim())?;
    Ok(Record::new(parse_timestamp(timestamp.trim())?, id)?)
}

fn parse_id(text: &str) -> Result<Id> {
    const_hex::decode_to_array(text).map_err(|_| {
        let fault = match text.chars().find(|c| !c.is_ascii_hexdigit()) {
            Some(stranger) => format!("holds {stranger:?}"),
            None => format!("has {}", text.len()),
        };
        anyhow!("an id is 64 hex digits, but {} {fault}", excerpt(text))
    })
}

fn parse_timestamp(text: &str) -> Result<u64> {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit());
    // Data frames and spreadsheets write whole numbers as 12.0.
    let whole = match text.split_once('.') {
        Some((whole, zeros)) if zeros.bytes().all(|b| b == b'0') => whole,
        _ => text,
    };
    if !is_digits(whole) {
        let has_exponent = text.contains(['e', 'E']) && text.parse::<f64>().is_ok();
        let why = if has_exponent {
            ", which may have been rounded"
        } else {
            ""
        };
        bail!(
            "a timestamp is Unix time in plain digits, such as 1711469125, not {}{why}",
            excerpt(text)
        );
    }
    match whole.parse() {
        Ok(timestamp) if timestamp != u64::MAX => Ok(timestamp),
        _ => bail!(
            "the timestamp {} is above the largest, {}",
            excerpt(text),
            u64::MAX - 1
        ),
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

/// The start of untrusted text, safe to print.
pub fn excerpt(text: &str) -> String {
    let mut chars = text.chars();
    let mut shown = String::from("`");
    for c in chars.by_ref().take(72) {
        match c {
            '"' | '\'' | '\\' => shown.push(c),
            _ => shown.extend(c.escape_debug()),
        }
    }
    shown + if chars.next().is_some() { "...`" } else { "`" }
}
