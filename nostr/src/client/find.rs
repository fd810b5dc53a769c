//! Chooses how to find the differences with a relay: by NIP-77 or by paging, and whether to ask for
//! private messages apart.

use std::collections::HashSet;

use aelmdb_events::Store;
use aelmdb_events::text::printable;

use super::listing::{Halt, Halting};
use super::ours::Ours;
use super::page::Pager;
use super::pull::{Batch, pull};
use super::reconcile::Reconciler;
use super::relay::Relay;
use super::survey::{Found, survey};
use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::report::Report;
use crate::summary::{AuthFailure, Summary};

/// With `pulled`, the events that paging brings are stored and counted there, and not as needed.
pub fn find(
    relay: &mut Relay,
    store: &Store,
    filter: &Filter,
    pulled: Option<&mut Summary>,
) -> Result<Found> {
    (relay.report)(Report::Comparing);
    let ours = Ours::new(store, filter, &relay.options.stop)?;
    // By time alone strfry lists private messages too, and we are spared a scan for ours.
    let private = private_part(relay, filter).filter(|_| !filter.is_time_alone());
    let reconcile = |relay: &mut Relay, filter: &Filter, ours: &Ours| {
        survey(&mut Reconciler::new(relay), filter, ours)
    };
    match with_private(relay, store, (filter, &ours), private, reconcile) {
        Ok(found) => return Ok(found),
        Err(Halt::Failed(error)) => return Err(error),
        Err(Halt::NeedsPaging(why)) => (relay.report)(Report::Paging(&printable(why))),
    }
    relay.progressed();

    let private = private_part(relay, filter);
    let page_through = |mut batch: Option<&mut Batch>| {
        let (mut sent, has_second_pass) = (HashSet::new(), private.is_some());
        let page = |relay: &mut Relay, filter: &Filter, ours: &Ours| {
            let mut pager = Pager::new(relay, batch.as_deref_mut(), &sent);
            let found = survey(&mut pager, filter, ours)?;
            pager.confirm_end(filter)?;
            if has_second_pass {
                sent.extend(&found.need);
            }
            Ok(found)
        };
        with_private(relay, store, (filter, &ours), private, page).map_err(|halt| match halt {
            Halt::Failed(error) => error,
            Halt::NeedsPaging(why) => Error::Protocol(why),
        })
    };
    let Some(summary) = pulled else {
        return page_through(None);
    };
    let mut found = Found::default();
    pull(
        store,
        summary,
        |_| {},
        |batch, _| page_through(Some(batch)).map(|paged| found = paged),
    )?;
    found.need = Vec::new();
    Ok(found)
}

/// strfry gives private messages only for a filter that names no other kind, and only to a key.
pub fn private_part(relay: &Relay, filter: &Filter) -> Option<Filter> {
    relay.options.signer.as_ref()?;
    filter.private_part()
}

/// What `survey` finds for the filter, and for its private part.
fn with_private(
    relay: &mut Relay,
    store: &Store,
    (filter, ours): (&Filter, &Ours),
    private: Option<Filter>,
    mut survey: impl FnMut(&mut Relay, &Filter, &Ours) -> Halting<Found>,
) -> Halting<Found> {
    let mut found = survey(relay, filter, ours)?;
    // The newest private messages need not be among the newest events.
    let Some(private) = private.filter(|_| filter.limit.is_none()) else {
        return Ok(found);
    };
    let ours = Ours::new(store, &private, &relay.options.stop)?;
    let more = match survey(relay, &private, &ours) {
        // A relay may give no private messages at all.
        Err(Halt::Failed(Error::Refused(_)))
            if !matches!(relay.auth_failure(), Some(AuthFailure::Tried(_))) =>
        {
            return Ok(found);
        }
        more => more?,
    };
    let private = ours.records(&filter.times())?;
    found.have.retain(|record| {
        private.binary_search(record).is_err() || more.have.binary_search(record).is_ok()
    });
    let listed = HashSet::<_>::from_iter(&more.need);
    found.need.retain(|id| !listed.contains(id));
    found.need.extend(&more.need);
    found.crowded_seconds.extend(more.crowded_seconds);
    found.crowded_seconds.sort_unstable();
    found.crowded_seconds.dedup();
    found.shares_any |= more.shares_any;
    Ok(found)
}
