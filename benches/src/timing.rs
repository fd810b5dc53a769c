//! Contestants take turns, so that a slow spell of the machine falls on all.

use std::time::{Duration, Instant};

use anyhow::Result;

/// A turn is one run or as many as fit in this.
const TURN: Duration = Duration::from_millis(10);

/// The median of each contestant's runs, in seconds. `run` is told whose turn it is,
/// and returns the time that counts.
pub fn take_turns(
    contestants: usize,
    turns: usize,
    mut run: impl FnMut(usize) -> Result<Duration>,
) -> Result<Vec<f64>> {
    let mut samples = vec![Vec::new(); contestants];
    for turn in 0..turns {
        // Nobody always follows the same rival.
        let order = (0..contestants).map(|i| [i, contestants - 1 - i][turn % 2]);
        for contestant in order {
            let start = Instant::now();
            loop {
                samples[contestant].push(run(contestant)?.as_secs_f64());
                if start.elapsed() >= TURN {
                    break;
                }
            }
        }
    }
    Ok(samples.into_iter().map(median).collect())
}

/// The middle one of some values, or the mean of the middle two.
pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}
