//! Values as databases print them.

use aelmdb_negentropy::Record;
use anyhow::Result;

use crate::input::lines::trim;
use crate::record_text::{parse_id, parse_timestamp};
use crate::time::parse_zoned;

pub fn record(time: &str, id: &str) -> Result<Record> {
    let (time, id) = (trim(time), parse_id(hex(id))?);
    let time = match looks_like_date(time) {
        true => parse_zoned(time)?,
        false => parse_timestamp(time)?,
    };
    Ok(Record::new(time, id)?)
}

/// The digits of a binary value: PostgreSQL's `\x…`, MySQL's `0x…` or SQLite's `X'…'`.
pub fn hex(cell: &str) -> &str {
    let cell = trim(cell);
    let quoted = || cell.strip_prefix("X'")?.strip_suffix('\'');
    [r"\x", r"\X", r"\\x", "0x"]
        .into_iter()
        .find_map(|prefix| cell.strip_prefix(prefix))
        .or_else(quoted)
        .unwrap_or(cell)
}

pub fn looks_like_date(cell: &str) -> bool {
    matches!(
        cell.as_bytes(),
        [b'1'..=b'9', _, _, _, b'-', _, _, b'-', ..]
    )
}

/// A row number or a UUID, which many tables call `id`.
pub fn is_row_key(cell: &str) -> bool {
    let cell = trim(cell);
    let digits = cell.chars().filter(|c| *c != '-');
    let is_uuid = digits.clone().count() == 32 && digits.clone().all(|c| c.is_ascii_hexdigit());
    is_uuid
        || cell
            .strip_suffix(".0")
            .unwrap_or(cell)
            .parse::<u64>()
            .is_ok()
            && cell.len() < 32
}
