//! Cutting a row into fields that may be quoted.

use anyhow::{Result, bail};

use super::lines::trim;
use crate::console::excerpt;

/// The fields, without their quotes. Nothing if the last one's quote is still open.
pub fn split(mut row: &str, delimiter: char) -> Result<Option<Vec<&str>>> {
    let is_padding = |c: char| c != delimiter && c.is_whitespace();
    let mut fields = Vec::new();
    loop {
        row = row.trim_start_matches(is_padding);
        let (field, rest) = match row.strip_prefix('"') {
            Some(quoted) => match closing_quote(quoted) {
                Some(end) => (&quoted[..end], &quoted[end + 1..]),
                None => return Ok(None),
            },
            None => row.split_at(row.find(delimiter).unwrap_or(row.len())),
        };
        fields.push(trim(field));
        let rest = rest.trim_start_matches(is_padding);
        match rest.strip_prefix(delimiter) {
            Some(next) => row = next,
            None if rest.is_empty() => return Ok(Some(fields)),
            None => bail!("text follows a closing quote: {}", excerpt(rest)),
        }
    }
}

/// The first quote that is not doubled.
pub fn closing_quote(text: &str) -> Option<usize> {
    let mut quotes = text.match_indices('"').map(|(index, _)| index).peekable();
    while let Some(index) = quotes.next() {
        if quotes.next_if_eq(&(index + 1)).is_none() {
            return Some(index);
        }
    }
    None
}
