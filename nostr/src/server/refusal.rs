//! Why a request is not met, in the words that NIP-01 gives to clients.

use std::fmt::Display;

use serde::Serialize;

/// A reason may quote the client, but not at length.
const MAX_CHARS: usize = 300;

#[derive(Clone, Serialize)]
pub struct Refusal(String);

impl Refusal {
    pub fn new(prefix: &str, reason: impl Display) -> Self {
        let text = format!("{prefix}: {reason}");
        Self(text.chars().take(MAX_CHARS).collect())
    }

    pub fn invalid(reason: impl Display) -> Self {
        Self::new("invalid", reason)
    }

    pub fn blocked(reason: impl Display) -> Self {
        Self::new("blocked", reason)
    }
}
