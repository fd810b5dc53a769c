//! Timestamps as people type and read them.

use anyhow::{Context, Result};
use jiff::Timestamp;
use jiff::civil::Time;
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

/// As seconds this is in the year 5138, and as milliseconds in 1973.
pub const LAST_LIKELY_SECOND: u64 = 100_000_000_000;

/// The first second at or after `text`. A date alone means the start of that day.
pub fn parse_since(text: &str) -> Result<u64> {
    parse(text, Time::MIN, |instant| {
        instant.as_second() + i64::from(instant.subsec_nanosecond() > 0)
    })
}

/// The last second at or before `text`. A date alone means the end of that day.
pub fn parse_until(text: &str) -> Result<u64> {
    parse(text, Time::MAX, Timestamp::as_second)
}

fn parse(text: &str, time_of_day: Time, round: fn(Timestamp) -> i64) -> Result<u64> {
    let text = text.trim();
    if let Ok(unix) = text.parse() {
        return Ok(unix);
    }
    let instant = parse_iso(text, time_of_day).context(
        "expected Unix time (1711469125), a date (2024-03-26) \
         or a date and time (2024-03-26T16:05:25Z)",
    )?;
    u64::try_from(round(instant))
        .ok()
        .context("timestamps start at 1970-01-01")
}

fn parse_iso(text: &str, time_of_day: Time) -> Option<Timestamp> {
    let pieces = Pieces::parse(text).ok()?;
    let offset = match pieces.to_numeric_offset() {
        Some(offset) => offset,
        None if pieces.time_zone_annotation().is_none() => Offset::UTC,
        None => return None,
    };
    let time = pieces.time().unwrap_or(time_of_day);
    offset.to_timestamp(pieces.date().to_datetime(time)).ok()
}

/// The timestamp, and its date if it is plausible as seconds.
pub fn describe(timestamp: u64) -> String {
    match i64::try_from(timestamp).map(Timestamp::from_second) {
        Ok(Ok(date)) if timestamp <= LAST_LIKELY_SECOND => format!("{timestamp} ({date})"),
        _ => timestamp.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ends_are_inclusive() {
        for (text, since, until) in [
            ("1711469125", 1711469125, 1711469125),
            ("2024-03-26", 1711411200, 1711497599),
            ("2024-03-26T16:05:25Z", 1711469125, 1711469125),
            ("2024-03-26 16:05:25", 1711469125, 1711469125),
            ("2024-03-26T21:35:25+05:30", 1711469125, 1711469125),
            ("2024-03-26T16:05:25.5Z", 1711469126, 1711469125),
        ] {
            assert_eq!(parse_since(text).unwrap(), since, "{text}");
            assert_eq!(parse_until(text).unwrap(), until, "{text}");
        }
    }

    #[test]
    fn ambiguous_and_impossible_times_are_refused() {
        for text in [
            "",
            "01/02/2024",
            "2024-02-30",
            "1969-12-30",
            "-1",
            "2024-03-26T16:05[Europe/Rome]",
        ] {
            assert!(parse_since(text).is_err(), "{text}");
        }
    }
}
