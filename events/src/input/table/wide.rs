//! Tables with more columns than a timestamp and an id.

use std::borrow::Cow;
use std::io::BufRead;

use aelmdb_negentropy::Record;

use super::aligned::{Borders, read_continuations};
use super::cells;
use super::header::Header;
use super::members::{Members, whole_event};
use super::quoting::{read_to_closing_quote, split};
use crate::error::{Context, Result, ensure, invalid};
use crate::event::too_long;
use crate::input::item::{Item, Sink};
use crate::input::lines::{Lines, MAX_LINE, holds_id, trim};
use crate::text::{excerpt, plural, utf8};

/// The names of a column that may hold a whole event as JSON.
const EVENT_NAMES: [&str; 6] = ["event", "json", "raw", "payload", "data", "content"];
/// How many columns a note names.
const NAMES_SHOWN: usize = 12;

pub struct WideTable {
    header: Header,
    header_number: u64,
    /// Present if the table is drawn for the screen.
    borders: Option<Borders>,
    members: Option<Members>,
    /// The columns whose names are in [`EVENT_NAMES`].
    event_columns: Vec<usize>,
    /// The first valid row settles the id, and the first with an event settles the payload.
    columns: Option<Columns>,
    without_event: Tally,
    wrong_hash: Tally,
    with_rows_inside: Tally,
}

#[derive(Clone, Copy)]
struct Columns {
    id: usize,
    payload: Payload,
}

#[derive(Clone, Copy)]
enum Payload {
    None,
    Members(Members),
    Json(usize),
}

/// Rows that share a fault, which does not make them invalid.
#[derive(Default)]
struct Tally {
    count: u64,
    first: String,
}

impl WideTable {
    pub fn new(header: Header, header_number: u64, line_below: &str) -> Self {
        Self {
            borders: Borders::of(line_below).filter(|_| header.delimiter == '|'),
            members: Members::find(&header),
            event_columns: EVENT_NAMES
                .iter()
                .filter_map(|name| header.find(&[name]))
                .collect(),
            header,
            header_number,
            columns: None,
            without_event: Tally::default(),
            wrong_hash: Tally::default(),
            with_rows_inside: Tally::default(),
        }
    }

    /// Passes on the row that starts with `row`, reading on if its cells hold line breaks.
    pub fn read_row(
        &mut self,
        number: u64,
        mut row: Vec<u8>,
        lines: &mut Lines<impl BufRead>,
        sink: &mut Sink,
    ) -> Result<()> {
        if let Some(borders) = &self.borders {
            read_continuations(borders, self.header.time, &mut row, lines)?;
        }
        while row.len() <= MAX_LINE {
            let text = String::from_utf8_lossy(&row);
            let cells = match &self.borders {
                Some(borders) => Ok(Some(borders.split(&text))),
                None => match self.unquoted_cells(&text) {
                    None => split(&text, self.header.delimiter),
                    cells => Ok(cells),
                },
            };
            if let Some(cells) = cells.transpose() {
                return match cells.and_then(|cells| self.parse(number, &row, &cells)) {
                    Ok((_, Some(json))) => sink(number, Ok(Item::Json(&json))),
                    parsed => sink(number, parsed.map(|(record, _)| Item::Bare(record))),
                };
            }
            if !read_to_closing_quote(&mut row, lines)? {
                let fault = invalid!("a quote opens on this row and never closes");
                return sink(number, Err(fault));
            }
        }
        sink(number, Err(too_long()))
    }

