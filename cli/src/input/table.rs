//! CSV and its relatives: a timestamp and an id on each row.

use std::io::BufRead;

use aelmdb_negentropy::Record;
use anyhow::{Context, Result, anyhow, bail, ensure};

use super::Sink;
use super::lines::{Lines, MAX_LINE, trim};
use super::quoting::{closing_quote, split};
use crate::console::excerpt;
use crate::event::Event;
use crate::record_text::parse_record;

const DELIMITERS: [char; 4] = [',', '\t', ';', '|'];

// In order of preference, compared in lower case and without punctuation.
const ID_NAMES: [&str; 4] = ["eventid", "id", "recordid", "hash"];
const TIME_NAMES: [&str; 6] = [
    "createdat",
    "timestamp",
    "created",
    "unixtime",
    "time",
    "ts",
];

/// What the top of a table says about its rows.
#[derive(Default)]
pub struct Layout {
    /// The lines that the header and any title above it take.
    top_lines: u64,
    header: String,
    /// Absent if there are just two columns, which tell themselves apart.
    columns: Option<Columns>,
}

struct Columns {
    delimiter: char,
    count: usize,
    id: usize,
    time: usize,
}

impl Layout {
    /// Succeeds if `line` is a header or the first row.
    pub fn detect(above: &[&str], line: &str) -> Option<Self> {
        let with_header = |index: usize, header: &str, columns| Self {
            top_lines: index as u64 + 1,
            header: trim(header).to_owned(),
            columns,
        };
        if let Some(columns) = Columns::detect(line) {
            let has_others = words(line).count() > 2 && columns.count > 2;
            return Some(with_header(
                above.len(),
                line,
                has_others.then_some(columns),
            ));
        }
        if parse_pair(line).is_err() {
            return None;
        }
        // With no header, only an empty row or a mark sets a title apart from a bad first row.
        let titles = above
            .iter()
            .take_while(|line| !has_part_of_id(line))
            .count();
        let ends_top = |line: &&str| {
            line.starts_with("sep=")
                || line.starts_with('#')
                || names_two_columns(line)
                || words(line).next().is_none()
        };
        Some(match above[..titles].iter().rposition(ends_top) {
            Some(index) => with_header(index, above[index], None),
            None => Self::default(),
        })
    }
}

impl Columns {
    fn detect(header: &str) -> Option<Self> {
        DELIMITERS.into_iter().chain([' ']).find_map(|delimiter| {
            let names: Vec<String> = split(header, delimiter)
                .ok()??
                .iter()
                .map(|name| name.to_lowercase())
                .map(|name| name.replace(|c: char| !c.is_alphanumeric(), ""))
                .collect();
            let find = |known: &[&str]| {
                let mut known = known.iter();
                known.find_map(|known| names.iter().position(|name| name == known))
            };
            // A title such as "Events by id and time" is no header.
            let plausible = delimiter != ' ' || words(header).count() == 2;
            plausible.then_some(Self {
                delimiter,
                count: names.len(),
                id: find(&ID_NAMES)?,
                time: find(&TIME_NAMES)?,
            })
        })
    }

    /// Nothing if a quoted field is still open at the end of `row`.
    fn parse(&self, row: &str) -> Result<Option<Record>> {
        let Some(fields) = split(row, self.delimiter)? else {
            return Ok(None);
        };
        let miscount = || {
            let (found, expected) = (fields.len(), self.count);
            format!(
                "{found} fields in {}, {expected} in the header",
                excerpt(row)
            )
        };
        let mut surplus = fields.iter().skip(self.count);
        ensure!(surplus.all(|field| field.is_empty()), miscount());
        let time = fields.get(self.time).with_context(miscount)?;
        let id = fields.get(self.id).with_context(miscount)?;
        parse_record(time, id).map(Some)
    }

    /// Reads on while a quoted field, such as an event's content, holds line breaks.
    fn read_row(&self, mut row: String, lines: &mut Lines<impl BufRead>) -> Result<Result<Record>> {
        loop {
            if let Some(record) = self.parse(&row).transpose() {
                return Ok(record);
            }
            // The quoted text is not needed, only where it ends.
            let mut quoted_len = 0;
            let closing = loop {
                match lines.next()? {
                    Some((_, Ok(line))) if quoted_len + row.len() <= MAX_LINE => {
                        let line = String::from_utf8_lossy(line);
                        if closing_quote(&line).is_some() {
                            break line;
                        }
                        quoted_len += line.len();
                    }
                    _ => return Ok(Err(anyhow!("a quote opens on this row and never closes"))),
                }
            };
            row = row + "\n" + &closing;
        }
    }
}

pub fn read(mut lines: Lines<impl BufRead>, layout: &Layout, sink: &mut Sink) -> Result<()> {
    while let Some((number, line)) = lines.next()? {
        // Only titles and other columns can hold more than ASCII, so any code page will do.
        let record = match line.map(String::from_utf8_lossy) {
            Ok(row) if number <= layout.top_lines || words(&row).next().is_none() => continue,
            Ok(row) if trim(&row) == layout.header => continue,
            Ok(row) => match &layout.columns {
                Some(columns) => columns.read_row(row.into_owned(), &mut lines)?,
                None => parse_pair(&row),
            },
            Err(error) => Err(error),
        };
        sink(number, record.map(Event::bare))?;
    }
    Ok(())
}

/// The row's contents, whichever delimiter and quotes it uses.
fn words(row: &str) -> impl Iterator<Item = &str> {
    trim(row)
        .split(|c: char| {
            !c.is_ascii_alphanumeric()
                && (c.is_whitespace() || DELIMITERS.contains(&c) || c == '"' || c == '\'')
        })
        .filter(|word| !word.is_empty())
}

fn parse_pair(row: &str) -> Result<Record> {
    let mut words = words(row);
    match (words.next(), words.next(), words.next()) {
        (Some(id), Some(time), None) if likeness_to_id(id) > likeness_to_id(time) => {
            parse_record(time, id)
        }
        (Some(time), Some(id), None) => parse_record(time, id),
        (_, _, None) => bail!("expected a timestamp and an id, found {}", excerpt(row)),
        _ => bail!(
            "expected a timestamp and an id, found {}; \
             a table with more columns needs a header that names `id` and `created_at`",
            excerpt(row)
        ),
    }
}

/// Tells the columns apart even if the id is malformed, so that the error is about the right one.
fn likeness_to_id(word: &str) -> (bool, bool, usize) {
    let is_number = || word.bytes().all(|byte| byte.is_ascii_digit());
    let is_long = word.len() > 32;
    (is_long, is_long || !is_number(), word.len())
}

fn has_part_of_id(line: &str) -> bool {
    line.split(|c: char| !c.is_ascii_hexdigit())
        .any(|run| run.len() >= 10)
}

/// A header in words of its own. A damaged row would have digits.
fn names_two_columns(line: &str) -> bool {
    let names = line.split(DELIMITERS).filter(|name| !trim(name).is_empty());
    names.count() == 2 && !line.contains(|c: char| c.is_ascii_digit())
}
