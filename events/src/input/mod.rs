//! Streams events out of a file, whatever its compression, encoding and format.

mod chunk;
mod decode;
mod format;
mod fried;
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
use crate::pipeline::{Backlog, map_in_order};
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
            let mut send = |chunk: Chunk, backlog: &mut Backlog| {
                let sent = send((backlog.enter(chunk.len()), chunk));
                // The error of `sink` takes the place of this one.
                sent.continue_value().ok_or(Error::Stopped)
            };
            let (mut chunk, mut backlog) = (Chunk::new(), Backlog::default());
            let noted = format::read(source, &mut |line, item| {
                backlog.wait_for_room();
                chunk.push(line, item);
                match chunk.is_full() {
                    true => send(mem::replace(&mut chunk, Chunk::new()), &mut backlog),
                    false => Ok(()),
                }
            });
            notes = noted.with_context(|| format!("cannot import {name}"))?;
            send(chunk, &mut backlog)
        },
        |(place, chunk)| (place, chunk.parse(verifier)),
        |(_place, parsed)| parsed.deliver(&mut sink),
    )?;
    Ok(notes)
}
