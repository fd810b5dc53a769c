//! Whole reconciliations within one process.

use aelmdb_negentropy::{
    Initiator, Options, Record, Responder, Storage, VectorStorage, find_requested,
};

use super::sets::{sorted, sorted_ids};

pub fn vector(records: &[Record]) -> VectorStorage {
    records.to_vec().into()
}

pub struct Outcome {
    pub initiator: Initiator,
    /// Queries and replies in turn.
    pub messages: Vec<Vec<u8>>,
}

/// Reconciles with the same options on both sides.
pub fn reconcile(a: &dyn Storage, b: &dyn Storage, options: Options) -> Outcome {
    let mut responder = Responder::new(options).unwrap();
    drive(a, options, |query| responder.respond(b, query).unwrap())
}

/// Runs an initiator against any peer. Each round's new differences must add up to the whole.
pub fn drive(
    a: &dyn Storage,
    options: Options,
    mut respond: impl FnMut(&[u8]) -> Vec<u8>,
) -> Outcome {
    let mut initiator = Initiator::new(options).unwrap();
    let (mut messages, mut have, mut need) = (Vec::new(), Vec::new(), Vec::new());
    let mut next = Some(initiator.initiate(a).unwrap());
    while let Some(query) = next {
        let reply = respond(&query);
        next = initiator.reconcile(a, &reply).unwrap();
        messages.extend([query, reply]);
        let new = initiator.new_differences();
        have.extend_from_slice(new.have());
        need.extend(new.need().flat_map(|need| need.ids).copied());
    }
    assert_eq!(have, initiator.differences().have());
    assert_eq!(need, initiator.differences().need_ids());
    Outcome {
        initiator,
        messages,
    }
}

impl Outcome {
    pub fn rounds(&self) -> u64 {
        self.messages.len() as u64 / 2
    }

    pub fn bytes(&self) -> usize {
        self.messages.iter().map(Vec::len).sum()
    }

    /// Exactly these differences were reported, once each, and `b` can find the needed ones.
    #[track_caller]
    pub fn assert_found(&self, have: &[Record], need: &[Record], b: &dyn Storage) {
        let found = self.initiator.differences();
        assert_eq!(sorted(found.have().iter().copied()), have);
        assert_eq!(sorted(found.need_ids().iter().copied()), sorted_ids(need));
        assert_eq!(
            sorted(found.need().flat_map(|need| need.find(b).unwrap())),
            need
        );
        assert_eq!(sorted(find_requested(b, &found.request()).unwrap()), need);
        assert_eq!(found.is_empty(), have.is_empty() && need.is_empty());
    }
}
