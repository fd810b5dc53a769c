//! One JSON value: an event or a relay's message.

use serde_json::value::RawValue;

use super::lines::trim;
use crate::error::{Result, bail};
use crate::event::Event;
use crate::text::{excerpt, invalid_json, utf8};

/// The event in one JSON value, unless the line is blank or a message that carries none.
pub fn parse(line: &[u8]) -> Result<Option<Event<'_>>> {
    // Lines that were cut out of an array end in a comma.
    let text = trim(trim(utf8(line)?).trim_end_matches(','));
    let event = match text.bytes().next() {
        None => None,
        Some(b'[') => unwrap_message(text)?,
        Some(_) => Some(text),
    };
    event.map(Event::from_json).transpose()
}

fn unwrap_message(text: &str) -> Result<Option<&str>> {
    let parts: Vec<&RawValue> = serde_json::from_str(text).map_err(invalid_json)?;
    let kind = parts.first().map(|kind| kind.get().trim_matches('"'));
    match (kind, &parts[..]) {
        (Some("EVENT"), [_, event] | [_, _, event]) => Ok(Some(event.get())),
        (Some(kind), _) if is_other_message(kind) => Ok(None),
        _ => bail!(
            "expected an event or [\"EVENT\", subscription, event], found {}",
            excerpt(text)
        ),
    }
}

/// Messages are named in capitals, such as `EOSE` and `NEG-MSG`, and relays keep adding some.
fn is_other_message(kind: &str) -> bool {
    let is_name = kind
        .bytes()
        .all(|b| b.is_ascii_uppercase() || b"-_".contains(&b));
    is_name && kind.len() >= 2 && !kind.starts_with("EVENT")
}
