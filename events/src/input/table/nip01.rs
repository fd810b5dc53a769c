//! Whether a Nostr event's id is its hash. No values are built, since those of many short tags
//! would take thirty times their text.

use std::fmt;
use std::io::{self, Write};

use aelmdb_negentropy::Id;
use serde::de::{DeserializeSeed, Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

#[derive(Deserialize)]
struct Hashed<'a> {
    pubkey: &'a str,
    created_at: u64,
    kind: u64,
    #[serde(borrow)]
    tags: &'a RawValue,
    #[serde(borrow)]
    content: &'a RawValue,
    #[serde(rename = "sig")]
    _sig: &'a str,
}

/// Nothing if the JSON is no Nostr event.
pub fn hashes_to(json: &[u8], id: &Id) -> Option<bool> {
    let event: Hashed = serde_json::from_slice(json).ok()?;
    let is_hashed = |delete| {
        let mut hasher = Hasher(Sha256::new(), delete);
        let (pubkey, time, kind) = (event.pubkey, event.created_at, event.kind);
        write!(hasher, r#"[0,"{pubkey}",{time},{kind},"#).ok()?;
        write_tags(event.tags.get(), &mut hasher)?;
        write_compact(",", event.content.get(), 0, &mut hasher)?;
        Some(hasher.0.chain_update("]").finalize()[..] == id[..])
    };
    // strfry escapes U+007F, and other programs don't.
    Some(is_hashed("\u{7f}")? || is_hashed(r"\u007f")?)
}

/// Writes them compactly. It fails unless they are lists of strings.
pub fn write_tags(json: &str, output: &mut impl Write) -> Option<()> {
    write_compact("", json, 2, output)
}

fn write_compact(before: &str, json: &str, depth: u8, output: &mut impl Write) -> Option<()> {
    let mut parser = serde_json::Deserializer::from_str(json);
    let compact = Compact {
        before,
        depth,
        output,
    };
    compact
        .deserialize(&mut parser)
        .and_then(|()| parser.end())
        .ok()
}

/// With the spelling of U+007F.
struct Hasher(Sha256, &'static str);

impl Write for Hasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        for (index, part) in bytes.split(|&byte| byte == 0x7f).enumerate() {
            self.0.update(if index > 0 { self.1 } else { "" });
            self.0.update(part);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Writes `before`, and then the strings that it finds within `depth` lists.
struct Compact<'a, W> {
    before: &'a str,
    depth: u8,
    output: &'a mut W,
}

impl<'de, W: Write> DeserializeSeed<'de> for Compact<'_, W> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        write!(self.output, "{}", self.before).map_err(Error::custom)?;
        match self.depth {
            0 => parser.deserialize_str(self),
            _ => parser.deserialize_seq(self),
        }
    }
}

impl<'de, W: Write> Visitor<'de> for Compact<'_, W> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("lists of strings")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<(), E> {
        serde_json::to_writer(self.output, text).map_err(E::custom)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<(), A::Error> {
        let (depth, output, mut before) = (self.depth - 1, self.output, "");
        output.write_all(b"[").map_err(Error::custom)?;
        while let Some(()) = elements.next_element_seed(Compact {
            before,
            depth,
            output: &mut *output,
        })? {
            before = ",";
        }
        output.write_all(b"]").map_err(Error::custom)
    }
}
