//! `REQ`: sends the stored events that match, and `EOSE`.

use aelmdb_events::Snapshot;
use aelmdb_events::text::utf8;
use aelmdb_negentropy::Record;
use serde_json::value::RawValue;

use super::archive::Archive;
use super::limits::{MAX_FILTERS, MAX_VALUES};
use super::link::{End, Link};
use super::refusal::Refusal;
use crate::filter::Filter;
use crate::message::Message;
use crate::scan::sort_newest_first;
use crate::signed::to_json;

/// So many bytes of events are copied out of a snapshot, which is closed before they are sent.
const PORTION: usize = 64 << 10;

/// No `CLOSED` follows the `EOSE`: nostr-sdk's client would take it for the end of its next request.
pub fn answer(link: &mut Link, name: &str, message: &Message) -> Result<(), End> {
    let archive = &link.server.archive;
    let records = match find(archive, message) {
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

fn find(archive: &Archive, message: &Message) -> Result<Vec<Record>, Refusal> {
    let filters = message.arguments.len() - 1;
    if !(1..=MAX_FILTERS).contains(&filters) {
        let reason = format!("a REQ has 1 to {MAX_FILTERS} filters");
        return Err(Refusal::invalid(reason));
    }
    let (mut records, mut examined) = (Vec::new(), 0);
    for index in 1..=filters {
        let mut filter = filter(message, index)?;
        filter.limit = Some(filter.limit.unwrap_or(MAX_VALUES).min(MAX_VALUES));
        records.extend(archive.scan(&filter, &mut examined, |_| Ok(()))?);
    }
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
        if let Some(event) = now.get(record.id())? {
            messages.push(format!(
                r#"["EVENT",{quoted_name},{}]"#,
                utf8(event.payload())?
            ));
            len += event.payload().len();
        }
    }
    Ok(messages)
}

/// The filter at `index` among the message's arguments.
pub fn filter(message: &Message, index: usize) -> Result<Filter, Refusal> {
    let json = message.get::<&RawValue>(index, "a filter");
    let filter = json.and_then(|json| Filter::parse(json.get()));
    let filter = filter.map_err(Refusal::invalid)?;
    if filter.list_lengths().sum::<usize>() > MAX_VALUES {
        let reason = format!("the filter lists over {MAX_VALUES} values");
        return Err(Refusal::blocked(reason));
    }
    Ok(filter)
}
