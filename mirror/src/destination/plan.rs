//! How each database is compared, given what both ends know of its order.

use super::side::{Proof, Side};
use super::sink::Sink;
use crate::error::describe;
use crate::link::Link;
use crate::message::{self, END, FULL_WIDTH, Query, QueryKind, QueryPosition, Total};
use crate::sequence::{self, Sequence};
use crate::{Error, Result};

/// Fewer may be in the order of the flags by chance.
const TELLING_RECORDS: u64 = 16;

/// What a run knows beside the databases.
#[derive(Clone, Copy, Default)]
pub(super) struct Doubts {
    /// An attempt has failed, so no order is relied on.
    pub(super) has_failed: bool,
    /// Something other than a mirror has written here, perhaps in an order of its own.
    pub(super) is_foreign: bool,
}

/// Gives each side its plan.
pub(super) fn choose<S: Sink>(
    link: &mut Link<'_>,
    sink: &S,
    sides: &mut [Side<'_, '_>],
    totals: &mut [Total],
    doubts: Doubts,
    verify: bool,
) -> Result<()> {
    if S::CAN_START_AGAIN {
        give_up_repeats(sides, totals, verify)?;
    }
    if link.has_additions {
        ask_for_orders(link, sides, totals, doubts)?;
    }
    let may_hope = S::CAN_START_AGAIN && !link.has_met_unknown_order;
    for side in sides {
        let (Some(index), Proof::Needless) = (&mut side.index, side.plan.proof) else {
            continue;
        };
        let (ours, theirs) = (index.is_in_flag_order(), totals[side.database].sequence);
        let needs_flag_order = !link.has_additions || !sink.takes_any_order(&side.pair);
        let plan = &mut side.plan;
        plan.proof = match theirs {
            _ if needs_flag_order && ours == Some(false) && S::CAN_START_AGAIN => Proof::Failed,
            _ if needs_flag_order && ours == Some(false) => {
                return Err(Error::Order(describe(side.pair.name.as_deref())));
            }
            Sequence::ByFlags => Proof::Needless,
            Sequence::Sample(sum) => Proof::Sample(sum),
            Sequence::Weight(_) if needs_flag_order => Proof::Failed,
            Sequence::Weight(theirs) => Proof::Weights {
                ours: sequence::weight(index)?,
                theirs,
            },
        };
        if link.has_additions {
            let is_known = ours == Some(true) && theirs == Sequence::ByFlags;
            let is_other = ours == Some(false) || matches!(theirs, Sequence::Weight(_));
            plan.ignores_order = doubts.has_failed || is_other || !(is_known || may_hope);
            plan.tries_bounds = !S::CAN_START_AGAIN && plan.ignores_order && !is_other;
            plan.watches_order = ours == Some(true)
                && is_other
                && !doubts.is_foreign
                && index.total.rank >= TELLING_RECORDS;
            plan.is_hopeful = !plan.ignores_order && !is_known;
        }
        index.reader().set_strict(!plan.ignores_order);
    }
    Ok(())
}

/// The writer finds its place by a record's key. Where one has rotted into another, it would edit
/// the wrong record, and no total would tell.
fn give_up_repeats(sides: &mut [Side<'_, '_>], totals: &[Total], verify: bool) -> Result<()> {
    for side in sides.iter_mut().filter(|side| side.total != side.goal) {
        if let Some(index) = side.index.as_mut().filter(|index| !index.knows_changes) {
            // If only our end is out of the flags' order, damage is the likely cause.
            let is_thorough = verify || totals[side.database].sequence == Sequence::ByFlags;
            if sequence::has_repeats(index, is_thorough)? {
                side.plan.proof = Proof::Failed;
            }
        }
    }
    Ok(())
}

/// Asks for the order of each database of which the totals have told too little.
fn ask_for_orders(
    link: &mut Link<'_>,
    sides: &[Side<'_, '_>],
    totals: &mut [Total],
    doubts: Doubts,
) -> Result<()> {
    let query = |side: &Side<'_, '_>| {
        let ours = side.index.as_ref()?.is_in_flag_order();
        let total = totals[side.database];
        let needs_weight = match (total.sequence, ours) {
            (Sequence::ByFlags, Some(false)) if total.point.rank > 1 => true,
            (Sequence::Sample(_), Some(is_sorted)) if doubts.is_foreign => !is_sorted,
            _ => return None,
        };
        Some(Query {
            database: side.database,
            ranks: 0..total.point.rank,
            kind: QueryKind::Weigh { needs_weight },
        })
    };
    let queries = Vec::from_iter(sides.iter().filter_map(query));
    if queries.is_empty() {
        return Ok(());
    }
    message::begin_queries(link, FULL_WIDTH)?;
    let mut position = QueryPosition::default();
    for query in &queries {
        position.write(link, query)?;
    }
    link.put_number(END)?;
    link.end_message()?;
    link.summary.rounds += 1;
    link.begin_message()?;
    for query in &queries {
        totals[query.database].sequence = Sequence::read(link)?;
    }
    link.expect_end()
}
