//! CSV and its relatives: a timestamp and an id on each row, and perhaps a whole event.

mod aligned;
mod cells;
mod header;
mod members;
mod nip01;
mod pair;
mod quoting;
mod wide;

use std::io::BufRead;

use super::item::{Item, Sink};
use super::lines::{Lines, has_hex_run, holds_id, trim};
use crate::error::Result;
use cells::DELIMITERS;
use header::Header;
use pair::words;
use wide::WideTable;

/// What the top of a table says about its rows.
#[derive(Default)]
pub struct Layout {
    /// The lines down to the header. Sorting or joining files puts rows among them.
    top_lines: u64,
    /// Joined files repeat it.
    header_line: String,
    /// Absent if there are just two columns, which tell themselves apart.
    wide: Option<Box<WideTable>>,
}

impl Layout {
    /// Succeeds if the line at `index` is a header or the first row.
    pub fn detect(lines: &[&str], index: usize) -> Option<Self> {
        let (above, line) = (&lines[..index], lines[index]);
        let with_header = |index: usize, wide| Self {
            top_lines: index as u64 + 1,
            header_line: trim(lines[index]).to_owned(),
            wide,
        };
        if let Some(header) = Header::detect(line).filter(|_| !holds_id(line)) {
            let has_others = words(line).count() > 2 && header.names.len() > 2;
            let below = lines.get(index + 1).copied().unwrap_or_default();
            let wide =
                has_others.then(|| Box::new(WideTable::new(header, index as u64 + 1, below)));
            return Some(with_header(index, wide));
        }
        pair::parse(line).ok()?;
        // With no header, only an empty row or a comment sets a title apart from a bad first row.
        let titles = above
            .iter()
            .take_while(|line| !has_part_of_id(line))
            .count();
        let ends_top = |line: &&str| {
            line.starts_with("sep=")
                || line.starts_with('#')
                || names_two_columns(line)
                || is_filler(line)
        };
        let last_of_top = above[..titles].iter().rposition(ends_top);
        Some(last_of_top.map_or(Self::default(), |index| with_header(index, None)))
    }
}

/// Returns notes on what it had to leave out.
pub fn read(
    mut lines: Lines<impl BufRead>,
    mut layout: Layout,
    sink: &mut Sink,
) -> Result<Vec<String>> {
    while let Some((number, line)) = lines.next()? {
        let line = match line {
            Ok(line) => line,
            Err(error) => {
                sink(number, Err(error))?;
                continue;
            }
        };
        // Ids and timestamps are ASCII, so any code page will do for them.
        let text = String::from_utf8_lossy(line);
        let is_title = number <= layout.top_lines && !holds_id(&text);
        if is_title || is_filler(&text) || trim(&text) == layout.header_line {
            continue;
        }
        match &mut layout.wide {
            Some(table) => table.read_row(number, line.to_vec(), &mut lines, sink)?,
            None => sink(number, pair::parse(&text).map(Item::Bare))?,
        }
    }
    Ok(layout.wide.map_or(Vec::new(), |table| table.notes()))
}

/// An empty row, or what a database's client prints around the rows.
fn is_filler(line: &str) -> bool {
    words(line).next().is_none() || aligned::is_rule(line) || aligned::is_footer(line)
}

fn has_part_of_id(line: &str) -> bool {
    has_hex_run(line, 10)
}

/// A header in words of its own. A damaged row would have digits.
fn names_two_columns(line: &str) -> bool {
    let names = line.split(DELIMITERS).filter(|name| !trim(name).is_empty());
    names.count() == 2 && !line.contains(|c: char| c.is_ascii_digit())
}
