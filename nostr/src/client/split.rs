//! Cutting a time range that is too much for one reconciliation.

use std::iter;
use std::ops::RangeInclusive;

/// A refusal costs the relay a scan up to its cap, and an empty range next to nothing. So a range
/// is cut into more than two parts.
const PARTS: u64 = 8;

/// Cuts a range of more than a second into parts. The future, which has few events, stays whole.
pub fn split(times: RangeInclusive<u64>, now: u64) -> Vec<RangeInclusive<u64>> {
    let (since, until) = times.into_inner();
    let end = until.min(if since < now {
        now
    } else {
        since.saturating_mul(2).max(1)
    });
    let step = (end - since) / PARTS + 1;
    let starts = iter::successors(Some(since), |start| start.checked_add(step));
    let parts = starts.take_while(|&start| start <= end);
    let parts = parts.map(|start| start..=end.min(start.saturating_add(step - 1)));
    parts
        .chain((end < until).then(|| end + 1..=until))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_of_a_range_cover_it_exactly() {
        let edges = [0, 1, 7, 8, 99, 100, 101, 1 << 63, u64::MAX - 1, u64::MAX];
        for (index, &since) in edges.iter().enumerate() {
            for &until in &edges[index + 1..] {
                let parts = split(since..=until, 100);
                assert!((2..=9).contains(&parts.len()), "{parts:?}");
                assert_eq!(
                    (*parts[0].start(), *parts[parts.len() - 1].end()),
                    (since, until)
                );
                assert!(parts.iter().all(|part| !part.is_empty()));
                assert!(parts.is_sorted_by(|a, b| a.end() + 1 == *b.start()));
            }
        }
    }
}
