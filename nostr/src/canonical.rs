//! The spelling of tags and content that an id hashes.
//!
//! It works on text that is known to be JSON, and builds no values: those would take many times the
//! size of an event with many short tags.

use std::borrow::Cow;
use std::iter;

use serde::{Deserialize, Serialize};

/// A JSON string, copied only if it has escapes.
#[derive(Deserialize, Serialize)]
pub struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

/// How U+007F is spelled. Programs disagree, and so hash one event to different ids.
#[derive(Clone, Copy, PartialEq)]
pub enum Delete {
    Raw,
    /// As strfry does.
    Escaped,
}

/// Writes a JSON string. It fails at half a surrogate pair.
pub fn write_string(mut json: &str, delete: Delete, write: &mut impl FnMut(&str)) -> Option<()> {
    while let Some(at) = memchr::memchr2(b'\\', 0x7f, json.as_bytes()) {
        write(&json[..at]);
        let (special, rest) = split_special(&json[at..])?;
        json = rest;
        match special {
            '"' => write(r#"\""#),
            '\\' => write(r"\\"),
            '\u{8}' => write(r"\b"),
            '\u{c}' => write(r"\f"),
            '\n' => write(r"\n"),
            '\r' => write(r"\r"),
            '\t' => write(r"\t"),
            '\u{7f}' if delete == Delete::Escaped => write(r"\u007f"),
            // NIP-01 would leave these raw, but Nostr's libraries all refuse that.
            ..' ' => write(&format!(r"\u{:04x}", u32::from(special))),
            _ => write(special.encode_utf8(&mut [0; 4])),
        }
    }
    write(json);
    Some(())
}

/// Writes a JSON array. It fails unless that holds lists of strings.
pub fn write_tags(json: &str, delete: Delete, write: &mut impl FnMut(&str)) -> Option<()> {
    let mut depth = 0;
    for token in tokens(json) {
        match token {
            "[" if depth < 2 => depth += 1,
            "]" => depth -= 1,
            "," => {}
            _ if depth == 2 && token.starts_with('"') => {
                write_string(token, delete, write)?;
                continue;
            }
            _ => return None,
        }
        write(token);
    }
    Some(())
}

/// The name of each tag in a JSON array, and its first value if it has one.
pub fn tags(json: &str) -> impl Iterator<Item = (Cow<'_, str>, Option<Cow<'_, str>>)> {
    let text = |token| serde_json::from_str(token).ok().map(|Text(text)| text);
    let mut tokens = tokens(json).skip(1).filter(|&token| token != ",");
    iter::from_fn(move || {
        loop {
            tokens.find(|&token| token == "[")?;
            if let Some(name) = text(tokens.next()?) {
                return Some((name, text(tokens.next()?)));
            }
        }
    })
}

/// Each string with its quotes, and each other character but white space.
fn tokens(mut json: &str) -> impl Iterator<Item = &str> {
    iter::from_fn(move || {
        json = json.trim_ascii_start();
        let (bytes, mut len) = (json.as_bytes(), 1);
        while bytes.first() == Some(&b'"') {
            len += memchr::memchr2(b'"', b'\\', bytes.get(len..)?)? + 1;
            match bytes[len - 1] {
                b'"' => break,
                _ => len += 1,
            }
        }
        let (token, rest) = json.split_at_checked(len)?;
        json = rest;
        Some(token)
    })
}

/// The character that the text's first escape or U+007F stands for, and what follows.
fn split_special(json: &str) -> Option<(char, &str)> {
    let Some(escape) = json.strip_prefix('\\') else {
        return Some(('\u{7f}', &json[1..]));
    };
    let (letter, rest) = escape.split_at_checked(1)?;
    let special = match letter {
        "b" => '\u{8}',
        "f" => '\u{c}',
        "n" => '\n',
        "r" => '\r',
        "t" => '\t',
        "u" => {
            let units = json.as_bytes().chunks(6).map_while(|escape| {
                let digits = str::from_utf8(escape.strip_prefix(br"\u")?).ok()?;
                u16::from_str_radix(digits, 16).ok()
            });
            let special = char::decode_utf16(units).next()?.ok()?;
            return Some((special, json.get(6 * special.len_utf16()..)?));
        }
        _ => letter.chars().next()?,
    };
    Some((special, rest))
}

#[cfg(test)]
mod tests {
    use serde_json::value::RawValue;

    use super::*;

    #[test]
    fn it_takes_and_writes_what_a_parser_and_a_printer_would() {
        let inside = r#"a é 🦀 / \/ \" \\ \b \f \n \r \t \u0000 \u001F \u000a \u0022 \u007F \u00e9
            \ud83e\udd80 \ud83e \udd80 [ ] ,"#;
        let inside = Vec::from_iter(inside.split_whitespace().chain(["\u{7f}", " "]));
        let between = ["[", "[", "]", "]", ",", ",", " ", "\n", "1", "{}", "null"];
        let (mut random, mut taken) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..200_000 {
            let mut json = String::from("[[");
            for _ in 0..random.u8(..8) {
                match random.bool() {
                    true => json += random.choice(between).unwrap(),
                    false => {
                        json += "\"";
                        json.extend((0..random.u8(..4)).map(|_| *random.choice(&inside).unwrap()));
                        json += random.choice(["\"", "\",", "\"],["]).unwrap();
                    }
                }
            }
            json += "]]";
            if serde_json::from_str::<&RawValue>(&json).is_err() {
                continue;
            }
            let parsed = serde_json::from_str::<Vec<Vec<String>>>(&json).ok();
            for (delete, spelling) in [(Delete::Raw, "\u{7f}"), (Delete::Escaped, r"\u007f")] {
                let mut written = String::new();
                let outcome = write_tags(&json, delete, &mut |part| written += part);
                let printed = parsed
                    .as_ref()
                    .map(|tags| serde_json::to_string(tags).unwrap());
                let printed = printed.map(|json| json.replace('\u{7f}', spelling));
                assert_eq!(outcome.map(|()| written), printed, "{json}");
            }
            let found = Vec::from_iter(tags(&json));
            if let Some(parsed) = &parsed {
                let heads = parsed
                    .iter()
                    .filter_map(|tag| Some((Cow::from(tag.first()?), tag.get(1).map(Cow::from))));
                assert_eq!(found, Vec::from_iter(heads), "{json}");
                taken += 1;
            }
        }
        assert!(taken > 10_000);
    }
}
