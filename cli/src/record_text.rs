//! Ids and timestamps, to and from text.

use std::fmt;

use aelmdb_negentropy::{Id, Record};
use anyhow::{Result, anyhow, bail};

use crate::console::excerpt;

/// An id as it is printed.
pub struct Hex<'a>(pub &'a Id);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(const_hex::Buffer::<32>::new().format(self.0))
    }
}

/// Reads a timestamp and an id from their text.
pub fn parse_record(timestamp: &str, id: &str) -> Result<Record> {
    let id = parse_id(id.trim())?;
    Ok(Record::new(parse_timestamp(timestamp.trim())?, id)?)
}

pub fn parse_id(text: &str) -> Result<Id> {
    const_hex::decode_to_array(text).map_err(|_| {
        let fault = match text.chars().find(|c| !c.is_ascii_hexdigit()) {
            Some(stranger) => format!("holds {stranger:?}"),
            None => format!("has {}", text.len()),
        };
        anyhow!("an id is 64 hex digits, but {} {fault}", excerpt(text))
    })
}

pub fn parse_timestamp(text: &str) -> Result<u64> {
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
