//! Recovering a row's event, from the columns of its members or from one cell that holds it whole.

use std::borrow::Cow;

use aelmdb_negentropy::Record;

use super::cells;
use super::header::Header;
use super::nip01::{hashes_to, write_tags};
use crate::error::{Context, Result, ensure, invalid};
use crate::event::Event;
use crate::input::json_document::join_lines;
use crate::input::lines::trim;
use crate::text::{Hex, excerpt};

/// The names of the members besides the id and the time: NIP-01's first.
const NAMES: [&[&str]; 5] = [
    &["pubkey", "author"],
    &["kind"],
    &["tags"],
    &["content"],
    &["sig", "signature"],
];

/// Ways to undo what an export may have done to a text. The event's id tells which is right.
const READINGS: [fn(&str) -> Cow<'_, str>; 4] = [
    |text| text.into(),
    |text| text.replace("\r\n", "\n").replace('\r', "\n").into(),
    |text| trim(text).into(),
    |text| without_backslashes(text).into(),
];

/// The columns of [`NAMES`].
#[derive(Clone, Copy)]
pub struct Members(pub [usize; 5]);

impl Members {
    pub fn find(header: &Header) -> Option<Self> {
        let columns: Option<Vec<usize>> = NAMES.iter().map(|names| header.find(names)).collect();
        columns?.try_into().ok().map(Self)
    }

    pub fn has_quoted_content(self, row: &[Cow<str>]) -> bool {
        let [_, _, _, content, _] = self.0;
        trim(&row[content]).starts_with('"')
    }

    /// The event as JSON, and whether its id is its hash.
    pub fn assemble(self, record: &Record, row: &[Cow<str>]) -> Result<(Vec<u8>, bool)> {
        let [pubkey, kind, tags, content, sig] =
            self.0.map(|column| row.get(column).map_or("", |cell| cell));
        let (pubkey, sig) = (
            lower_hex::<32>("pubkey", pubkey)?,
            lower_hex::<64>("sig", sig)?,
        );
        let number = trim(kind)
            .strip_suffix(".0")
            .unwrap_or(trim(kind))
            .parse::<u64>()
            .ok();
        let kind = number.with_context(|| format!("the kind {} is no number", excerpt(kind)))?;
        let (id, time) = (Hex(record.id()), record.timestamp());
        let start = format!(
            r#"{{"id":"{id}","pubkey":"{pubkey}","created_at":{time},"kind":{kind},"tags":"#
        );
        let assemble = |read: fn(&str) -> Cow<'_, str>| {
            let mut json = Vec::from(start.as_bytes());
            write_tags(&read(tags), &mut json)?;
            json.extend(br#","content":"#);
            serde_json::to_writer(&mut json, &read(content)).ok()?;
            json.extend(format!(r#","sig":"{sig}"}}"#).bytes());
            Some(json)
        };
        let events = || READINGS.into_iter().filter_map(assemble);
        let hashed = events().find(|json| hashes_to(json, record.id()) == Some(true));
        let event = (hashed.map(|json| (json, true))).or_else(|| Some((events().next()?, false)));
        event.with_context(|| format!("the tags {} are not JSON lists of strings", excerpt(tags)))
    }
}

/// The cell on one line, if it is the row's event as JSON. The flag is false for a Nostr event
/// whose id is not its hash.
pub fn whole_event(record: &Record, cell: &str) -> Result<(Vec<u8>, bool)> {
    let cell = trim(cell);
    ensure!(!cell.is_empty(), "its payload is empty");
    let read = |text: &str| {
        let mut json = text.as_bytes().to_vec();
        if text.contains(['\n', '\r']) {
            join_lines(&mut json);
        }
        let (record, payload) = (*record, &json[..]);
        Event { record, payload }.validate()?;
        let is_hashed = hashes_to(&json, record.id());
        Ok::<_, crate::Error>((json, is_hashed))
    };
    let plain = read(cell);
    if !matches!(plain, Ok((_, Some(true))))
        && cell.contains('\\')
        && let Ok((json, Some(true))) = read(&without_backslashes(cell))
    {
        return Ok((json, true));
    }
    plain.map(|(json, is_hashed)| (json, is_hashed != Some(false)))
}

fn lower_hex<const N: usize>(name: &str, cell: &str) -> Result<String> {
    const_hex::decode_to_array::<_, N>(cells::hex(cell))
        .map(const_hex::encode)
        .map_err(|_| invalid!("the {name} {} is not {} hex digits", excerpt(cell), 2 * N))
}

/// Undoes the escapes of PostgreSQL's text format and of `mysql --batch`.
fn without_backslashes(text: &str) -> String {
    let (mut plain, mut chars) = (String::new(), text.chars());
    while let Some(c) = chars.next() {
        plain.push(match (c == '\\').then(|| chars.next()).flatten() {
            Some('b') => '\x08',
            Some('f') => '\x0c',
            Some('n') => '\n',
            Some('r') => '\r',
            Some('t') => '\t',
            Some('v') => '\x0b',
            escaped => escaped.unwrap_or(c),
        });
    }
    plain
}
