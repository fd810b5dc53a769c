//! A span that waits for a query, and the choice of that query.

use super::side::Plan;
use crate::Result;
use crate::index::Index;
use crate::message::{MAX_LIST, MAX_LONG_LIST, QueryKind};
use crate::span::{Span, parts_for};

/// Up to this many of the source's records, a list of hashes is cheaper than another split.
const LIST_LIMIT: u64 = 64;

/// With this many new records for each old one, listing the old ones costs little.
const BURIED: u64 = 4;

/// A list must be able to save this many bytes for each record in it.
const HEAVY: u64 = 256;

/// A span that differs.
#[derive(Clone, Copy)]
pub(super) struct Task {
    pub(super) side: usize,
    pub(super) span: Span,
    /// How many splits led to it.
    pub(super) depth: u8,
    /// A split has named no record that we have, or too many have named only a few.
    pub(super) is_whole: bool,
    /// Most of the span that it came from did not differ.
    pub(super) is_sparse: bool,
}

pub(super) fn query_for(task: Task, most_parts: usize, plan: Plan) -> QueryKind {
    let edit = |hashes: u64| QueryKind::Edit {
        hashes: hashes as usize,
        ignores_order: plan.ignores_order,
    };
    let list_limit = if task.is_whole {
        MAX_LIST as u64
    } else {
        LIST_LIMIT
    };
    let parts = match (task.span.old_len(), task.span.new_len()) {
        (old, new) if old == 0 || (new <= list_limit && old <= MAX_LIST as u64) => {
            return edit(old);
        }
        // Landmarks miss our records among so many new ones, though they may be all of the bytes.
        (old, new)
            if task.is_whole
                && plan.ignores_order
                && old <= (new / BURIED).min(MAX_LONG_LIST as u64) =>
        {
            return edit(old);
        }
        (_, new) if new == 1 || task.is_whole => return edit(0),
        // Most of our records have gone. Cutting at each of the source's finds the few that stay.
        (_, new @ ..=LIST_LIMIT) => new as usize,
        (_, new) => parts_for(new, most_parts),
    };
    QueryKind::Split {
        parts,
        ignores_order: plan.ignores_order && !(plan.tries_bounds && task.is_sparse),
    }
}

/// Lists the old records of a span that would be fetched whole, if they are heavy. A few that stay
/// among many that were replaced may be all of the bytes.
pub(super) fn list_if_heavy(kind: QueryKind, task: Task, index: &mut Index<'_>) -> QueryKind {
    let edit = |hashes| QueryKind::Edit {
        hashes,
        ignores_order: true,
    };
    let old = task.span.old_len();
    let may_list = matches!(
        kind,
        QueryKind::Edit {
            hashes: 0,
            ignores_order: true
        }
    ) && (1..=MAX_LONG_LIST as u64).contains(&old);
    // The merge reads the same records, and so meets any error again.
    match may_list && most_to_save(task.span, index).is_ok_and(|bytes| bytes >= HEAVY * old) {
        true => edit(old as usize),
        false => kind,
    }
}

/// No more old records can stay than the source has there.
fn most_to_save(span: Span, index: &mut Index<'_>) -> Result<u64> {
    index.read_from(span.old_ranks().start)?;
    let (mut all, mut largest) = (0, 0);
    for _ in span.old_ranks() {
        let (key, value) = index.reader().expect_next()?;
        let size = key.len() as u64 + value.len() as u64;
        (all, largest) = (all + size, largest.max(size));
    }
    Ok(all.min(largest.saturating_mul(span.new_len())))
}
