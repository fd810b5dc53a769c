//! Ids and timestamps as text, and foreign text made safe to show.

use std::fmt::{self, Display};

use aelmdb_negentropy::{Id, Record};

use crate::error::{Error, Result, bail, invalid};

/// An id as it is printed.
#[derive(Clone, Copy, Debug)]
pub struct Hex<'a>(pub &'a Id);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(const_hex::Buffer::<32>::new().format(self.0))
    }
}

/// Reads a timestamp and an id from their text.
pub(crate) fn parse_record(timestamp: &str, id: &str) -> Result<Record> {
    let id = parse_id(id.trim())?;
    Ok(Record::new(parse_timestamp(timestamp.trim())?, id)?)
}

/// Reads 64 hex digits.
pub fn parse_id(text: &str) -> Result<Id> {
    const_hex::decode_to_array(text).map_err(|_| {
        let fault = match text.chars().find(|c| !c.is_ascii_hexdigit()) {
            Some(stranger) => format!("holds {stranger:?}"),
            None => format!("has {}", text.len()),
        };
        invalid!("an id is 64 hex digits, but {} {fault}", excerpt(text))
    })
}

pub(crate) fn parse_timestamp(text: &str) -> Result<u64> {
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

/// The text, or an error that says where it stops being UTF-8.
pub fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|error| {
        invalid!(
            "invalid Unicode at byte {}; save the file as UTF-8",
            error.valid_up_to() + 1
        )
    })
}

/// A JSON parser's complaint about one line, without the line number, which would mislead.
pub fn invalid_json(error: impl Display) -> Error {
    let message = error.to_string().replace(" at line 1 column", " at column");
    invalid!("invalid JSON: {message}")
}

/// Text from a peer, a file or an argument, with every character that could steer a terminal or
/// start a new line written as an escape such as `\u{1b}`.
pub fn printable(text: impl Display) -> String {
    let mut shown = String::new();
    for c in text.to_string().chars() {
        match steers_terminal(c) {
            true => shown.extend(c.escape_default()),
            false => shown.push(c),
        }
    }
    shown
}

/// The same JSON value, with an escape for each character that could steer a terminal. Those below
/// the space are escapes already, or else white space between tokens.
pub fn printable_json(json: &str) -> String {
    let mut shown = String::new();
    for c in json.chars() {
        match c > ' ' && steers_terminal(c) {
            true => shown += &format!("\\u{:04x}", u32::from(c)),
            false => shown.push(c),
        }
    }
    shown
}

/// Control characters, line separators, and the marks that reorder the text around them.
fn steers_terminal(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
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

/// "1 record", "2,000 records".
pub fn plural(count: u64, noun: &str) -> String {
    let mut digits = count.to_string();
    for comma in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(comma, ',');
    }
    let ending = if count == 1 { "" } else { "s" };
    format!("{digits} {noun}{ending}")
}

#[cfg(test)]
mod tests {
    #[test]
    fn counts_are_grouped_in_thousands() {
        let shown = [1, 999, 1000, 123_456, 1_234_567].map(|count| super::plural(count, "id"));
        assert_eq!(
            shown,
            [
                "1 id",
                "999 ids",
                "1,000 ids",
                "123,456 ids",
                "1,234,567 ids"
            ]
        );
    }
}
