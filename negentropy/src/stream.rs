//! Handing on differences as they are found, without holding them.

use crate::id_index::{IdIndex, Index};
use crate::narrowing;
use crate::survey::Window;
use crate::{Differences, Id, Result, Storage};

/// How many of our records are held at a time. A short list may stand against millions of them.
const CHUNK: u64 = 4096;

/// Reports how the peer's ids differ from our records in a window.
pub(crate) fn compare<S: Storage + ?Sized>(
    storage: &S,
    window: Window<'_>,
    theirs: &[Id],
    report: &mut dyn FnMut(Differences<'_>),
) -> Result<()> {
    let mut index = IdIndex::with_capacity(theirs.len());
    let mut needed = Vec::from_iter((0..theirs.len()).map(|at| index.insert(theirs, at)));

    let (ranks, mut have) = (window.ranks(), Vec::new());
    for start in ranks.clone().step_by(CHUNK as usize) {
        have.clear();
        storage.enumerate(start..ranks.end.min(start + CHUNK), &mut have)?;
        have.retain(|record| {
            let listed = index.position(theirs, record.id());
            listed.inspect(|&at| needed[at] = false).is_none()
        });
        if !have.is_empty() {
            report(Differences::only_have(&have));
        }
    }

    let need = theirs.iter().zip(needed).filter(|(_, needed)| *needed);
    let need = Vec::from_iter(need.map(|(id, _)| *id));
    if !need.is_empty() {
        let mut ranges = Vec::new();
        narrowing::ranges_in(storage, &window, theirs, &need, |range| ranges.push(range))?;
        report(Differences {
            need: &need,
            ranges: &ranges,
            ..Differences::only_have(&[])
        });
    }
    Ok(())
}
