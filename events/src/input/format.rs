//! Telling a file's format, and reading it by that.

use std::io::{BufRead, BufReader, Read};

use super::item::{Item, Sink};
use super::lines::{Lines, holds_id, trim};
use super::{decode, json_document, table, unpack};
use crate::error::{Result, ensure, invalid};
use crate::text::excerpt;

/// How much of the input is looked at to tell its format.
const HEAD_LEN: u64 = 64 << 10;

enum Format {
    JsonLines,
    /// JSON whose line breaks don't separate events.
    JsonDocument {
        first_line: u64,
        /// Whether it is the value of an assignment in JavaScript.
        is_script: bool,
    },
    Table(table::Layout),
}

/// Passes everything in `source` to `sink`. Returns notes on what it had to leave out.
pub fn read(source: impl Read, sink: &mut Sink) -> Result<Vec<String>> {
    let text = decode::to_utf8(unpack::unpack(source)?)?;
    let (head, text) = unpack::peek(text, HEAD_LEN)?;
    ensure!(
        !(head.get(257..262) == Some(b"ustar") && head.contains(&0)),
        "it is a tar archive; use `tar -xOf FILE | aelmdb import STORE -`"
    );
    let head = String::from_utf8_lossy(&head).replace("\r\n", "\n");
    let head: Vec<&str> = head.split(['\n', '\r']).collect();

    let mut lines = Lines::new(BufReader::with_capacity(HEAD_LEN as usize, text));
    match detect(&head) {
        Format::JsonLines => {
            while let Some((number, line)) = lines.next()? {
                sink(number, line.map(Item::Json))?;
            }
        }
        Format::JsonDocument {
            first_line,
            is_script,
        } => {
            reject_up_to(first_line, is_script, &mut lines, sink)?;
            let rest = BufReader::new(decode::with_line_feeds(lines.into_inner()));
            json_document::read(rest, first_line, is_script, sink)?;
        }
        Format::Table(layout) => return table::read(lines, layout, sink),
    }
    Ok(Vec::new())
}

/// The first line that is recognisably JSON or part of a table decides.
fn detect(lines: &[&str]) -> Format {
    for (index, line) in lines.iter().enumerate() {
        if trim(line).is_empty() {
            continue;
        }
        let value = json_document::assigned_value(line);
        let mut tokens = [value.unwrap_or(line)]
            .into_iter()
            .chain(lines[index + 1..].iter().copied())
            .flat_map(str::chars)
            .filter(|c| !c.is_whitespace());
        let document = Format::JsonDocument {
            first_line: index as u64 + 1,
            is_script: value.is_some(),
        };
        match (tokens.next(), tokens.next()) {
            (Some('['), Some('{' | '[' | ']')) => return document,
            _ if value.is_some() => {}
            (Some('{' | '['), Some('"')) if json_document::spans_lines(&lines[index..]) => {
                return document;
            }
            (Some('{'), _) | (Some('['), Some('"')) => return Format::JsonLines,
            _ => {}
        }
        if let Some(layout) = table::Layout::detect(lines, index) {
            return Format::Table(layout);
        }
    }
    Format::Table(table::Layout::default())
}

fn reject_up_to(
    first_line: u64,
    is_script: bool,
    lines: &mut Lines<impl BufRead>,
    sink: &mut Sink,
) -> Result<()> {
    for number in 1..first_line {
        if let Some((_, Ok(line))) = lines.next()? {
            let line = String::from_utf8_lossy(line);
            let is_comment = is_script && trim(&line).starts_with(['/', '*']) && !holds_id(&line);
            if !trim(&line).is_empty() && !is_comment {
                let found = excerpt(&line);
                sink(number, Err(invalid!("expected JSON, found {found}")))?;
            }
        }
    }
    Ok(())
}