    /// What the user should know about the rows so far.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::from_iter(self.columns.and_then(|columns| self.dropped(columns)));
        let mut note = |tally: &Tally, what: &str| {
            if tally.count > 0 {
                let (rows, first) = (plural(tally.count, "row"), &tally.first);
                notes.push(format!("{rows} {what}, first on line {first}"));
            }
        };
        // If no row has an event, the note on dropped columns says so.
        if self
            .columns
            .is_some_and(|columns| !matches!(columns.payload, Payload::None))
        {
            note(&self.without_event, "gave only an id and a time");
        }
        note(&self.wrong_hash, "gave an event whose id is not its hash");
        note(
            &self.with_rows_inside,
            "had what looks like further rows inside quotes",
        );
        notes
    }

    /// The cells with their quotes as text, if that reading gives the event its id. Some
    /// exports quote nothing, and a post may start with a quote.
    fn unquoted_cells<'a>(&self, row: &'a str) -> Option<Vec<Cow<'a, str>>> {
        let members = self.members?;
        let cells = Vec::from_iter(row.split(self.header.delimiter).map(Cow::from));
        if cells.len() != self.header.names.len() || !members.has_quoted_content(&cells) {
            return None;
        }
        let id = self.id_column(&cells).ok()?;
        let record = cells::record(&cells[self.header.time], &cells[id]).ok()?;
        let (_, is_hashed) = members.assemble(&record, &cells).ok()?;
        is_hashed.then_some(cells)
    }

    fn id_column(&self, cells: &[Cow<str>]) -> Result<usize> {
        match self.columns {
            Some(columns) => Ok(columns.id),
            None => self.header.find_id(cells),
        }
    }

    fn parse(
        &mut self,
        line: u64,
        row: &[u8],
        cells: &[Cow<str>],
    ) -> Result<(Record, Option<Vec<u8>>)> {
        let expected = self.header.names.len();
        let miscount = || {
            let (found, row) = (
                plural(cells.len() as u64, "field"),
                excerpt(&String::from_utf8_lossy(row)),
            );
            format!("{found} in {row}, {expected} in the header")
        };
        let mut surplus = cells.iter().skip(expected);
        ensure!(surplus.all(|cell| trim(cell).is_empty()), "{}", miscount());
        let time = cells.get(self.header.time).with_context(miscount)?;
        let id = self.id_column(cells)?;
        let record = cells::record(time, cells.get(id).with_context(miscount)?)?;

        let payload = match self.columns.map(|columns| columns.payload) {
            None | Some(Payload::None) => self.find_payload(&record, cells),
            Some(payload) => payload,
        };
        let event = match payload {
            Payload::None => Err(invalid!("no cell holds its event")),
            Payload::Members(members) => members.assemble(&record, cells),
            Payload::Json(column) => {
                whole_event(&record, cells.get(column).map_or("", |cell| cell))
            }
        };
        // A row above the header may have other columns. Only the hash shows that it does not.
        let is_proven = matches!(event, Ok((_, true)));
        ensure!(
            is_proven || line > self.header_number,
            "this row is above the header, which is on line {}; move that to the top",
            self.header_number
        );
        self.columns = Some(Columns { id, payload });
        if !is_proven && self.has_rows_inside(cells, id) {
            self.with_rows_inside
                .count(|| format!("{line}; they were not imported"));
        }
        let json = match event {
            Ok((json, is_hashed)) => {
                // Another code page does no harm unless it has left its mark on the payload.
                if utf8(&json)?.contains(char::REPLACEMENT_CHARACTER) {
                    utf8(row)?;
                }
                if !is_hashed {
                    let advice = "if the export changed its text, export CSV or JSON instead";
                    self.wrong_hash.count(|| format!("{line}; {advice}"));
                }
                Some(json)
            }
            Err(cause) => {
                self.without_event.count(|| format!("{line}: {cause:#}"));
                None
            }
        };
        Ok((record, json))
    }

    /// In a table that quotes nothing, two stray quotes make one cell of the rows between them.
    fn has_rows_inside(&self, cells: &[Cow<str>], id: usize) -> bool {
        let mut inner_lines = cells
            .iter()
            .flat_map(|cell| cell.split(['\n', '\r']).skip(1));
        inner_lines.any(|line| {
            line.split(self.header.delimiter)
                .nth(id)
                .is_some_and(holds_id)
                && line.contains(self.header.delimiter)
        })
    }

    fn find_payload(&self, record: &Record, cells: &[Cow<str>]) -> Payload {
        let is_object = |&column: &usize| {
            cells
                .get(column)
                .is_some_and(|cell| trim(cell).starts_with('{'))
        };
        let mut named = self.event_columns.iter().copied().filter(is_object);
        let json = named.find(|&column| whole_event(record, &cells[column]).is_ok());
        let members = self.members.map(Payload::Members);
        json.map(Payload::Json).or(members).unwrap_or(Payload::None)
    }

    fn dropped(&self, Columns { id, payload }: Columns) -> Option<String> {
        let (kept, why): (&[usize], _) = match &payload {
            Payload::Members(Members(columns)) => (columns, ""),
            Payload::Json(column) => (&[*column], ""),
            Payload::None => (
                &[],
                "; a payload takes all of `pubkey`, `kind`, `tags`, `content` and `sig`",
            ),
        };
        let names = &self.header.names;
        let is_kept =
            |column: &usize| kept.contains(column) || [id, self.header.time].contains(column);
        let dropped = (0..names.len()).filter(|at| !is_kept(at) && !names[*at].is_empty());
        let mut dropped: Vec<String> = dropped.map(|column| excerpt(&names[column])).collect();
        let count = dropped.len() as u64;
        if dropped.len() > NAMES_SHOWN {
            dropped.splice(NAMES_SHOWN.., ["...".into()]);
        }
        (count > 0).then(|| {
            format!(
                "took ids from {} and times from {}, and dropped {}: {}{why}",
                excerpt(&names[id]),
                excerpt(&names[self.header.time]),
                plural(count, "column"),
                dropped.join(", ")
            )
        })
    }
}

impl Tally {
    fn count(&mut self, describe: impl FnOnce() -> String) {
        if self.count == 0 {
            self.first = describe();
        }
        self.count += 1;
    }
}
