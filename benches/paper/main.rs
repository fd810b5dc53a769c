//! The evaluation of E. G. Amparore's paper: 48 scenarios, five backends, four metrics.
//!
//! The scenarios are six families in eight sizes. Ids are small numbers, values are empty, and the
//! differences form one run at the end of the slice. The vectors hold only the slice's records,
//! while the databases hold all. A family's time is the arithmetic mean, as in the paper, and its
//! ratio the geometric one.

mod chart;
mod measure;
mod results;
mod tables;

use std::fs;
use std::path::{Path, PathBuf};

use aelmdb_benches::options::{self, Options, path};
use aelmdb_benches::{paper, table};
use anyhow::{Context, Result, ensure};

use results::Results;

/// Runs the paper's evaluation. Scenarios have names such as `stress_dyn_3`.
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    options: Options,

    /// Write the results to this CSV file
    #[arg(long, value_name = "FILE", value_parser = path)]
    csv: Option<PathBuf>,

    /// Draw the chart into this SVG file
    #[arg(long, value_name = "FILE", value_parser = path)]
    svg: Option<PathBuf>,

    /// Take the results from this CSV file, and measure nothing
    #[arg(long, value_name = "FILE", value_parser = path, conflicts_with = "filters")]
    from: Option<PathBuf>,

    /// Be the fresh process whose resident set is measured
    #[arg(long, hide = true, num_args = 4)]
    resident: Option<Vec<String>>,
}

fn main() -> Result<()> {
    let Some(args) = options::parse::<Args>() else {
        return Ok(());
    };
    if let Some([scenario, backend, a, b]) = args.resident.as_deref() {
        return measure::print_resident_set(scenario, backend, [a, b].map(Path::new));
    }

    let csv = match &args.from {
        Some(file) => {
            fs::read_to_string(file).with_context(|| format!("reading {}", file.display()))?
        }
        None => measure_all(&args.options)?.to_csv(),
    };
    // Tables and chart come from the CSV's rounded figures, so that `--from` gives the same.
    let results = Results::from_csv(&csv)?;
    save(args.csv, &csv)?;
    save(args.svg, &chart::draw(&results))?;
    // The manual leaves the absolute results to the CSV.
    table::publish(&tables::absolute(&results), None)?;
    for table in [tables::relative, tables::speed] {
        args.options.publish(&table(&results))?;
    }
    Ok(())
}

fn measure_all(options: &Options) -> Result<Results> {
    let mut rows = Vec::new();
    for scenario in paper::all().filter(|scenario| options.selects(scenario.name)) {
        eprintln!("{}", scenario.name);
        rows.extend(measure::scenario(&scenario).context(scenario.name)?);
    }
    ensure!(!rows.is_empty(), "the filters select no scenario");
    Ok(Results(rows))
}

fn save(file: Option<PathBuf>, text: &str) -> Result<()> {
    file.map_or(Ok(()), |file| {
        fs::write(&file, text).with_context(|| format!("writing {}", file.display()))
    })
}
