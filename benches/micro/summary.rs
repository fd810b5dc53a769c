//! Keeps the times that criterion takes, which it does not hand back, for our tables.

use std::time::Duration;

use aelmdb_benches::timing::median;
use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, SamplingMode};

/// Benchmarks `run`, which returns the time of that many iterations. Gives the median
/// seconds of an iteration, or `None` if a filter left the benchmark out.
pub fn bench(
    group: &mut BenchmarkGroup<'_, WallTime>,
    name: &str,
    mut run: impl FnMut(u64) -> Duration,
) -> Option<f64> {
    let mut samples = Vec::new();
    group
        .sampling_mode(SamplingMode::Flat)
        .bench_function(name, |bencher| {
            // Lazy set-up must not count as warm-up, or criterion plans samples of one iteration.
            run(0);
            bencher.iter_custom(|iterations| {
                let elapsed = run(iterations);
                samples.push((iterations, elapsed.as_secs_f64() / iterations as f64));
                elapsed
            });
        });
    // Flat samples all have the last one's length; those of the warm-up vary.
    let (length, _) = *samples.last()?;
    samples.retain(|(iterations, _)| *iterations == length);
    Some(median(samples.into_iter().map(|(_, time)| time).collect()))
}
