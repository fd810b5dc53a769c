//! Values as databases print them.

use aelmdb_negentropy::Record;
use jiff::fmt::temporal::Pieces;

use crate::error::{Context, Result, ensure, invalid};
use crate::input::lines::trim;
use crate::text::{excerpt, parse_id, parse_timestamp};

pub const DELIMITERS: [char; 4] = [',', '\t', ';', '|'];

pub fn record(time: &str, id: &str) -> Result<Record> {
    let (time, id) = (trim(time), parse_id(hex(id))?);
    let time = match looks_like_date(time) {
        true => parse_zoned(time)?,
        false => parse_timestamp(time)?,
    };
    Ok(Record::new(time, id)?)
}

/// The Unix time of a date as databases print it, such as `2025-06-15 15:06:40+00`.
/// A record's time must be exact, so neither a zone is guessed nor a fraction dropped.
fn parse_zoned(text: &str) -> Result<u64> {
    let shown = || excerpt(text);
    let iso = text
        .replace(" +", "+")
        .replace(" -", "-")
        .replace(" UTC", "Z");
    let pieces = Pieces::parse(&iso).ok();
    let pieces = pieces.with_context(|| format!("{} is not a valid date and time", shown()))?;
    let (offset, time) = pieces
        .to_numeric_offset()
        .zip(pieces.time())
        .with_context(|| {
            format!(
                "the date {} lacks a zone; export it with one, or as Unix time",
                shown()
            )
        })?;
    let instant = offset.to_timestamp(pieces.date().to_datetime(time));
    let instant = instant.map_err(|error| invalid!("{error}"))?;
    ensure!(
        instant.subsec_nanosecond() == 0,
        "the date {} has a fraction of a second, which a record's time has not; \
         is it the right column?",
        shown()
    );
    let seconds = u64::try_from(instant.as_second()).ok();
    seconds.with_context(|| format!("the date {} is before 1970", shown()))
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
