//! Finding the records that we have beyond the peer's, where it has none beyond ours.

use std::ops::Range;

use crate::hash::LANES;
use crate::survey::Window;
use crate::{Aggregate, Fingerprint, Id, Record, Result, Storage};

/// Records read at a time: about a leaf, since the search may end early.
const CHUNK: u64 = 4 * LANES as u64;

/// Whether an id's bytes vary as those of a hash do. Among ids that are small numbers or text,
/// one often equals the sum of two others less a third, and leaving it out would mislead.
pub(super) fn looks_hashed(id: &Id) -> bool {
    // Random bytes fall into 25 of these 64 classes on average. Text stays in the lower half.
    let classes = id.iter().fold(0u64, |seen, byte| seen | 1 << (byte / 4));
    classes.count_ones() >= 16 && (classes >> 32).count_ones() >= 4
}

/// Whether no other record's id starts or ends as this one's, as counters beside a constant do.
fn is_unlike_the_others(records: &[Record], id: &Id) -> bool {
    let is_alike = |other: &&Record| other.id()[..8] == id[..8] || other.id()[24..] == id[24..];
    records.iter().filter(is_alike).count() == 1
}

/// The position in the window of the record without which its fingerprint is `theirs`.
/// `records` gets the window's first records: all that were tried, and one past that position.
pub(super) fn leave_one_out<S: Storage + ?Sized>(
    storage: &S,
    window: Window<'_>,
    theirs: &[u8; 16],
    records: &mut Vec<Record>,
) -> Result<Option<usize>> {
    let (whole, ranks) = (*window.through - *window.before, window.ranks());
    let mut fingerprints = [Fingerprint::BLANK; LANES];
    let mut tried = 0;
    records.clear();
    records.reserve(window.size() as usize);
    for end in (ranks.start..ranks.end).step_by(CHUNK as usize) {
        let unread = ranks.start + records.len() as u64..ranks.end.min(end + CHUNK + 1);
        storage.enumerate(unread, records)?;
        let last = records.len().min(tried + CHUNK as usize);
        for batch in records[tried..last].chunks(LANES) {
            let out = &mut fingerprints[..batch.len()];
            Aggregate::fingerprints(batch.iter().map(|r| whole - Aggregate::of(r.id())), out);
            if let Some(lane) = out.iter().position(|ours| ours.0 == *theirs) {
                let id = batch[lane].id();
                let is_hash = looks_hashed(id) && is_unlike_the_others(records, id);
                return Ok(is_hash.then_some(tried + lane));
            }
            tried += batch.len();
        }
    }
    Ok(None)
}

/// The runs of our records that the peer's list lacks, if it has all others, in order, and no more.
pub(crate) fn runs_not_listed(ours: &[Record], mut theirs: &[Id]) -> Option<Vec<Range<usize>>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for (at, record) in ours.iter().enumerate() {
        match (theirs.split_first(), runs.last_mut()) {
            (Some((id, rest)), _) if id == record.id() => theirs = rest,
            (_, Some(run)) if run.end == at => run.end += 1,
            _ => runs.push(at..at + 1),
        }
    }
    theirs.is_empty().then_some(runs)
}
