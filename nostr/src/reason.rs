//! What a relay means by its reasons and notices. Beyond NIP-01's prefixes, each has its own words.

use std::fmt;

use aelmdb_events::text::printable;

/// Enough for any honest reason.
const MAX_CHARS: usize = 200;

// The words by which a refusal is judged, between commas. An earlier list outweighs a later one.

/// "File too large" is not about the event.
const BREAKDOWNS: &str = "write error,disk,no space,mdb_,memory,i/o,file too large,read-only file,\
    quota,timeout,timed out,database,storage,sql,internal,connection";

/// Nor is an expired subscription.
const OUR_STANDING: &str = "account,access,banned,member,payment,session,subscription,token,\
    private relay,relay is private";

const VERDICTS_ON_EVENTS: &str = "replaced,supersed,newer,outdated,obsolete,deleted,deletion,\
    expired,expiration,protected,ephemeral,too old,older than,too far,too early,too late,too large,\
    too big,too long,already have,already exists,duplicate";

const FAILURES: &str = "fail,could not,couldn't,unable,unavailable,try again";

const PARTS_OF_EVENTS: &str = "private,hidden,dms,direct message,future,created_at,timestamp,size,length,kind,tag,pow:,\
    difficulty,event id,signature";

#[derive(Clone, Debug, Default)]
pub struct Reason(String);

/// What a refusal is about. The prefix does not tell: chorus refuses a superseded event under
/// `error:`, and strfry reports a failed write under none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Meaning {
    /// The relay will never take or send this event, and nothing is wrong.
    Event,
    /// The relay is in trouble, and may do it later.
    Failure,
    Unknown,
}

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

    pub fn meaning(&self) -> Meaning {
        let has = |words: &str| self.mentions(&Vec::from_iter(words.split(',')));
        let may_be_the_event = !has(OUR_STANDING) && !self.is_about_the_request();
        match () {
            _ if has(BREAKDOWNS) => Meaning::Failure,
            _ if has(VERDICTS_ON_EVENTS) && may_be_the_event => Meaning::Event,
            _ if has(FAILURES) => Meaning::Failure,
            _ if has(PARTS_OF_EVENTS) && may_be_the_event => Meaning::Event,
            _ if has("error") && !self.may_mean_superseded() => Meaning::Failure,
            _ => Meaning::Unknown,
        }
    }

    /// nostr-sdk refuses a superseded event in these words.
    pub fn may_mean_superseded(&self) -> bool {
        self.0 == "error: unknown"
    }

    pub fn is_about_the_request(&self) -> bool {
        self.mentions(&["filter", "bad req", "query", "queries", "specify"])
    }

    /// As a notice, it is more than a greeting, a warning, or a remark on what is left out or on a
    /// `CLOSE` that came late.
    pub fn is_complaint(&self) -> bool {
        let is_remark = self.mentions(&["warning", "hidden", "dms", "direct message"])
            || (self.mentions(&["sub"]) && self.mentions(&["not found", "no such"]));
        !is_remark
            && (self.meaning() == Meaning::Failure
                || self.is_about_the_request()
                || self.is_incomprehension()
                || self.mentions(&["blocked", "restricted", "reject", "limit", "auth"]))
    }

    /// As a notice, it is strfry's whole answer to a message of NIP-77.
    pub fn is_negentropy_error(&self) -> bool {
        self.mentions(&["negentropy error"])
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

    /// The relay did not understand our message, or has turned off what it asks for.
    pub fn is_incomprehension(&self) -> bool {
        let is_off = self.mentions(&["disabled", "not enabled", "not implemented", "not support"]);
        let is_strange = self.mentions(&[
            "bad msg",
            "could not parse",
            "failed to parse",
            "invalid",
            "unknown",
            "unrecogni",
            "unsupported",
        ]);
        is_off || (is_strange && !self.is_negentropy_error())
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

    /// A phrase counts only from the start of a word, so that an outage has no tag.
    fn mentions(&self, phrases: &[&str]) -> bool {
        let text = self.0.to_ascii_lowercase();
        let mut found = phrases.iter().flat_map(|phrase| text.match_indices(phrase));
        found.any(|(at, _)| !text[..at].ends_with(char::is_alphabetic))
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
    fn a_refusal_is_judged_by_its_words_and_not_by_its_prefix() {
        let about_the_event = [
            "error: Event was previously replaced",
            "error: Protected event",
            "error: failed to save: the event was deleted",
            "replaced: have newer event",
            "deleted: user requested deletion",
            "blocked: event is expired",
            "blocked: event size (70012 bytes) exceeds the limit",
            "blocked: kind 7 is not allowed",
            "invalid: created_at too early",
            "invalid: event too large: 70012",
            "invalid: too many tags: 2001",
            "blocked: event is older than the cutoff",
            "invalid: content length exceeds maximum",
            "blocked: this relay is only for kind 1",
            "restricted: we do not serve DMs to strangers",
            "pow: difficulty 3 is less than 20",
        ];
        let failures = [
            "Write error: mdb_txn_commit: No space left on device",
            "Write error: File too large",
            "blocked: database or disk is full",
            "error: MDB_MAP_FULL: Environment mapsize limit reached",
            "error: could not connect to the database",
            "error: an outage",
            "error: failed to replace event: database is locked",
            "error: storage is full (max size 10 GB)",
            "error: could not insert tags",
            "failed to save the event",
        ];
        let unknown = [
            "",
            "error: unknown",
            "blocked: no",
            "blocked: this relay is private",
            "restricted: your access has expired",
            "blocked: please specify kinds or a tag",
            "restricted: this archive is read-only",
            "restricted: your subscription has expired",
            "ERROR: bad req: the filter must have an author or a tag",
        ];
        for (texts, meaning) in [
            (&about_the_event[..], Meaning::Event),
            (&failures, Meaning::Failure),
            (&unknown, Meaning::Unknown),
        ] {
            for text in texts {
                assert_eq!(Reason::new(text).meaning(), meaning, "{text}");
            }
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
