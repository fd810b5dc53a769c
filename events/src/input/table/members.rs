//! Recovering a row's event, from the columns of its members or from one cell that holds it whole.

use std::borrow::Cow;
use std::io;

use aelmdb_negentropy::{Id, Record};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::cells;
use super::header::Header;
use crate::error::{Context, Result, ensure, invalid};
use crate::event::Event;
use crate::input::json_document::join_lines;
use crate::input::lines::trim;
use crate::text::excerpt;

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

#[derive(Deserialize, Serialize)]
struct Nip01<'a> {
    id: &'a str,
    pubkey: &'a str,
    created_at: u64,
    kind: u64,
    tags: Vec<Vec<String>>,
    content: Cow<'a, str>,
    sig: &'a str,
}

impl Nip01<'_> {
    fn hashes_to(&self, id: &Id) -> bool {
        let (time, kind) = (self.created_at, self.kind);
        let signed = (0, self.pubkey, time, kind, &self.tags, &self.content);
        let is_hashed = |json: &str| Sha256::digest(json)[..] == id[..];
        // strfry escapes U+007F, and other programs don't.
        serde_json::to_string(&signed)
            .is_ok_and(|json| is_hashed(&json) || is_hashed(&json.replace('\u{7f}', r"\u007f")))
    }
}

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
            .parse()
            .ok();
        let kind = number.with_context(|| format!("the kind {} is no number", excerpt(kind)))?;
        let id = const_hex::encode(record.id());

        let mut plainest = None;
        for read in READINGS {
            let Ok(tags) = serde_json::from_str(&read(tags)) else {
                continue;
            };
            let event = Nip01 {
                id: &id,
                pubkey: &pubkey,
                created_at: record.timestamp(),
                kind,
                tags,
                content: read(content),
                sig: &sig,
            };
            if event.hashes_to(record.id()) {
                return Ok((serde_json::to_vec(&event).map_err(io::Error::from)?, true));
            }
            plainest.get_or_insert(event);
        }
        let event = plainest
            .with_context(|| format!("the tags {} are not JSON lists of strings", excerpt(tags)))?;
        Ok((serde_json::to_vec(&event).map_err(io::Error::from)?, false))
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
        let event = serde_json::from_slice::<Nip01>(&json).ok();
        let is_hashed = event.map(|event| event.hashes_to(record.id()));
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
