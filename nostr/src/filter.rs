//! NIP-01's filters.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::str::FromStr;

use aelmdb_events::text::excerpt;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use crate::error::{Error, Result, require};
use crate::signed::{LowerHex, Signed};

/// By NIP-01.
pub const MAX_KIND: u64 = 65535;

/// The encrypted messages of NIP-04, and the gift wraps of NIP-59.
const PRIVATE_KINDS: [u64; 2] = [4, 1059];

/// The conditions that an event must all meet. The default matches every event.
///
/// It is parsed from NIP-01's JSON. Whatever might match more than was meant is refused: an unknown
/// member, a `null` or an empty list.
///
/// ```
/// use aelmdb_nostr::Filter;
///
/// let notes: Filter = r#"{"kinds":[1],"since":100}"#.parse()?;
/// assert_eq!(notes.within(&(0..=200)).times(), 100..=200);
/// assert!(r#"{"kind":1}"#.parse::<Filter>().is_err());
/// # Ok::<(), aelmdb_nostr::Error>(())
/// ```
#[derive(Clone, Debug, Default, Serialize)]
pub struct Filter {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ids: Option<BTreeSet<LowerHex<32>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) authors: Option<BTreeSet<LowerHex<32>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) kinds: Option<BTreeSet<u64>>,
    /// The values wanted under each `#` and letter.
    #[serde(flatten)]
    pub(crate) tags: BTreeMap<String, BTreeSet<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    since: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    until: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) limit: Option<usize>,
}

impl Filter {
    /// Refuses members that it doesn't know: to pass over one would match too much.
    pub(crate) fn parse(json: &str) -> Result<Self> {
        const KEYS: &str = "a list of strings of 64 lower-case hex digits";
        const NUMBER: &str = "a whole number";

        let members: BTreeMap<String, &RawValue> = serde_json::from_str(json)
            .map_err(|_| Error::invalid(r#"a filter is a JSON object, such as {"kinds":[1]}"#))?;
        let mut filter = Self::default();
        for (name, value) in members {
            match name.as_bytes() {
                b"ids" => filter.ids = member(&name, value, KEYS)?,
                b"authors" => filter.authors = member(&name, value, KEYS)?,
                b"kinds" => filter.kinds = member(&name, value, "a list of whole numbers")?,
                b"since" => filter.since = member(&name, value, NUMBER)?,
                b"until" => filter.until = member(&name, value, NUMBER)?,
                b"limit" => filter.limit = member(&name, value, NUMBER)?,
                [b'#', letter] if letter.is_ascii_alphabetic() => {
                    let values = member(&name, value, "a list of strings")?;
                    filter.tags.insert(name, values);
                }
                _ => {
                    return Err(Error::Invalid(format!(
                        "a filter can't have {}, only ids, authors, kinds, since, until, limit \
                         and tags such as #e",
                        excerpt(&name)
                    )));
                }
            }
        }
        Ok(filter)
    }

    /// The same conditions, for all the events with these ids.
    pub(crate) fn of_ids(&self, ids: BTreeSet<LowerHex<32>>) -> Self {
        Self {
            // Without it a relay applies its default limit, which may be lower than its highest.
            limit: Some(ids.len()),
            ids: Some(ids),
            ..self.clone()
        }
    }

    /// The same conditions, without times or a limit.
    pub(crate) fn timeless(&self) -> Self {
        Self {
            since: None,
            until: None,
            limit: None,
            ..self.clone()
        }
    }

    /// The same conditions for private messages alone, if it allows both those and other events.
    pub(crate) fn private_part(&self) -> Option<Self> {
        let mut kinds = BTreeSet::from(PRIVATE_KINDS);
        kinds.retain(|kind| self.kinds.as_ref().is_none_or(|all| all.contains(kind)));
        let is_part = !kinds.is_empty() && self.kinds.as_ref() != Some(&kinds);
        is_part.then(|| Self {
            kinds: Some(kinds),
            ..self.clone()
        })
    }

    /// The times that it allows. Empty if `since` is after `until`.
    pub fn times(&self) -> RangeInclusive<u64> {
        self.since.unwrap_or(0)..=self.until.unwrap_or(u64::MAX)
    }

    /// The same conditions, in no more than these times.
    pub fn within(&self, times: &RangeInclusive<u64>) -> Self {
        let (since, until) = self.times().into_inner();
        Self {
            since: Some(since.max(*times.start())).filter(|&since| since > 0),
            until: Some(until.min(*times.end())).filter(|&until| until < u64::MAX),
            ..self.clone()
        }
    }

    /// Whether the store's aggregates can answer for it.
    pub(crate) fn is_time_alone(&self) -> bool {
        self.limit.is_none() && self.list_lengths().next().is_none()
    }

    pub(crate) fn list_lengths(&self) -> impl Iterator<Item = usize> {
        let keys = self.ids.iter().chain(&self.authors).map(BTreeSet::len);
        keys.chain(self.kinds.iter().map(BTreeSet::len))
            .chain(self.tags.values().map(BTreeSet::len))
    }

    /// Judges all but the limit.
    pub(crate) fn matches(&self, event: &Signed) -> bool {
        fn allows<T: Ord>(list: &Option<BTreeSet<T>>, value: &T) -> bool {
            list.as_ref().is_none_or(|list| list.contains(value))
        }
        self.times().contains(&event.created_at)
            && allows(&self.ids, &event.id)
            && allows(&self.authors, &event.pubkey)
            && allows(&self.kinds, &event.kind)
            && self.tags.iter().all(|(wanted, values)| {
                event.tags().any(|(name, value)| {
                    name == wanted[1..] && value.is_some_and(|value| values.contains(&*value))
                })
            })
    }
}

impl FromStr for Filter {
    type Err = Error;

    fn from_str(json: &str) -> Result<Self> {
        let filter = Self::parse(json)?;
        require(
            filter.list_lengths().all(|len| len > 0),
            "relays disagree on what an empty list matches; leave it out",
        )?;
        let members: Map<String, Value> = serde_json::from_str(json).map_err(Error::invalid)?;
        if let Some((name, _)) = members.iter().find(|(_, value)| value.is_null()) {
            return Err(Error::Invalid(format!(
                "its \"{name}\" is null, which would match everything; leave it out"
            )));
        }
        require(
            filter.kinds.iter().flatten().all(|&kind| kind <= MAX_KIND),
            "a kind is at most 65535",
        )?;
        require(!filter.times().is_empty(), "its since is after its until")?;
        Ok(filter)
    }
}

fn member<T: DeserializeOwned>(name: &str, value: &RawValue, expected: &str) -> Result<T> {
    serde_json::from_str(value.get())
        .map_err(|_| Error::Invalid(format!("a filter's \"{name}\" must be {expected}")))
}
