//! `REQ`: sends the stored events that match, and `EOSE`.

use std::borrow::Cow;
use std::collections::BTreeSet;

use aelmdb_events::Snapshot;
use aelmdb_events::text::utf8;
use aelmdb_negentropy::Record;
use serde_json::value::RawValue;

use super::limits::{MAX_EVENTS, MAX_FILTERS, MAX_VALUES};
use super::link::{End, Link};
use super::refusal::Refusal;
use crate::filter::Filter;
use crate::message::Message;
use crate::scan::sort_newest_first;
use crate::signed::{Signed, to_json};

/// So many bytes of events are copied out of a snapshot, which is closed before they are sent.
const PORTION: usize = 64 << 10;

/// No `CLOSED` follows the `EOSE`: nostr-sdk's client would take it for the end of its next request.
pub fn answer(link: &mut Link, name: &str, message: &Message) -> Result<(), End> {
    let archive = &link.server.archive;
    let records = match find(link, message) {
        Ok(records) => records,
        Err(refusal) => return link.queue(&("CLOSED", name, refusal)),
    };
    let (quoted_name, mut unsent) = (to_json(&name), &records[..]);
    while !unsent.is_empty() {
        link.flush()?;
        match archive.read(|now| read_portion(now, &quoted_name, &mut unsent)) {
            Ok(messages) => {
                for message in messages {
                    link.socket.queue_text(message)?;
                }
            }
            Err(refusal) => return link.queue(&("CLOSED", name, refusal)),
        }
    }
    link.queue(&("EOSE", name))
}

fn find(link: &mut Link, message: &Message) -> Result<Vec<Record>, Refusal> {
    let mut filters = filters(&message.arguments[1..])?;
    for filter in filters.iter_mut().filter(|filter| filter.ids.is_none()) {
        filter.limit = Some(filter.limit.unwrap_or(MAX_EVENTS).min(MAX_EVENTS));
    }
    let archive = &link.server.archive;
    let mut records = archive.scan_all(&filters, |_| link.expect_answer())?;
    sort_newest_first(&mut records);
    records.dedup();
    Ok(records)
}

fn read_portion(
    now: &Snapshot,
    quoted_name: &str,
    unsent: &mut &[Record],
) -> aelmdb_events::Result<Vec<String>> {
    let (mut messages, mut len) = (Vec::new(), 0);
    while len < PORTION
        && let Some(record) = unsent.split_off_first()
    {
        if let Some(event) = now.get(record.id())?.filter(|event| !event.is_bare()) {
            messages.push(format!(
                r#"["EVENT",{quoted_name},{}]"#,
                served(event.payload())?
            ));
            len += event.payload().len();
        }
    }
    Ok(messages)
}

/// A payload as clients get it. Older imports have kept the member that strfry's export adds.
fn served(payload: &[u8]) -> aelmdb_events::Result<Cow<'_, str>> {
    let text = utf8(payload)?;
    let is_fried = text.contains(r#""fried""#);
    let line = is_fried.then(|| Signed::parse(payload)?.to_line());
    Ok(line.and_then(Result::ok).map_or(text.into(), Cow::Owned))
}

pub fn filters(list: &[&RawValue]) -> Result<Vec<Filter>, Refusal> {
    if !(1..=MAX_FILTERS).contains(&list.len()) {
        let reason = format!("a request has 1 to {MAX_FILTERS} filters");
        return Err(Refusal::invalid(reason));
    }
    let parse = |json: &&RawValue| {
        let filter = Filter::parse(json.get()).map_err(Refusal::invalid)?;
        let ids = filter.ids.as_ref().map_or(0, BTreeSet::len);
        if filter.list_lengths().sum::<usize>() - ids > MAX_VALUES {
            let reason = format!("the filter lists over {MAX_VALUES} values other than ids");
            return Err(Refusal::blocked(reason));
        }
        Ok(filter)
    };
    list.iter().map(parse).collect()
}
