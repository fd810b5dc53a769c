//! Cutting a row into fields that may be quoted.

use std::borrow::Cow;

use anyhow::{Result, bail};

use crate::console::excerpt;

/// The text of the fields, spaces included. Nothing if the last one's quote is still open.
pub fn split(mut row: &str, delimiter: char) -> Result<Option<Vec<Cow<'_, str>>>> {
    let is_padding = |c: char| c != delimiter && (c.is_whitespace() || c == '\u{feff}');
    let mut fields = Vec::new();
    loop {
        let rest = match row.trim_start_matches(is_padding).strip_prefix('"') {
            Some(quoted) => {
                let Some(end) = closing_quote(quoted.as_bytes()) else {
                    return Ok(None);
                };
                fields.push(match &quoted[..end] {
                    text if text.contains('"') => text.replace("\"\"", "\"").into(),
                    text => text.into(),
                });
                quoted[end + 1..].trim_start_matches(is_padding)
            }
            None => {
                let (field, rest) = row.split_at(row.find(delimiter).unwrap_or(row.len()));
                fields.push(field.into());
                rest
            }
        };
        match rest.strip_prefix(delimiter) {
            Some(next) => row = next,
            None if rest.is_empty() => return Ok(Some(fields)),
            None => bail!("text follows a closing quote: {}", excerpt(rest)),
        }
    }
}

/// The first quote that is not doubled.
pub fn closing_quote(text: &[u8]) -> Option<usize> {
    let mut quotes = memchr::memchr_iter(b'"', text).peekable();
    while let Some(index) = quotes.next() {
        if quotes.next_if_eq(&(index + 1)).is_none() {
            return Some(index);
        }
    }
    None
}
