//! Streams events out of a file, whatever its compression, encoding and format.

mod chunk;
mod decode;
mod format;
mod item;
mod json;
mod json_document;
mod lines;
mod table;
mod unpack;

use std::io::Read;
use std::mem;

use crate::error::{Context, Error, Result};
use crate::event::{Event, Verifier};
use crate::pipeline::map_in_order;
use chunk::Chunk;

/// Gives `sink` each event in order, or the reason why a line has none, with the line's number.
/// Reading, parsing and `sink` run side by side. Returns notes on what was left out.
pub fn read(
    name: &str,
    source: impl Read,
    verifier: Option<&dyn Verifier>,
    mut sink: impl FnMut(u64, Result<Event>) -> Result<()> + Send,
) -> Result<Vec<String>> {
    let mut notes = Vec::new();
    map_in_order(
        |send| {
            // The error of `sink` takes the place of this one.
            let mut send = |chunk| send(chunk).continue_value().ok_or(Error::Stopped);
            let mut chunk = Chunk::new();
            let noted = format::read(source, &mut |line, item| {
                chunk.push(line, item);
                match chunk.is_full() {
                    true => send(mem::replace(&mut chunk, Chunk::new())),
                    false => Ok(()),
                }
            });
            notes = noted.with_context(|| format!("cannot import {name}"))?;
            send(chunk)
        },
        |chunk| chunk.parse(verifier),
        |parsed| parsed.deliver(&mut sink),
    )?;
    Ok(notes)
}
