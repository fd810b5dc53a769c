//! Finds the record of an event as programs usually write it, faster than a full parser does.
//!
//! It knows a strict subset of JSON: an object on one line whose values are strings, whole numbers
//! and arrays of those. It never refuses anything. What it does not know is left to the parser.

use aelmdb_negentropy::Record;

/// Tags are arrays in an array.
const MAX_DEPTH: u8 = 2;
const BLOCK_LEN: usize = 16;

/// The record that `json` names, if that is an event of the usual form. It is then a valid one,
/// provided that it is UTF-8.
pub fn record(json: &[u8]) -> Option<Record> {
    let mut rest = json.strip_prefix(b"{")?;
    let (mut id, mut time) = (None, None);
    loop {
        let (name, after_name) = split_name(rest)?;
        let value = without_space(after_name.strip_prefix(b":")?);
        rest = skip_value(value, MAX_DEPTH)?;
        let value = &value[..value.len() - rest.len()];
        let earlier = match name {
            b"id" => id.replace(value),
            b"created_at" => time.replace(value),
            _ => None,
        };
        match (earlier, rest) {
            (None, [b',', more @ ..]) => rest = without_space(more),
            (None, b"}") => break,
            _ => return None,
        }
    }
    let digits: &[u8; 64] = id?
        .strip_prefix(b"\"")?
        .strip_suffix(b"\"")?
        .try_into()
        .ok()?;
    let time = time?.iter().try_fold(0_u64, |time, &digit| {
        let digit = char::from(digit).to_digit(10)?;
        time.checked_mul(10)?.checked_add(digit.into())
    })?;
    Record::new(time, const_hex::decode_to_array(digits).ok()?).ok()
}

fn without_space(text: &[u8]) -> &[u8] {
    text.strip_prefix(b" ").unwrap_or(text)
}

/// A name with an escape is not taken, since it might spell one of ours.
fn split_name(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let inner = text.strip_prefix(b"\"")?;
    let (name, rest) = inner.split_at(inner.iter().position(|&b| is_special(b))?);
    Some((name, rest.strip_prefix(b"\"")?))
}

/// Returns what follows the value.
#[inline(always)]
fn skip_value(text: &[u8], depth: u8) -> Option<&[u8]> {
    match text {
        [b'"', inner @ ..] => skip_string(inner),
        [b'0', rest @ ..] | [b'[', b']', rest @ ..] => Some(rest),
        [b'1'..=b'9', ..] => Some(&text[text.iter().position(|b| !b.is_ascii_digit())?..]),
        [b'[', inner @ ..] => skip_elements(inner, depth.checked_sub(1)?),
        _ => None,
    }
}

fn skip_elements(mut rest: &[u8], depth: u8) -> Option<&[u8]> {
    loop {
        match skip_value(rest, depth)? {
            [b',', more @ ..] => rest = without_space(more),
            end => return end.strip_prefix(b"]"),
        }
    }
}

#[inline(always)]
fn skip_string(mut rest: &[u8]) -> Option<&[u8]> {
    loop {
        rest = match skip_plain(rest) {
            [b'"', after @ ..] => return Some(after),
            [b'\\', b'u', escape @ ..] => {
                let (digits, after) = escape.split_first_chunk::<4>()?;
                digits.iter().all(u8::is_ascii_hexdigit).then_some(after)?
            }
            [
                b'\\',
                b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't',
                after @ ..,
            ] => after,
            _ => return None,
        };
    }
}

/// Passes the bytes that stand for themselves in a string.
#[inline(always)]
fn skip_plain(mut text: &[u8]) -> &[u8] {
    // With no early exit from a block, the compiler tests all of it at once.
    while let Some((block, rest)) = text.split_first_chunk::<BLOCK_LEN>()
        && !block
            .iter()
            .fold(false, |any, &byte| any | is_special(byte))
    {
        text = rest;
    }
    while let [byte, rest @ ..] = text
        && !is_special(*byte)
    {
        text = rest;
    }
    text
}

fn is_special(byte: u8) -> bool {
    (byte == b'"') | (byte == b'\\') | (byte < b' ')
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::parse;

    #[test]
    fn it_takes_only_what_the_parser_takes_and_reads_that_alike() {
        let id = "0123456789abcDEF".repeat(4);
        let usual = [
            format!(r#"{{"id":"{id}","created_at":0}}"#),
            format!(
                r#"{{"created_at": 18446744073709551614, "tags": [[], ["e", 1]], "id": "{id}"}}"#
            ),
            format!(
                r#"{{"id":"{id}","kind":1,"created_at":17,"content":"a long é \"\\\/\b\f\n\r\t\ud83e"}}"#
            ),
        ];
        let pieces =
            r#"" \ \u \u00 { } [ ] , : 0 1 9 - . e g é null "id":1, "\u0069d":1, "created_at":1,"#;
        let blanks = ["", " ", "\t", "\n", "\r", "\0", "\x1f", "\x7f"];
        let pieces = Vec::from_iter(pieces.split(' ').chain(blanks));
        let mut rng = fastrand::Rng::with_seed(1);
        for text in usual {
            assert_eq!(record(text.as_bytes()), Some(parse(&text).unwrap()));
            for _ in 0..100_000 {
                let mut changed = text.clone();
                for _ in 0..rng.u8(1..4) {
                    let start = rng.usize(..=changed.len());
                    let replaced = start..start + rng.usize(..3);
                    if changed.get(replaced.clone()).is_some() {
                        changed.replace_range(replaced, pieces[rng.usize(..pieces.len())]);
                    }
                }
                if let Some(found) = record(changed.as_bytes()) {
                    assert_eq!(parse(&changed).ok(), Some(found), "{changed}");
                    assert!(!changed.contains(['\n', '\r']), "{changed}");
                }
            }
        }
    }
}
