//! Rows of just a timestamp and an id, in either order.

use aelmdb_negentropy::Record;
use anyhow::{Result, bail};

use super::{DELIMITERS, cells};
use crate::console::excerpt;
use crate::input::lines::trim;

/// The row's contents, whichever delimiter and quotes it uses.
pub fn words(row: &str) -> impl Iterator<Item = &str> {
    trim(row)
        .split(|c: char| {
            !c.is_ascii_alphanumeric()
                && (c.is_whitespace() || DELIMITERS.contains(&c) || c == '"' || c == '\'')
        })
        .filter(|word| !word.is_empty())
}

pub fn parse(row: &str) -> Result<Record> {
    // A date takes up to three words: the day, the time and the zone.
    let is_date = |words: &[&str]| words.len() <= 3 && cells::looks_like_date(words[0]);
    match words(row).take(5).collect::<Vec<_>>()[..] {
        [id, time] if likeness_to_id(id) > likeness_to_id(time) => cells::record(time, id),
        [time, id] => cells::record(time, id),
        [] | [_] => bail!("expected a timestamp and an id, found {}", excerpt(row)),
        [id, ref date @ ..] if is_long(id) && is_date(date) => cells::record(&date.join(" "), id),
        [ref date @ .., id] if is_long(id) && is_date(date) => cells::record(&date.join(" "), id),
        _ => bail!(
            "expected a timestamp and an id, found {}; \
             a table with more columns needs a header that names `id` and `created_at`",
            excerpt(row)
        ),
    }
}

fn is_long(word: &str) -> bool {
    word.len() > 32 && !cells::looks_like_date(word)
}

/// Tells the columns apart even if the id is malformed, so that the error is about the right one.
fn likeness_to_id(word: &str) -> (bool, bool, usize) {
    let is_time = || word.bytes().all(|b| b.is_ascii_digit()) || cells::looks_like_date(word);
    (is_long(word), is_long(word) || !is_time(), word.len())
}
