//! The open NIP-77 reconciliations of one connection.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use aelmdb_negentropy::{Error, Options, Responder, VectorStorage};
use serde_json::value::RawValue;

use super::gate::Share;
use super::limits::{MAX_MATCHES, MAX_RECONCILIATIONS};
use super::link::{End, Link};
use super::refusal::Refusal;
use super::requests;
use super::shared::Shared;
use crate::filter::Filter;
use crate::message::{FRAME_LIMIT, Message};
use crate::socket::Deadline;

pub struct Reconciliations<'s> {
    server: &'s Shared,
    open: BTreeMap<String, Reconciliation>,
}

struct Reconciliation {
    responder: Responder,
    set: Set,
    deadline: Deadline,
}

enum Set {
    /// Each message is answered from the aggregates of a fresh snapshot.
    Times(RangeInclusive<u64>),
    /// The matches of one scan, with their shares of the server's memory.
    Matches {
        records: VectorStorage,
        _room: Vec<Share>,
    },
}

impl<'s> Reconciliations<'s> {
    pub fn new(server: &'s Shared) -> Self {
        let open = BTreeMap::new();
        Self { server, open }
    }

    /// Answers `NEG-OPEN` or `NEG-MSG`. A refusal ends the reconciliation, and one of `go_on` a scan.
    pub fn answer(
        &mut self,
        name: &str,
        message: &Message,
        go_on: impl FnMut() -> Result<(), Refusal>,
    ) -> Result<Vec<u8>, Refusal> {
        let is_first = message.verb == "NEG-OPEN";
        let previous = self.open.remove(name).filter(|_| !is_first);
        let query = message.negentropy(1 + usize::from(is_first));
        let query = query.map_err(Refusal::invalid)?;
        let mut current = match previous {
            Some(previous) => previous,
            None if is_first => self.start(&filters(message)?, go_on)?,
            None => return Err(Refusal::new("closed", "no such reconciliation is open")),
        };
        let responder = &mut current.responder;
        let reply = match &current.set {
            Set::Matches { records, .. } => responder.respond(records, &query),
            Set::Times(times) => {
                let archive = &self.server.archive;
                archive.read_times(times, |storage| responder.respond(storage, &query))?
            }
        };
        let reply = reply.map_err(|error| self.refusal(error))?;
        current.deadline.renew();
        self.open.insert(name.into(), current);
        Ok(reply)
    }

    pub fn close(&mut self, name: &str) {
        self.open.remove(name);
    }

    /// Frees the matches that a client has abandoned while it keeps the connection busy.
    pub fn forget_idle(&mut self, link: &mut Link) -> Result<(), End> {
        let is_idle = |open: &Reconciliation| open.matches() > 0 && open.deadline.has_passed();
        while let Some((name, _)) = self.open.iter().find(|(_, open)| is_idle(open)) {
            let name = name.clone();
            self.close(&name);
            link.queue(&("NEG-ERR", name, "closed: the reconciliation was idle"))?;
        }
        Ok(())
    }

    fn start(
        &self,
        filters: &[Filter],
        go_on: impl FnMut() -> Result<(), Refusal>,
    ) -> Result<Reconciliation, Refusal> {
        if self.open.len() >= MAX_RECONCILIATIONS {
            return Err(Refusal::blocked(format_args!(
                "too many open subscriptions, over {MAX_RECONCILIATIONS}; close one"
            )));
        }
        let options = Options::default().frame_limit(Some(FRAME_LIMIT)).lean(true);
        Ok(Reconciliation {
            responder: Responder::new(options).map_err(|error| self.refusal(error))?,
            set: match filters {
                [filter] if filter.is_time_alone() => Set::Times(filter.times()),
                _ => self.scan(filters, go_on)?,
            },
            deadline: Deadline::after(self.server.options.timeout),
        })
    }

    fn scan(
        &self,
        filters: &[Filter],
        mut go_on: impl FnMut() -> Result<(), Refusal>,
    ) -> Result<Set, Refusal> {
        let archive = &self.server.archive;
        let held: usize = self.open.values().map(Reconciliation::matches).sum();
        let (mut room, mut room_for) = (Vec::new(), 0);
        let mut records = archive.scan_all(filters, |found| {
            go_on()?;
            if held + found > MAX_MATCHES {
                return Err(Refusal::blocked(format_args!(
                    "too many query results, over {MAX_MATCHES}; narrow since and until"
                )));
            }
            let busy = || Refusal::new("rate-limited", "the server is busy; try again later");
            room.push(archive.matches.take(found - room_for).ok_or_else(busy)?);
            room_for = found;
            Ok(())
        })?;
        records.shrink_to_fit();
        let records = records.into();
        Ok(Set::Matches {
            records,
            _room: room,
        })
    }

    fn refusal(&self, error: Error) -> Refusal {
        match error {
            Error::Malformed(_) => Refusal::invalid(error),
            Error::TooManyRounds(_) => Refusal::blocked(error),
            _ => self.server.archive.failure(error.into()),
        }
    }
}

/// NIP-77 has one filter. NDK sends a list of them, which are alternatives as in a `REQ`.
fn filters(message: &Message) -> Result<Vec<Filter>, Refusal> {
    let json: &RawValue = message.get(1, "a filter").map_err(Refusal::invalid)?;
    match serde_json::from_str::<Vec<&RawValue>>(json.get()) {
        Ok(list) if !list.is_empty() => requests::filters(&list),
        _ => requests::filters(&[json]),
    }
}

impl Reconciliation {
    fn matches(&self) -> usize {
        match &self.set {
            Set::Times(_) => 0,
            Set::Matches { records, .. } => records.records().len(),
        }
    }
}

#[cfg(test)]
mod tests {
    use aelmdb_events::Result;

    use super::super::archive::Archive;
    use super::super::census::Census;
    use super::super::limits::MAX_MATCHES_IN_ALL;
    use super::*;
    use crate::samples::store_of_three;
    use crate::signed::to_json;

    #[test]
    fn all_connections_share_the_room_for_matches() -> Result<()> {
        let dir = tempfile::tempdir()?;
        let store = store_of_three(dir.path())?;
        let server = Shared {
            archive: Archive::new(store, Census::new(), &Default::default(), Box::new(|_| {})),
            options: Default::default(),
            stop: Default::default(),
        };
        let open = |connection: &mut Reconciliations, filter: &str| {
            let text = format!(r#"["NEG-OPEN","n",{filter},"61"]"#);
            let message = Message::parse(text.as_bytes()).unwrap();
            let answer = connection.answer("n", &message, || Ok(()));
            answer.map(drop).map_err(|refusal| to_json(&refusal))
        };
        let (mut first, mut second) =
            (Reconciliations::new(&server), Reconciliations::new(&server));
        let all_but_five = server.archive.matches.take(MAX_MATCHES_IN_ALL - 5);

        assert_eq!(open(&mut first, r#"{"limit":3}"#), Ok(()));
        let refusal = open(&mut second, r#"{"limit":3}"#).unwrap_err();
        assert!(refusal.starts_with("\"rate-limited:"), "{refusal}");
        assert_eq!(open(&mut second, r#"{"limit":2}"#), Ok(()));
        assert_eq!(open(&mut second, "{}"), Ok(()));
        first.close("n");
        assert_eq!(open(&mut second, r#"{"limit":3}"#), Ok(()));

        drop((second, all_but_five));
        assert!(server.archive.matches.is_unused());
        Ok(())
    }
}
