//! Telling a table's columns by their names.

use std::borrow::Cow;

use super::cells::{self, DELIMITERS};
use super::pair::words;
use super::quoting::split;
use crate::error::{Result, bail};
use crate::input::lines::trim;
use crate::text::excerpt;
use crate::text::parse_id;

// Each list is in order of preference, and is compared with a name's `key`.
const ID_NAMES: [&str; 5] = ["eventid", "id", "eventhash", "recordid", "hash"];
const TIME_NAMES: [&str; 6] = [
    "createdat",
    "timestamp",
    "created",
    "unixtime",
    "time",
    "ts",
];
/// A column with one of these in its name holds the ids of something else.
const FOREIGN: [&str; 7] = ["author", "pubkey", "user", "parent", "reply", "root", "ref"];

pub struct Header {
    pub delimiter: char,
    pub names: Vec<String>,
    keys: Vec<String>,
    pub time: usize,
}

impl Header {
    pub fn detect(line: &str) -> Option<Self> {
        // A title such as "Events by id and time" is no header.
        let space = (words(line).count() == 2).then_some(' ');
        DELIMITERS.into_iter().chain(space).find_map(|delimiter| {
            let names = split(line, delimiter).ok()??;
            let mut header = Self {
                delimiter,
                keys: names.iter().map(|name| key(name)).collect(),
                names: names.iter().map(|name| trim(name).to_owned()).collect(),
                time: 0,
            };
            header.time = header.find_time()?;
            let has_id = header.named_ids().chain(header.possible_ids()).count() > 0;
            has_id.then_some(header)
        })
    }

    /// The column with one of these names, perhaps after `event` or what the time's name has
    /// before `created_at`.
    pub fn find(&self, names: &[&str]) -> Option<usize> {
        let prefixes = [self.prefix().unwrap_or("event"), "event", ""];
        let mut keys = names
            .iter()
            .flat_map(|name| prefixes.map(|prefix| [prefix, name].concat()));
        keys.find_map(|key| self.position(&key))
    }

    /// The column of the ids, by what a row has in it: `id` is often the table's own key.
    pub fn find_id(&self, row: &[Cow<str>]) -> Result<usize> {
        let cell = |column: usize| row.get(column).map_or("", |cell| cell);
        if let Some(column) = self
            .named_ids()
            .find(|&column| !cells::is_row_key(cell(column)))
        {
            return Ok(column);
        }
        let holds_id = |column: &usize| parse_id(cells::hex(cell(*column))).is_ok();
        match self.possible_ids().filter(holds_id).collect::<Vec<_>>()[..] {
            [column] => Ok(column),
            [first, second, ..] => bail!(
                "the ids could be those of {} or of {}; name the right column `event_id`",
                excerpt(&self.names[first]),
                excerpt(&self.names[second])
            ),
            // The error for the likeliest column says what an id looks like.
            [] => Ok(self
                .named_ids()
                .chain(self.possible_ids())
                .next()
                .unwrap_or(0)),
        }
    }

    fn position(&self, key: &str) -> Option<usize> {
        self.keys.iter().position(|known| known == key)
    }

    fn prefix(&self) -> Option<&str> {
        let prefix = self.keys[self.time].strip_suffix("createdat");
        prefix.filter(|prefix| !prefix.is_empty())
    }

    fn find_time(&self) -> Option<usize> {
        let plain = || TIME_NAMES.iter().find_map(|name| self.position(name));
        let of_event = || {
            TIME_NAMES
                .iter()
                .find_map(|name| self.position(&format!("event{name}")))
        };
        let prefixed = || {
            let mut found = (0..self.keys.len()).filter(|&at| self.keys[at].ends_with("createdat"));
            found.next().filter(|_| found.next().is_none())
        };
        // Beside `event_created_at`, a plain `created_at` tells when the row was made.
        self.position("eventcreatedat")
            .or_else(plain)
            .or_else(of_event)
            .or_else(prefixed)
    }

    fn named_ids(&self) -> impl Iterator<Item = usize> {
        let prefixed = self
            .prefix()
            .and_then(|prefix| self.position(&format!("{prefix}id")));
        prefixed
            .into_iter()
            .chain(ID_NAMES.iter().filter_map(|name| self.position(name)))
    }

    fn possible_ids(&self) -> impl Iterator<Item = usize> {
        (0..self.keys.len()).filter(|&column| {
            let key = &self.keys[column];
            (key.ends_with("id") || key.ends_with("hash"))
                && !FOREIGN.iter().any(|word| key.contains(word))
        })
    }
}

/// A name in lower case, without punctuation or the name of its table before a dot.
fn key(name: &str) -> String {
    let squeeze = |name: &str| {
        name.to_lowercase()
            .replace(|c: char| !c.is_alphanumeric(), "")
    };
    let whole = squeeze(name);
    // Data frames write `created_at` as `created.at`.
    if ID_NAMES.contains(&&*whole) || TIME_NAMES.contains(&&*whole) {
        return whole;
    }
    squeeze(name.rsplit_once('.').map_or(name, |(_, column)| column))
}
