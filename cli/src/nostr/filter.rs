//! NIP-01's filters.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use anyhow::{Context, Result, bail};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

use super::signed::{LowerHex, Signed};
use crate::console::excerpt;

/// The conditions that an event must all meet. The default matches every event.
#[derive(Clone, Default, Serialize)]
pub struct Filter {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ids: Option<BTreeSet<LowerHex<32>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub authors: Option<BTreeSet<LowerHex<32>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kinds: Option<BTreeSet<u64>>,
    /// The values wanted under each `#` and letter.
    #[serde(flatten)]
    tags: BTreeMap<String, BTreeSet<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    since: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    until: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<usize>,
}

impl Filter {
    /// Refuses members that it doesn't know: to pass over one would match too much.
    pub fn parse(json: &str) -> Result<Self> {
        const KEYS: &str = "a list of strings of 64 lower-case hex digits";
        const NUMBER: &str = "a whole number";

        let members: BTreeMap<String, &RawValue> = serde_json::from_str(json)
            .ok()
            .context(r#"a filter is a JSON object, such as {"kinds":[1]}"#)?;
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
                _ => bail!(
                    "a filter can't have {}, only ids, authors, kinds, since, until, limit \
                     and tags such as #e",
                    excerpt(&name)
                ),
            }
        }
        Ok(filter)
    }

    pub fn with_ids(ids: BTreeSet<LowerHex<32>>) -> Self {
        Self {
            // Without it a relay applies its default limit, which may be lower than its highest.
            limit: Some(ids.len()),
            ids: Some(ids),
            ..Self::default()
        }
    }

    /// Empty if `since` is after `until`.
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
    pub fn is_time_alone(&self) -> bool {
        self.limit.is_none() && self.list_lengths().next().is_none()
    }

    pub fn list_lengths(&self) -> impl Iterator<Item = usize> {
        let keys = self.ids.iter().chain(&self.authors).map(BTreeSet::len);
        keys.chain(self.kinds.iter().map(BTreeSet::len))
            .chain(self.tags.values().map(BTreeSet::len))
    }

    /// Judges all but the limit.
    pub fn matches(&self, event: &Signed) -> bool {
        fn allows<T: Ord>(list: &Option<BTreeSet<T>>, value: &T) -> bool {
            list.as_ref().is_none_or(|list| list.contains(value))
        }
        self.times().contains(&event.created_at)
            && allows(&self.ids, &event.id)
            && allows(&self.authors, &event.pubkey)
            && allows(&self.kinds, &event.kind)
            && (self.tags.is_empty() || self.matches_tags(event))
    }

    fn matches_tags(&self, event: &Signed) -> bool {
        let tags = event.tags().unwrap_or_default();
        self.tags.iter().all(|(wanted, values)| {
            tags.iter().any(|tag| match &tag[..] {
                [name, value, ..] => name.0 == wanted[1..] && values.contains(&*value.0),
                _ => false,
            })
        })
    }
}

fn member<T: DeserializeOwned>(name: &str, value: &RawValue, expected: &str) -> Result<T> {
    serde_json::from_str(value.get())
        .ok()
        .with_context(|| format!("a filter's \"{name}\" must be {expected}"))
}
