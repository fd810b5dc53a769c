//! The member `fried`, in which `strfry export --fried` adds its own index entry to each event.

use std::ops::Range;

use memchr::memmem;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::json;

const NAME: &str = r#""fried""#;

/// Only a Nostr event has all of these. Other payloads keep a member of that name.
#[derive(Deserialize)]
struct Members<'a> {
    #[serde(borrow)]
    fried: &'a RawValue,
    #[serde(rename = "pubkey")]
    _pubkey: IgnoredAny,
    #[serde(rename = "sig")]
    _sig: IgnoredAny,
}

pub fn may_be_in(json: &[u8]) -> bool {
    memmem::find(json, NAME.as_bytes()).is_some()
}

/// Cuts the member out of a line, and returns the length that is left.
pub fn remove(line: &mut [u8]) -> usize {
    let Some(member) = find(line) else {
        return line.len();
    };
    line.copy_within(member.end.., member.start);
    line.len() - member.len()
}

/// Where the member is, with one comma.
fn find(line: &[u8]) -> Option<Range<usize>> {
    let event = json::parse(line).ok()??;
    let Members { fried, .. } = serde_json::from_slice(event.payload()).ok()?;
    let start = fried.get().as_ptr().addr() - line.as_ptr().addr();
    let end = start + fried.get().len();
    let named = line[..start].trim_ascii_end().strip_suffix(b":")?;
    let before = named.trim_ascii_end().strip_suffix(NAME.as_bytes())?;
    match before.trim_ascii_end().strip_suffix(b",") {
        Some(earlier) => Some(earlier.len()..end),
        None => Some(before.len()..end + memchr::memchr(b',', &line[end..])? + 1),
    }
}
