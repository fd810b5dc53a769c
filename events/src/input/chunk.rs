//! A stretch of the input, which one thread parses.

use std::ops::Range;

use aelmdb_negentropy::Record;

use super::item::Item;
use super::{fried, json};
use crate::error::Result;
use crate::event::{Event, Verifier};

/// A chunk is full at this many bytes or this many lines.
const FULL_LEN: usize = 256 << 10;
const FULL_COUNT: usize = 2048;

/// Lines as they were read. The ranges are parts of `bytes`.
pub struct Chunk {
    bytes: Vec<u8>,
    lines: Vec<(u64, Result<Unparsed>)>,
}

enum Unparsed {
    Json(Range<usize>),
    Bare(Record),
}

pub struct Parsed {
    bytes: Vec<u8>,
    lines: Vec<(u64, Result<Located>)>,
}

/// A record, and where its payload is.
type Located = (Record, Range<usize>);

impl Chunk {
    pub fn new() -> Self {
        Self {
            bytes: Vec::with_capacity(FULL_LEN + FULL_LEN / 8),
            lines: Vec::new(),
        }
    }

    pub fn push(&mut self, number: u64, item: Result<Item>) {
        let unparsed = item.map(|item| match item {
            Item::Bare(record) => Unparsed::Bare(record),
            Item::Json(json) => {
                self.bytes.extend_from_slice(json);
                Unparsed::Json(self.bytes.len() - json.len()..self.bytes.len())
            }
        });
        self.lines.push((number, unparsed));
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn is_full(&self) -> bool {
        self.bytes.len() >= FULL_LEN || self.lines.len() >= FULL_COUNT
    }

    pub fn parse(self, verifier: Option<&dyn Verifier>) -> Parsed {
        let Self {
            mut bytes,
            mut lines,
        } = self;
        if fried::may_be_in(&bytes) {
            for (_, unparsed) in &mut lines {
                if let Ok(Unparsed::Json(line)) = unparsed {
                    line.end = line.start + fried::remove(&mut bytes[line.clone()]);
                }
            }
        }
        let parse = |unparsed| {
            let event = match unparsed? {
                Unparsed::Bare(record) => Some(Event::bare(record)),
                Unparsed::Json(line) => json::parse(&bytes[line])?,
            };
            let Some(event) = event else {
                return Ok(None);
            };
            if let Some(verifier) = verifier {
                event.verify(verifier)?;
            }
            let Event { record, payload } = event;
            let start = match payload.is_empty() {
                true => 0,
                false => payload.as_ptr().addr() - bytes.as_ptr().addr(),
            };
            Ok(Some((record, start..start + payload.len())))
        };
        let lines = lines
            .into_iter()
            .filter_map(|(number, line): (_, Result<_>)| Some((number, parse(line).transpose()?)))
            .collect();
        Parsed { bytes, lines }
    }
}

impl Parsed {
    /// Passes on each event, or the reason why a line has none, with the line's number.
    pub fn deliver(self, mut sink: impl FnMut(u64, Result<Event>) -> Result<()>) -> Result<()> {
        self.lines.into_iter().try_for_each(|(number, line)| {
            let event = |(record, payload): Located| Event {
                record,
                payload: &self.bytes[payload],
            };
            sink(number, line.map(event))
        })
    }
}
