//! Markdown tables, for the terminal and for the manual.

use std::path::Path;
use std::{fmt, fs};

use anyhow::{Context, Result};

/// A table whose first column names the row.
#[derive(Debug)]
pub struct Table {
    name: &'static str,
    /// The first is the heading.
    rows: Vec<Vec<String>>,
}

impl Table {
    /// In the manual, the table stands under the line `<!-- table: NAME -->`.
    pub fn new(name: &'static str, columns: &[&str]) -> Self {
        let heading = columns.iter().map(ToString::to_string).collect();
        Self {
            name,
            rows: vec![heading],
        }
    }

    /// Adds a row whose name is set as code.
    pub fn row(&mut self, name: &str, cells: impl IntoIterator<Item = String>) {
        self.plain_row(format!("`{name}`"), cells);
    }

    /// Adds a row whose name is ordinary text.
    pub fn plain_row(&mut self, name: String, cells: impl IntoIterator<Item = String>) {
        let row: Vec<_> = [name].into_iter().chain(cells).collect();
        assert_eq!(row.len(), self.rows[0].len(), "a cell for each column");
        self.rows.push(row);
    }

    fn marker(&self) -> String {
        format!("<!-- table: {} -->\n", self.name)
    }

    /// The page with this table in the place of the one under its marker.
    fn placed_in(&self, page: &str) -> Option<String> {
        let marker = self.marker();
        let (before, old) = page.split_once(&marker)?;
        let after = old
            .split_inclusive('\n')
            .skip_while(|line| line.starts_with('|'));
        Some(format!(
            "{before}{marker}{self}{}",
            String::from_iter(after)
        ))
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width_of = |i: usize| {
            self.rows
                .iter()
                .map(|row| row[i].chars().count())
                .fold(3, usize::max)
        };
        let widths: Vec<_> = (0..self.rows[0].len()).map(width_of).collect();
        for (i, row) in self.rows.iter().enumerate() {
            write!(f, "| {:1$} |", row[0], widths[0])?;
            for (cell, width) in row.iter().zip(&widths).skip(1) {
                write!(f, " {cell:>width$} |")?;
            }
            if i == 0 {
                write!(f, "\n| {:-<1$} |", "", widths[0])?;
                for width in &widths[1..] {
                    write!(f, " {:->width$} |", ":")?;
                }
            }
            writeln!(f)?;
        }
        Ok(())
    }
}

/// Prints a table that has rows, and puts it into the page `docs`.
pub fn publish(table: &Table, docs: Option<&Path>) -> Result<()> {
    if table.rows.len() == 1 {
        return Ok(());
    }
    println!("\n{}{table}", table.marker());
    let Some(docs) = docs else { return Ok(()) };
    let replace = || -> Result<()> {
        let page = table.placed_in(&fs::read_to_string(docs)?);
        Ok(fs::write(docs, page.context("it has no marker for it")?)?)
    };
    replace().with_context(|| format!("putting table {} into {}", table.name, docs.display()))
}

/// A number to three significant digits, or to all of its whole part.
pub fn figure(value: f64) -> String {
    if value == 0.0 {
        return "0".into();
    }
    let decimals = (2.0 - value.log10().floor()).max(0.0) as usize;
    format!("{value:.decimals$}")
}

/// A ratio, as in `2.50x`.
pub fn times(ratio: f64) -> String {
    format!("{}x", figure(ratio))
}

/// Seconds, in the unit that suits them.
pub fn duration(seconds: f64) -> String {
    let (scale, unit) = match seconds {
        ..1e-6 => (1e9, "ns"),
        ..1e-3 => (1e6, "µs"),
        ..1.0 => (1e3, "ms"),
        _ => (1.0, "s"),
    };
    format!("{} {unit}", figure(seconds * scale))
}

/// Bytes, in the unit that suits them.
pub fn size(bytes: u64) -> String {
    match bytes {
        ..1_000 => format!("{bytes} B"),
        1_000..1_000_000 => format!("{} kB", figure(bytes as f64 / 1e3)),
        _ => format!("{} MB", figure(bytes as f64 / 1e6)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn replaces_only_the_table_under_its_marker() {
        let mut table = Table::new("b", &["Name", "Time"]);
        table.row("x", [duration(0.00125)]);
        let page = "<!-- table: a -->\n| a |\n\n<!-- table: b -->\n| old |\n| - |\n\nText\n| c |\n";
        let new = "| Name |    Time |\n| ---- | ------: |\n| `x`  | 1.25 ms |\n";
        assert_eq!(
            table.placed_in(page),
            Some(page.replace("| old |\n| - |\n", new))
        );
        assert_eq!(table.placed_in("no marker"), None);
    }
}
