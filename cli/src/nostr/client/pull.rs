//! Copies events from a relay. One thread fetches, all cores verify, and another thread commits.

use aelmdb_negentropy::Id;
use anyhow::Result;
use indicatif::ProgressBar;

use super::fetch::{Fetcher, Verifier};
use super::relay::Relay;
use super::tally::Tally;
use crate::nostr::filter::Filter;
use crate::nostr::signed::{Signed, Verified};
use crate::pipeline::map_in_order;
use crate::store::Store;

pub fn pull(
    relay: &mut Relay,
    store: &Store,
    ids: Vec<Id>,
    filter: &Filter,
    tally: &mut Tally,
    bar: &ProgressBar,
) -> Result<()> {
    let verify = |batch: Vec<String>| -> Vec<Result<Verified>> {
        let verify = |json: &String| Verified::new(&Signed::parse(json.as_bytes())?);
        batch.iter().map(verify).collect()
    };
    let mut forged = 0;
    let (outcome, added) = store.in_bulk(|bulk| {
        let fetch =
            |verifier: &mut Verifier| Fetcher::new(relay, ids, filter, tally, verifier).run();
        Ok(map_in_order(fetch, verify, |batch| {
            bar.inc(batch.len() as u64);
            for event in batch {
                match event {
                    Ok(event) => bulk.add(event.event())?,
                    Err(_) => forged += 1,
                }
            }
            Ok(())
        }))
    })?;
    tally.forged = forged;
    tally.pulled = added.count + added.completed;
    tally.conflicts = added.conflicts;
    outcome
}
