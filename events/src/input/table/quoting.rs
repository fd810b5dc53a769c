//! Cutting a row into fields that may be quoted.

use std::borrow::Cow;
use std::io::{self, BufRead};

use crate::error::{Result, bail};
use crate::input::lines::{Lines, MAX_LINE};
use crate::text::excerpt;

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

/// Adds lines to `row` until one closes the open quote. False if none does.
pub fn read_to_closing_quote(
    row: &mut Vec<u8>,
    lines: &mut Lines<impl BufRead>,
) -> io::Result<bool> {
    while row.len() <= MAX_LINE {
        row.extend_from_slice(lines.ending());
        let Some((_, Ok(line))) = lines.next()? else {
            break;
        };
        row.extend_from_slice(line);
        if closing_quote(line).is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}
