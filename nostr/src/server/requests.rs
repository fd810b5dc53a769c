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
    let (filters, records) = match find(link, message) {
        Ok(records) => records,
        Err(refusal) => return link.queue(&("CLOSED", name, refusal)),
    };
    let (quoted_name, mut unsent) = (to_json(&name), &records[..]);
    while !unsent.is_empty() {
        link.flush()?;
        match archive.read(|now| read_portion(now, &quoted_name, &filters, &mut unsent)) {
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

fn find(link: &mut Link, message: &Message) -> Result<(Vec<Filter>, Vec<Record>), Refusal> {
    let mut filters = filters(&message.arguments[1..])?;
    for filter in filters.iter_mut().filter(|filter| filter.ids.is_none()) {
        filter.limit = Some(filter.limit.unwrap_or(MAX_EVENTS).min(MAX_EVENTS));
    }
    let archive = &link.server.archive;
    let mut records = archive.scan_all(&filters, |_| link.expect_answer())?;
    sort_newest_first(&mut records);
    records.dedup();
    Ok((filters, records))
}

fn read_portion(
    now: &Snapshot,
    quoted_name: &str,
    filters: &[Filter],
    unsent: &mut &[Record],
) -> aelmdb_events::Result<Vec<String>> {
    let (mut messages, mut len) = (Vec::new(), 0);
    while len < PORTION
        && let Some(record) = unsent.split_off_first()
    {
        // A mirror may have replaced an event with anything, unseen by the index.
        if let Some(event) = now.get(record.id())?
            && let Ok(signed) = Signed::parse(event.payload())
            && filters.iter().any(|filter| filter.matches(&signed))
        {
            let mut json = Cow::from(utf8(event.payload())?);
            // Older imports have kept the member that strfry's export adds.
            if json.contains(r#""fried""#) {
                json = signed.to_line().map_or(json, Cow::Owned);
            }
            messages.push(format!(r#"["EVENT",{quoted_name},{json}]"#));
            len += event.payload().len();
        }
    }
    Ok(messages)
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
