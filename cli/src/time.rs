//! Timestamps and spans of time as people type and read them.

use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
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

/// As [`parse_since`], but it keeps the fraction of a second.
pub fn parse_moment(text: &str) -> Result<SystemTime> {
    let second = parse(text, Time::MIN, Timestamp::as_second)?;
    ensure!(
        second <= LAST_LIKELY_SECOND,
        "that is too far in the future; Unix time counts seconds"
    );
    let iso = parse_iso(text.trim(), Time::MIN).filter(|_| text.trim().parse::<u64>().is_err());
    let fraction = iso.map_or(0, |instant| instant.subsec_nanosecond().unsigned_abs());
    Ok(SystemTime::UNIX_EPOCH + Duration::new(second, fraction))
}

/// The largest comes first.
const UNITS: [(&str, f64); 7] = [
    ("w", 7.0 * 86_400.0),
    ("d", 86_400.0),
    ("h", 3600.0),
    ("min", 60.0),
    ("m", 60.0),
    ("s", 1.0),
    ("ms", 0.001),
];

/// A number with a unit, or of seconds.
pub fn parse_duration(text: &str) -> Result<Duration> {
    let (number, unit) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
    let unit = if unit.is_empty() { "s" } else { unit };
    let seconds = UNITS
        .iter()
        .find(|(name, _)| *name == unit)
        .zip(number.parse::<f64>().ok());
    seconds
        .and_then(|((_, unit), number)| Duration::try_from_secs_f64(number * unit).ok())
        .context("expected a number and one of ms, s, min, h, d and w, as in 90s or 30d")
}

/// Whoever meant days by `30`, or months by `6m`, would lose nearly all runs.
pub fn parse_retention(text: &str) -> Result<Duration> {
    let duration = parse_duration(text)?;
    ensure!(
        text.ends_with(char::is_alphabetic) && !text.ends_with('m'),
        "give one of the units s, min, h, d and w, as in 30d"
    );
    Ok(duration)
}

/// In UTC, to the millisecond.
pub fn show(time: SystemTime) -> String {
    Timestamp::try_from(time)
        .map_or_else(|_| "an impossible time".into(), |time| format!("{time:.3}"))
}

/// In the largest unit of which there are two.
pub fn show_seconds(seconds: f64) -> String {
    let fits = UNITS[1..4].iter().find(|(_, unit)| seconds >= 2.0 * unit);
    let (name, unit) = fits.unwrap_or(&("s", 1.0));
    format!("{:.1} {name}", seconds / unit)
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
    fn a_moment_keeps_its_fraction() {
        for text in ["2024-03-26T16:05:25.500Z", "2024-03-26T00:00:00.000Z"] {
            assert_eq!(show(parse_moment(text).unwrap()), text);
        }
        assert_eq!(
            parse_moment("2024-03-26").unwrap(),
            parse_moment("1711411200").unwrap()
        );
        assert!(parse_moment("1711469125000").is_err());
    }

    #[test]
    fn a_retention_needs_a_unit_that_is_beyond_doubt() {
        for (text, seconds) in [("30d", 2_592_000), ("1.5h", 5400), ("2min", 120), ("0s", 0)] {
            assert_eq!(parse_retention(text).unwrap().as_secs(), seconds);
        }
        for text in ["30", "6m", "6M", "1y", "d", "-1d", "", "infs", "1e30d"] {
            assert!(parse_retention(text).is_err(), "{text}");
        }
        assert_eq!(
            parse_duration("5m").unwrap(),
            parse_duration("300").unwrap()
        );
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
