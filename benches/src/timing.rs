//! Contestants take turns, so that a slow spell of the machine falls on all.

use std::time::{Duration, Instant};

use anyhow::Result;

use crate::caches;

/// A turn is one run or as many as fit in this.
const TURN: Duration = Duration::from_millis(10);

/// The median of each contestant's runs, in seconds. `run` is told whose turn it is,
/// and returns the time that counts.
pub fn take_turns(
    contestants: usize,
    turns: usize,
    mut run: impl FnMut(usize) -> Result<Duration>,
) -> Result<Vec<f64>> {
    medians(contestants, turns, |contestant, samples| {
        let start = Instant::now();
        loop {
            samples.push(run(contestant)?.as_secs_f64());
            if start.elapsed() >= TURN {
                return Ok(());
            }
        }
    })
}

/// As [`take_turns`], but a turn is one run, which finds the processor's caches cold.
pub fn take_cold_turns(
    contestants: usize,
    turns: usize,
    mut run: impl FnMut(usize) -> Result<Duration>,
) -> Result<Vec<f64>> {
    // What only a process's first runs pay, such as mapping pages, is not at issue.
    take_turns(contestants, 1, &mut run)?;
    medians(contestants, turns, |contestant, samples| {
        caches::evict();
        samples.push(run(contestant)?.as_secs_f64());
        Ok(())
    })
}

fn medians(
    contestants: usize,
    turns: usize,
    mut take_turn: impl FnMut(usize, &mut Vec<f64>) -> Result<()>,
) -> Result<Vec<f64>> {
    let mut samples = vec![Vec::new(); contestants];
    for turn in 0..turns {
        // Nobody always follows the same rival.
        for contestant in (0..contestants).map(|i| [i, contestants - 1 - i][turn % 2]) {
            take_turn(contestant, &mut samples[contestant])?;
        }
    }
    Ok(samples.into_iter().map(median).collect())
}

/// The middle one of some values, or the mean of the middle two.
pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}
