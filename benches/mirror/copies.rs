//! A first copy.

use aelmdb_benches::table::{Table, duration, times};
use aelmdb_benches::timing::take_turns;
use anyhow::Result;

use crate::commands::{Commands, MEMORY_MIB, compacting_copy};
use crate::source::Source;

/// Stock LMDB refuses the tracked file, so `mdb_copy` always copies the plain one.
pub fn table(
    name: &'static str,
    commands: &Commands,
    plain: &Source,
    tracked: &Source,
) -> Result<Table> {
    let sources = [tracked, plain];
    // A short copy varies much from run to run.
    let turns = if plain.records > 1_000_000 { 3 } else { 9 };
    let seconds = take_turns(3, turns, |contestant| match sources.get(contestant) {
        Some(source) => Ok(commands.copy(source)?.1.time),
        None => compacting_copy(plain),
    })?;
    let ours = format!("`mirror`, each end in {MEMORY_MIB} MiB");
    let mut table = Table::new(name, &["First copy", &ours, "`mdb_copy -c`", "Time taken"]);
    for (source, &time) in sources.iter().zip(&seconds) {
        let cells = [
            duration(time),
            duration(seconds[2]),
            times(time / seconds[2]),
        ];
        table.row(&format!("{}/{}", source.kind, source.records), cells);
    }
    Ok(table)
}
