//! Frames: pieces of a message with checksums, heartbeats and last words.

use std::io::{self, Read, Write};

use crate::{Error, Result};

pub(super) const MAX_BODY: usize = 1 << 16;
pub(super) const HEADER_LEN: usize = 8;
const CHECKSUM_LEN: usize = 4;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// A piece of a message that goes on.
    More = 1,
    /// The last piece of a message.
    Last = 2,
    Heartbeat = 3,
    /// Why the sender gives up.
    Failure = 4,
    /// A heartbeat of a destination that waits for another writer.
    Blocked = 5,
    /// The source has let go of its snapshot for that reason, and begins the run again.
    Restart = 6,
    /// The source gives up the run, since its snapshot may not be whole.
    Overtaken = 7,
    /// A heartbeat of a source that still has just what it last sent.
    Quiet = 128,
}

/// Sends a frame, given its body behind [`HEADER_LEN`] spare bytes, and returns its size.
pub(super) fn write(output: &mut dyn Write, kind: Kind, frame: &mut Vec<u8>) -> io::Result<usize> {
    let len = frame.len() - HEADER_LEN;
    let head = ((len as u32) << 8 | kind as u32).to_le_bytes();
    frame[..HEADER_LEN].copy_from_slice([head, checksum(&head)].as_flattened());
    if len > 0 {
        frame.extend(checksum(&frame[HEADER_LEN..]));
    }
    output.write_all(frame)?;
    output.flush()?;
    Ok(frame.len())
}

/// Reads a frame's body into `body`, and returns its kind and its whole size.
pub(super) fn read(input: &mut dyn Read, body: &mut Vec<u8>) -> Result<(Kind, usize)> {
    let mut header = [0; HEADER_LEN];
    input.read_exact(&mut header).map_err(Error::from_stream)?;
    // The header has its own checksum, so that a garbled length is never waited for.
    verify(&header)?;
    let len = u32::from_le_bytes([header[1], header[2], header[3], 0]) as usize;
    if len > MAX_BODY {
        return Err(Error::protocol(format!(
            "a frame of {len} bytes is above the limit of {MAX_BODY}"
        )));
    }
    let kind = match (header[0], len) {
        (1, 1..) => Kind::More,
        (2, _) => Kind::Last,
        (3, 0) => Kind::Heartbeat,
        (4, _) => Kind::Failure,
        (5, 0) => Kind::Blocked,
        (6, 0) => Kind::Restart,
        (7, 0) => Kind::Overtaken,
        (128, _) => Kind::Quiet,
        // These are left for additions that a peer need not understand.
        (129.., _) => Kind::Heartbeat,
        _ => return Err(Error::protocol("a frame is of an unknown kind")),
    };
    if len == 0 {
        body.clear();
        return Ok((kind, HEADER_LEN));
    }
    body.resize(len + CHECKSUM_LEN, 0);
    input.read_exact(body).map_err(Error::from_stream)?;
    verify(body)?;
    body.truncate(len);
    Ok((kind, HEADER_LEN + len + CHECKSUM_LEN))
}

/// Tells a peer that has gone from a stream that has failed.
fn checksum(bytes: &[u8]) -> [u8; CHECKSUM_LEN] {
    crc32fast::hash(bytes).to_le_bytes()
}

/// Checks bytes that end in their checksum.
fn verify(bytes: &[u8]) -> Result<()> {
    let (bytes, stated) = bytes.split_at(bytes.len() - CHECKSUM_LEN);
    if checksum(bytes) != stated {
        return Err(Error::protocol("a frame has a wrong checksum"));
    }
    Ok(())
}
