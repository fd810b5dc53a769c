//! The envelope of every Nostr message: a JSON array that starts with a verb.

use std::fmt;

use aelmdb_events::text::invalid_json;
use serde::de::{Error as _, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use crate::error::{Error, Result};

/// The most bytes in a Negentropy message that we send. As hex it fits the 128 KiB that strfry takes.
pub const FRAME_LIMIT: usize = 60_000;

/// More than any message needs. A long array of small values would take many times its size.
const MAX_ARGUMENTS: usize = 100;

pub struct Message<'a> {
    pub verb: String,
    pub arguments: Vec<&'a RawValue>,
}

impl<'a> Message<'a> {
    pub fn parse(json: &'a [u8]) -> Result<Self> {
        serde_json::from_slice(json).map_err(|error| Error::invalid(invalid_json(error)))
    }

    /// The argument at `index`, which counts from 0 after the verb. `what` names it in an error.
    pub fn get<T: Deserialize<'a>>(&self, index: usize, what: &str) -> Result<T> {
        let argument = self.arguments.get(index);
        argument
            .and_then(|argument| serde_json::from_str(argument.get()).ok())
            .ok_or_else(|| {
                Error::Invalid(format!(
                    "element {} of {} must be {what}",
                    index + 2,
                    self.verb
                ))
            })
    }

    /// The Negentropy message at `index`.
    pub fn negentropy(&self, index: usize) -> Result<Vec<u8>> {
        const_hex::decode(self.get::<String>(index, "a string of hex digits")?)
            .map_err(|_| Error::invalid("the Negentropy message is not hex"))
    }
}

impl<'de> Deserialize<'de> for Message<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Elements)
    }
}

struct Elements;

impl<'de> Visitor<'de> for Elements {
    type Value = Message<'de>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an array that starts with a verb")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<Self::Value, A::Error> {
        let verb = elements.next_element()?;
        let verb = verb.ok_or_else(|| A::Error::invalid_length(0, &self))?;
        let mut arguments = Vec::new();
        while let Some(argument) = elements.next_element()? {
            if arguments.len() == MAX_ARGUMENTS {
                return Err(A::Error::custom("the array has too many elements"));
            }
            arguments.push(argument);
        }
        Ok(Message { verb, arguments })
    }
}
