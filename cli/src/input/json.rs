//! JSON Lines: an event or a relay's message on each line.

use std::io::BufRead;

use anyhow::{Result, bail};
use serde_json::value::RawValue;

use super::Sink;
use super::lines::{Lines, trim};
use crate::console::excerpt;
use crate::event::{Event, invalid_json, utf8};

/// What else a recorded conversation with a relay holds.
const MESSAGES_WITHOUT_EVENT: [&str; 8] = [
    "AUTH", "CLOSE", "CLOSED", "COUNT", "EOSE", "NOTICE", "OK", "REQ",
];

pub fn read(mut lines: Lines<impl BufRead>, sink: &mut Sink) -> Result<()> {
    while let Some((number, line)) = lines.next()? {
        if let Some(event) = line.and_then(parse).transpose() {
            sink(number, event)?;
        }
    }
    Ok(())
}

/// The event in one JSON value, unless the line is blank or a message that carries none.
pub fn parse(line: &[u8]) -> Result<Option<Event<'_>>> {
    // Lines that were cut out of an array end in a comma.
    let text = trim(trim(utf8(line)?).trim_end_matches(','));
    let event = match text.bytes().next() {
        None => None,
        Some(b'[') => unwrap_message(text)?,
        Some(_) => Some(text),
    };
    event
        .map(|json| Event::from_json(json.as_bytes()))
        .transpose()
}

fn unwrap_message(text: &str) -> Result<Option<&str>> {
    let parts: Vec<&RawValue> = serde_json::from_str(text).map_err(invalid_json)?;
    let kind = parts.first().map(|kind| kind.get().trim_matches('"'));
    match (kind, &parts[..]) {
        (Some("EVENT"), [_, event] | [_, _, event]) => Ok(Some(event.get())),
        (Some(kind), _) if MESSAGES_WITHOUT_EVENT.contains(&kind) => Ok(None),
        _ => bail!(
            "expected an event or [\"EVENT\", subscription, event], found {}",
            excerpt(text)
        ),
    }
}
