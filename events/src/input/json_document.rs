//! JSON arrays and pretty-printed events, cut into values without holding more than one.

use std::io::{self, BufRead};

use super::item::{Item, Sink};
use super::lines::MAX_LINE;
use crate::error::{Result, invalid};
use crate::event::too_long;

/// Whether the value that opens these lines goes on below. A JSON Lines file whose first line is
/// cut short doesn't count: its next line opens a new value.
pub fn spans_lines(lines: &[&str]) -> bool {
    let mut nesting = Nesting::default();
    lines[0].bytes().for_each(|byte| nesting.advance(byte));
    let goes_on = |next: &&str| next.trim_start().starts_with(['"', ',']);
    nesting.depth > 0 && !nesting.in_string && lines.get(1).is_some_and(goes_on)
}

/// The rest of the line, if it starts a statement of JavaScript such as `const data =`.
pub fn assigned_value(line: &str) -> Option<&str> {
    let (statement, value) = line.split_at(line.find('[').unwrap_or(line.len()));
    let statement = statement.trim();
    let is_name = |c: char| c.is_ascii_alphanumeric() || " \t._$".contains(c);
    let target = statement.strip_suffix('=');
    let is_assignment = target.is_some_and(|target| target.chars().all(is_name));
    (is_assignment || statement == "export default").then_some(value)
}

pub fn read(source: impl BufRead, first_line: u64, is_script: bool, sink: &mut Sink) -> Result<()> {
    let mut document = Document {
        source,
        line: first_line,
        value: Vec::new(),
    };
    while is_script && document.next_token()?.is_some_and(|byte| byte != b'[') {
        document.source.consume(1);
    }
    let mut open_array = None;
    while let Some(byte) = document.next_token()? {
        let line = document.line;
        match (byte, open_array) {
            (b',', _) => document.source.consume(1),
            (b';', None) if is_script => document.source.consume(1),
            (b']', Some(_)) => {
                document.source.consume(1);
                open_array = None;
            }
            (b'[', None) => {
                document.source.consume(1);
                if document.next_token()? == Some(b'"') {
                    // A relay's message, not a list of events.
                    document.pass_value(b"[", line, sink)?;
                } else {
                    open_array = Some(line);
                }
            }
            _ => {
                if !document.pass_value(b"", line, sink)? {
                    return Ok(());
                }
            }
        }
    }
    match open_array {
        Some(line) => sink(
            line,
            Err(invalid!("the array never closes; is the file cut short?")),
        ),
        None => Ok(()),
    }
}

struct Document<R> {
    source: R,
    line: u64,
    value: Vec<u8>,
}

impl<R: BufRead> Document<R> {
    /// Moves to the next byte that is not white space, and leaves it unread.
    fn next_token(&mut self) -> io::Result<Option<u8>> {
        loop {
            match self.source.fill_buf()?.first().copied() {
                Some(byte) if byte.is_ascii_whitespace() => {
                    self.line += u64::from(byte == b'\n');
                    self.source.consume(1);
                }
                byte => return Ok(byte),
            }
        }
    }

    /// Hands over the value of which `opening` has been read. False if the input ends inside it.
    fn pass_value(&mut self, opening: &[u8], line: u64, sink: &mut Sink) -> Result<bool> {
        let complete = self.read_value(opening)?;
        let event = if !complete {
            Err(invalid!(
                "the value that starts here is still open where the file ends, on line {}",
                self.line
            ))
        } else if self.value.len() > MAX_LINE {
            Err(too_long())
        } else {
            if self.line > line {
                join_lines(&mut self.value);
            }
            Ok(Item::Json(&self.value))
        };
        sink(line, event)?;
        Ok(complete)
    }

    fn read_value(&mut self, opening: &[u8]) -> io::Result<bool> {
        let mut nesting = Nesting::default();
        opening.iter().for_each(|&byte| nesting.advance(byte));
        self.value.clear();
        self.value.extend_from_slice(opening);
        loop {
            let buffer = self.source.fill_buf()?;
            if buffer.is_empty() {
                return Ok(nesting.is_outside());
            }
            let mut len = 0;
            for &byte in buffer {
                let started = len > 0 || !self.value.is_empty();
                if started && nesting.is_outside() && b",]{[\n".contains(&byte) {
                    break;
                }
                nesting.advance(byte);
                self.line += u64::from(byte == b'\n');
                len += 1;
            }
            if self.value.len() <= MAX_LINE {
                self.value.extend_from_slice(&buffer[..len]);
            }
            let ended = len < buffer.len();
            self.source.consume(len);
            if ended {
                return Ok(true);
            }
        }
    }
}

/// Drops the white space between tokens, as `export` prints one payload a line.
pub fn join_lines(json: &mut Vec<u8>) {
    let is_word = |byte: u8| byte.is_ascii_alphanumeric() || b".+-".contains(&byte);
    let mut nesting = Nesting::default();
    let mut joined = Vec::with_capacity(json.len());
    let mut after_space = false;
    for &byte in json.iter() {
        let is_space = !nesting.in_string && byte.is_ascii_whitespace();
        if !is_space {
            // `1 2` must stay invalid, not become `12`.
            if after_space && is_word(byte) && joined.last().copied().is_some_and(is_word) {
                joined.push(b' ');
            }
            joined.push(byte);
        }
        after_space = is_space;
        nesting.advance(byte);
    }
    *json = joined;
}

/// Where a scan stands among brackets and strings. Whether it is valid JSON is the parser's business.
#[derive(Default)]
struct Nesting {
    depth: u64,
    in_string: bool,
    escaped: bool,
}

impl Nesting {
    fn advance(&mut self, byte: u8) {
        match byte {
            _ if self.escaped => self.escaped = false,
            b'\\' if self.in_string => self.escaped = true,
            b'"' => self.in_string = !self.in_string,
            _ if self.in_string => {}
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
    }

    fn is_outside(&self) -> bool {
        self.depth == 0 && !self.in_string
    }
}
