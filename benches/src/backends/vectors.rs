//! The backends `vector` and `negentropy-crate`. Neither has slices, so each is
//! filled with the slice's records only.

use std::time::{Duration, Instant};

use aelmdb_negentropy::{AelmdbStorage, Initiator, Record, VectorStorage};
use anyhow::Result;
use negentropy::{Id, Negentropy, NegentropyStorageVector};

use super::Store;
use crate::task::{Found, Pair, Sink, Terms, reconcile};

impl Pair for [VectorStorage; 2] {
    fn run(&self, terms: &Terms, sink: Sink<'_>) -> Result<(Duration, Found)> {
        reconcile(|| Ok(self.each_ref()), terms, sink, |side| *side)
    }
}

/// A sealed vector of the crate `negentropy`.
pub fn published_vector(records: impl Iterator<Item = Record>) -> NegentropyStorageVector {
    let mut vector = NegentropyStorageVector::with_capacity(records.size_hint().0);
    for record in records {
        let id = Id::from_byte_array(*record.id());
        vector
            .insert(record.timestamp(), id)
            .expect("it is not sealed yet");
    }
    vector.seal().expect("it is sealed once");
    vector
}

impl Pair for [NegentropyStorageVector; 2] {
    fn run(&self, terms: &Terms, sink: Sink<'_>) -> Result<(Duration, Found)> {
        let frame_limit = terms.frame_limit.unwrap_or(0) as u64;
        let start = Instant::now();
        let mut initiator = Negentropy::borrowed(&self[0], frame_limit)?;
        let mut responder = Negentropy::borrowed(&self[1], frame_limit)?;
        let (mut have, mut need) = (Vec::new(), Vec::new());
        let mut next = Some(initiator.initiate()?);
        while let Some(query) = next {
            let reply = responder.reconcile(&query)?;
            next = initiator.reconcile_with_ids(&reply, &mut have, &mut need)?;
            sink(query);
            sink(reply);
        }
        let elapsed = start.elapsed();

        // Under a frame limit the crate reports some ids twice. It is not charged for that.
        if terms.frame_limit.is_some() {
            for ids in [&mut have, &mut need] {
                ids.sort_unstable();
                ids.dedup();
            }
        }
        let [have, need] = [&have, &need].map(|ids| ids.iter().map(Id::as_bytes));
        Ok((elapsed, Found::new(have, need)))
    }
}

/// Our initiator on a database, and the crate `negentropy` as its responder.
#[derive(Debug)]
pub struct AgainstPublished<'a>(pub &'a Store, pub &'a NegentropyStorageVector);

impl Pair for AgainstPublished<'_> {
    fn run(&self, terms: &Terms, sink: Sink<'_>) -> Result<(Duration, Found)> {
        let txn = self.0.env.begin_ro_txn()?;
        let start = Instant::now();
        let ours = AelmdbStorage::slice(&txn, self.0.db, terms.slice.clone())?;
        let mut initiator = Initiator::new(terms.options())?;
        let mut responder = Negentropy::borrowed(self.1, terms.frame_limit.unwrap_or(0) as u64)?;
        let mut next = Some(initiator.initiate(&ours)?);
        while let Some(query) = next {
            let reply = responder.reconcile(&query)?;
            next = initiator.reconcile(&ours, &reply)?;
            sink(query);
            sink(reply);
        }
        let (elapsed, found) = (start.elapsed(), initiator.differences());
        let have = found.have().iter().map(Record::id);
        Ok((elapsed, Found::new(have, found.need_ids().iter())))
    }
}
