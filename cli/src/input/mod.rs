//! Streams events out of a file, whatever its encoding and format.

mod decode;
mod json;
mod json_document;
mod lines;
mod quoting;
mod table;

use std::io::{BufRead, BufReader, Cursor, Read};

use anyhow::{Result, anyhow};

use crate::console::excerpt;
use crate::event::Event;
use lines::Lines;

/// How much of the input is looked at to tell its format.
const HEAD_LEN: u64 = 64 << 10;

/// Takes a line number and the event that starts there, or the reason why there is none.
/// An error from it ends the reading.
pub type Sink<'s> = dyn FnMut(u64, Result<Event>) -> Result<()> + 's;

enum Format {
    JsonLines,
    /// JSON whose line breaks don't separate events.
    JsonDocument {
        first_line: u64,
    },
    Table(table::Layout),
}

/// Passes everything in `source` to `sink`.
pub fn read(source: impl Read, sink: &mut Sink) -> Result<()> {
    let mut text = decode::to_utf8(source)?;
    let mut head = Vec::new();
    text.by_ref().take(HEAD_LEN).read_to_end(&mut head)?;
    let format = detect(&String::from_utf8_lossy(&head));

    let text = BufReader::with_capacity(HEAD_LEN as usize, Cursor::new(head).chain(text));
    let mut lines = Lines::new(text);
    match format {
        Format::JsonLines => json::read(lines, sink),
        Format::JsonDocument { first_line } => {
            reject_up_to(first_line, &mut lines, sink)?;
            json_document::read(lines.into_inner(), first_line, sink)
        }
        Format::Table(layout) => table::read(lines, &layout, sink),
    }
}

/// The first line that is recognisably JSON or part of a table decides.
fn detect(head: &str) -> Format {
    let lines: Vec<&str> = head.split('\n').collect();
    for (index, line) in lines.iter().enumerate() {
        let mut marks = lines[index..]
            .iter()
            .flat_map(|line| line.chars())
            .filter(|c| !c.is_whitespace());
        let line = lines::trim(line);
        if line.is_empty() {
            continue;
        }
        let document = Format::JsonDocument {
            first_line: index as u64 + 1,
        };
        match (marks.next(), marks.next()) {
            (Some('['), Some('{' | '[' | ']')) => return document,
            (Some('{' | '['), Some('"')) if json_document::spans_lines(&lines[index..]) => {
                return document;
            }
            (Some('{'), _) | (Some('['), Some('"')) => return Format::JsonLines,
            _ => {}
        }
        if let Some(layout) = table::Layout::detect(&lines[..index], lines[index]) {
            return Format::Table(layout);
        }
    }
    Format::Table(table::Layout::default())
}

fn reject_up_to(first_line: u64, lines: &mut Lines<impl BufRead>, sink: &mut Sink) -> Result<()> {
    for number in 1..first_line {
        if let Some((_, Ok(line))) = lines.next()? {
            let line = String::from_utf8_lossy(line);
            if !lines::trim(&line).is_empty() {
                let found = excerpt(&line);
                sink(number, Err(anyhow!("expected JSON, found {found}")))?;
            }
        }
    }
    Ok(())
}
