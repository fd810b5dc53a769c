//! Why a request is not met, in the words that NIP-01 gives to clients.

use std::fmt::Display;

use serde::Serialize;

use crate::console;

/// A reason may quote the client, but not at length.
const MAX_CHARS: usize = 300;

#[derive(Clone, Serialize)]
pub struct Refusal(String);

impl Refusal {
    pub fn new(prefix: &str, reason: impl Display) -> Self {
        let text = format!("{prefix}: {reason:#}");
        Self(text.chars().take(MAX_CHARS).collect())
    }

    pub fn invalid(reason: impl Display) -> Self {
        Self::new("invalid", reason)
    }

    pub fn blocked(reason: impl Display) -> Self {
        Self::new("blocked", reason)
    }

    /// A failure of the store. Its cause may name paths, so only the operator sees it.
    pub fn failure(error: anyhow::Error) -> Self {
        console::note(format_args!("aelmdb: {error:#}"));
        Self::new("error", "the archive's store has failed")
    }
}
