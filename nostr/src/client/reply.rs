//! The messages that a relay sends.

use aelmdb_negentropy::Id;
use serde_json::value::RawValue;

use crate::error::{Error, Result};
use crate::message::Message;
use crate::reason::Reason;
use crate::signed::LowerHex;

pub enum Reply {
    Event {
        name: String,
        json: String,
    },
    Eose {
        name: String,
    },
    Closed {
        name: String,
        reason: Reason,
    },
    Ok {
        id: Id,
        is_accepted: bool,
        reason: Reason,
    },
    Negentropy {
        name: String,
        message: Result<Vec<u8>>,
    },
    /// NIP-77 lets a relay add the most events that it takes in a reconciliation.
    NegentropyError {
        name: String,
        reason: Reason,
        names_cap: bool,
    },
    Notice(Reason),
    Challenge(String),
}

impl Reply {
    pub fn parse(json: &[u8]) -> Result<Self> {
        let message = Message::parse(json)?;
        let text = || message.get::<String>(0, "a string");
        let reason = |index| Reason::new(&message.get::<String>(index, "").unwrap_or_default());
        Ok(match message.verb.as_str() {
            "EVENT" => Self::Event {
                name: text()?,
                json: message.get::<&RawValue>(1, "an event")?.get().into(),
            },
            "EOSE" => Self::Eose { name: text()? },
            "CLOSED" => Self::Closed {
                name: text()?,
                reason: reason(1),
            },
            "OK" => Self::Ok {
                id: message.get::<LowerHex<32>>(0, "an id")?.0,
                is_accepted: message.get(1, "true or false")?,
                reason: reason(2),
            },
            "NEG-MSG" => Self::Negentropy {
                name: text()?,
                message: message.negentropy(1),
            },
            // The second is how khatru spells it.
            "NEG-ERR" | "NEG-ERROR" => Self::NegentropyError {
                name: text()?,
                reason: reason(1),
                names_cap: message.get::<u64>(2, "a number").is_ok(),
            },
            "NOTICE" => Self::Notice(reason(0)),
            "AUTH" => Self::Challenge(text()?),
            _ => return Err(Error::invalid("unknown verb")),
        })
    }
}
