//! Rows of just a timestamp and an id, in either order.

use std::borrow::Cow;

use aelmdb_negentropy::Record;

use super::cells::{self, DELIMITERS};
use crate::error::{Result, bail};
use crate::input::lines::trim;
use crate::text::excerpt;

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
    match &values(row)[..] {
        [id, time] if likeness_to_id(id) > likeness_to_id(time) => cells::record(time, id),
        [time, id] => cells::record(time, id),
        [] | [_] => bail!("expected a timestamp and an id, found {}", excerpt(row)),
        _ => bail!(
            "expected a timestamp and an id, found {}; \
             a table with more columns needs a header that names `id` and `created_at`",
            excerpt(row)
        ),
    }
}

/// The first three words, with a date's time and zone joined to it.
fn values(row: &str) -> Vec<Cow<'_, str>> {
    let is_time_or_zone =
        |word: &&str| word.starts_with(['+', '-']) || word.get(2..3) == Some(":") || *word == "UTC";
    let (mut words, mut values) = (words(row).peekable(), Vec::new());
    while values.len() < 3
        && let Some(word) = words.next()
    {
        let mut value = Cow::from(word);
        while cells::looks_like_date(word)
            && let Some(more) = words.next_if(is_time_or_zone)
        {
            value.to_mut().extend([" ", more]);
        }
        values.push(value);
    }
    values
}

/// Tells the columns apart even if the id is malformed, so that the error is about the right one.
fn likeness_to_id(word: &str) -> (bool, bool, usize) {
    let is_date = cells::looks_like_date(word);
    let is_time = || is_date || word.bytes().all(|byte| byte.is_ascii_digit());
    let is_long = word.len() > 32 && !is_date;
    (is_long, is_long || !is_time(), word.len())
}
