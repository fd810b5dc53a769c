//! Tables drawn for the screen, as `psql` and `mysql` print them. They quote nothing.

use std::borrow::Cow;
use std::io::{self, BufRead};

use crate::input::lines::{Lines, MAX_LINE, trim};

/// A line such as `-----+-----`.
pub fn is_rule(line: &str) -> bool {
    line.chars().all(|c| "-+=|: \t".contains(c)) && line.contains("---")
}

/// A line such as `(3 rows)`.
pub fn is_footer(line: &str) -> bool {
    let inside = trim(line).strip_prefix('(');
    let count = inside.and_then(|text| text.strip_suffix(" rows)").or(text.strip_suffix(" row)")));
    count.is_some_and(|count| count.parse::<u64>().is_ok())
}

/// Where the rule below a header has its columns' borders.
pub struct Borders(Vec<usize>);

impl Borders {
    pub fn of(rule: &str) -> Option<Self> {
        let borders = rule.match_indices(['+', '|']).map(|(index, _)| index);
        is_rule(rule).then(|| Self(borders.collect()))
    }

    /// A bar is part of a cell's text if there is one at each border too. That test fails after
    /// wide characters, and then every bar cuts.
    pub fn cut<'a>(&self, line: &'a str) -> Vec<&'a str> {
        let bars = line
            .char_indices()
            .enumerate()
            .filter(|(column, (_, c))| *c == '|' && self.0.binary_search(column).is_ok());
        let bars: Vec<usize> = bars.map(|(_, (index, _))| index).collect();
        if bars.len() < self.0.len() {
            return line.split('|').collect();
        }
        let starts = [0].into_iter().chain(bars.iter().map(|bar| bar + 1));
        let ends = bars.iter().copied().chain([line.len()]);
        starts
            .zip(ends)
            .map(|(start, end)| &line[start..end])
            .collect()
    }

    /// The cells of a row. One that goes on in the next line ends in `+`.
    pub fn split<'a>(&self, row: &'a str) -> Vec<Cow<'a, str>> {
        let mut cells: Vec<Cow<str>> = Vec::new();
        let mut lines = row.split('\n').peekable();
        while let Some(line) = lines.next() {
            for (column, part) in self.cut(line).into_iter().enumerate() {
                let part = part.strip_prefix(' ').unwrap_or(part);
                let continued = part.strip_suffix('+').filter(|_| lines.peek().is_some());
                let text = continued.unwrap_or(part).trim_end_matches(' ');
                match cells.get_mut(column) {
                    Some(cell) => cell.to_mut().push_str(text),
                    None => cells.push(text.into()),
                }
                if continued.is_some() {
                    cells[column].to_mut().push('\n');
                }
            }
        }
        cells
    }
}

/// Adds the lines that go on with a cell of an aligned row. They have no time of their own.
pub fn read_continuations(
    borders: &Borders,
    time: usize,
    row: &mut Vec<u8>,
    lines: &mut Lines<impl BufRead>,
) -> io::Result<()> {
    let goes_on = |line: &[u8]| line.ends_with(b"+") || line.windows(2).any(|pair| pair == b"+|");
    let mut last_start = 0;
    while row.len() <= MAX_LINE && goes_on(&row[last_start..]) {
        let Some((_, line)) = lines.next()? else {
            break;
        };
        let line = line.unwrap_or_default();
        let text = String::from_utf8_lossy(line);
        if !text.contains('|')
            || borders
                .cut(&text)
                .get(time)
                .is_some_and(|cell| !trim(cell).is_empty())
        {
            lines.put_back();
            break;
        }
        row.push(b'\n');
        last_start = row.len();
        row.extend_from_slice(line);
    }
    Ok(())
}
