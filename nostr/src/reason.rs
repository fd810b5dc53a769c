//! What a relay means by its reasons and notices. Beyond NIP-01's prefixes, each has its own words.

use std::fmt;

use aelmdb_events::text::printable;

/// Enough for any honest reason.
const MAX_CHARS: usize = 200;

#[derive(Clone, Default)]
pub struct Reason(String);

impl Reason {
    pub fn new(text: &str) -> Self {
        let text = text.strip_prefix("ERROR: ").unwrap_or(text);
        Self(text.chars().take(MAX_CHARS).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn is_duplicate(&self) -> bool {
        self.0.starts_with("duplicate:")
    }

    /// The relay is in trouble, and may take the same message later. nostr-sdk's `error: unknown`
    /// is final: it refuses a superseded event in those words.
    pub fn is_failure(&self) -> bool {
        self.0.starts_with("error:") && self.0 != "error: unknown"
    }

    pub fn asks_for_auth(&self) -> bool {
        self.0.starts_with("auth-required:")
    }

    pub fn asks_to_slow_down(&self) -> bool {
        self.mentions(&["rate-limit", "rate limit", "slow down", "too fast"])
    }

    /// The relay has forgotten a reconciliation that was idle.
    pub fn is_expiry(&self) -> bool {
        self.0.starts_with("closed:") || self.0 == "CLOSED"
    }

    /// A reconciliation would have more events than the relay takes in one.
    pub fn is_cap_on_events(&self) -> bool {
        self.mentions(&["too big", "too_big", "too large", "too broad"])
            || (self.mentions(&["too many", "exceed"])
                && self.mentions(&["items", "results", "records", "events"]))
    }

    /// As a notice, it says that the relay did not understand our message.
    pub fn is_incomprehension(&self) -> bool {
        self.mentions(&[
            "bad msg",
            "could not parse",
            "failed to parse",
            "invalid",
            "negentropy disabled",
            "not supported",
            "unknown",
            "unrecognized",
            "unsupported",
        ])
    }

    /// The reason without the sizes, times and ids that differ from one event to the next.
    pub fn general(&self) -> String {
        let words = self.0.split_inclusive(|c: char| !c.is_alphanumeric());
        let general = words.map(|word| {
            let rest = word.trim_start_matches(|c: char| c.is_ascii_hexdigit());
            let is_number =
                !rest.starts_with(char::is_alphanumeric) && word.contains(char::is_numeric);
            if is_number {
                format!("N{rest}")
            } else {
                word.into()
            }
        });
        match self.is_empty() {
            true => "no reason given".into(),
            false => general.collect(),
        }
    }

    fn mentions(&self, phrases: &[&str]) -> bool {
        let text = self.0.to_ascii_lowercase();
        phrases.iter().any(|phrase| text.contains(phrase))
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "`{}`", printable(&self.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cap_on_events_is_told_from_other_limits() {
        for (text, is_cap) in [
            ("blocked: too many query results", true),
            ("blocked: this query is too big", true),
            ("rate-limited: too many negentropy items", true),
            ("RESULTS_TOO_BIG", true),
            ("rate-limited: too many negentropy subscriptions", false),
            ("rate-limited: too many queries", false),
            ("blocked: you are banned", false),
        ] {
            assert_eq!(Reason::new(text).is_cap_on_events(), is_cap, "{text}");
        }
    }

    #[test]
    fn numbers_and_ids_do_not_make_a_reason_new() {
        let reason = Reason::new("ERROR: blocked: bad size (70012 bytes) of 0a1b2c, see nip13");
        assert_eq!(
            reason.general(),
            "blocked: bad size (N bytes) of N, see nip13"
        );
    }
}
