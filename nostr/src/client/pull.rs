//! Copies events from a relay. One thread fetches, all cores verify, and another thread commits.

use aelmdb_events::{Store, map_in_order};
use aelmdb_negentropy::Id;

use super::fetch::{BatchSink, Fetcher};
use super::relay::Relay;
use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::signed::{Signed, Verified};
use crate::summary::Summary;

pub fn pull(
    relay: &mut Relay,
    store: &Store,
    ids: Vec<Id>,
    filter: &Filter,
    summary: &mut Summary,
    mut advance: impl FnMut(u64) + Send,
) -> Result<()> {
    let verify = |batch: Vec<String>| -> Vec<Result<Verified>> {
        let verify = |json: &String| Verified::new(&Signed::parse(json.as_bytes())?);
        batch.iter().map(verify).collect()
    };
    let (mut forged, mut can_write) = (0, true);
    let copied = store.in_bulk(|bulk| {
        let fetch = |sink: &mut BatchSink| Fetcher::new(relay, ids, filter, summary, sink).run();
        let fetched = map_in_order(fetch, verify, |batch| {
            advance(batch.len() as u64);
            for event in batch {
                match event {
                    Ok(event) => bulk.add(event.event()).inspect_err(|_| can_write = false)?,
                    Err(_) => forged += 1,
                }
            }
            Ok(())
        });
        // A pull that fails tells what it has kept, too.
        let committed = match can_write {
            true => bulk.commit(|| Ok::<_, Error>(())),
            false => Ok(()),
        };
        let added = bulk.committed();
        summary.forged = forged;
        summary.pulled = added.count + added.completed;
        summary.conflicts.clone_from(&added.conflicts);
        committed.and(fetched)
    });
    copied.map(drop)
}
