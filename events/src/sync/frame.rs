//! What the two ends say to each other, and its bytes. `docs/cli-formats.md` specifies them.

use std::io::{self, Read, Write};
use std::ops::RangeInclusive;

use aelmdb_negentropy::Id;

use super::batch::Batch;
use super::fields::Fields;
use crate::error::{Error, Result};
use crate::event::MAX_PAYLOAD;
use crate::store::{Access, Added};

/// Fits an almost full batch followed by the longest payload.
const MAX_BODY: usize = MAX_PAYLOAD + (2 << 20);
const HEADER_LEN: usize = 13;
const SHORT_BODY: usize = 32 << 10;

#[derive(Debug)]
pub enum Frame {
    Open(Access),
    Ready,
    Query {
        times: RangeInclusive<u64>,
        message: Vec<u8>,
    },
    Answer(Vec<u8>),
    Fetch(Vec<Id>),
    Records(Batch),
    Stored(Added),
    Done,
    Error(String),
    // Version 2.
    Stage(Batch),
    Commit,
    Busy,
}

impl Frame {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Open(_) => "Open",
            Self::Ready => "Ready",
            Self::Query { .. } => "Query",
            Self::Answer(_) => "Answer",
            Self::Fetch(_) => "Fetch",
            Self::Records(_) => "Records",
            Self::Stored(_) => "Stored",
            Self::Done => "Done",
            Self::Error(_) => "Error",
            Self::Stage(_) => "Stage",
            Self::Commit => "Commit",
            Self::Busy => "Busy",
        }
    }

    /// The error for a frame that the conversation has no place for.
    pub fn out_of_turn(&self) -> Error {
        Error::garbled(format!("{} frame out of turn", self.name()))
    }

    /// Returns how many bytes that took.
    pub fn write_to(self, output: &mut impl Write) -> io::Result<usize> {
        let (kind, body) = self.encode();
        let mut header = Vec::with_capacity(HEADER_LEN);
        header.push(kind);
        header.extend((body.len() as u32).to_be_bytes());
        header.extend(crc32fast::hash(&body).to_be_bytes());
        header.extend(crc32fast::hash(&header).to_be_bytes());
        // A short frame leaves in one piece.
        let (start, rest) = body.split_at(body.len().min(SHORT_BODY));
        header.extend(start);
        output.write_all(&header)?;
        output.write_all(rest)?;
        Ok(HEADER_LEN + body.len())
    }

    /// Also returns how many bytes it took.
    pub fn read_from(input: &mut impl Read) -> Result<(Self, usize)> {
        let mut header = [0; HEADER_LEN];
        input.read_exact(&mut header).map_err(Error::from_stream)?;
        let mut fields = Fields(&header);
        let (kind, len) = (fields.u8()?, fields.u32()? as usize);
        let (body_checksum, header_checksum) = (fields.u32()?, fields.u32()?);
        // The header has its own checksum so that a garbled length is never waited for.
        verify(&header[..HEADER_LEN - 4], header_checksum)?;
        if len > MAX_BODY {
            return Err(Error::garbled(format!(
                "a frame of {len} bytes, above the limit of {MAX_BODY}"
            )));
        }

        let mut body = Vec::with_capacity(len);
        let read = input.take(len as u64).read_to_end(&mut body);
        if read.map_err(Error::from_stream)? < len {
            return Err(Error::Link(aelmdb_mirror::Error::Closed));
        }
        verify(&body, body_checksum)?;
        Ok((Self::decode(kind, body)?, HEADER_LEN + len))
    }

    fn encode(self) -> (u8, Vec<u8>) {
        match self {
            Self::Open(Access::Read) => (1, vec![0]),
            Self::Open(Access::Write) => (1, vec![1]),
            Self::Open(Access::Create) => (1, vec![2]),
            Self::Ready => (2, Vec::new()),
            Self::Query { times, message } => {
                let (since, until) = (times.start().to_be_bytes(), times.end().to_be_bytes());
                (3, [&since[..], &until, &message].concat())
            }
            Self::Answer(message) => (4, message),
            Self::Fetch(ids) => (5, ids.into_flattened()),
            Self::Records(batch) => (6, batch.into_bytes()),
            Self::Stored(added) => {
                let mut body = added.count.to_be_bytes().to_vec();
                body.extend(added.conflicts.as_flattened());
                (7, body)
            }
            Self::Done => (8, Vec::new()),
            Self::Error(text) => (9, text.into_bytes()),
            Self::Stage(batch) => (10, batch.into_bytes()),
            Self::Commit => (11, Vec::new()),
            Self::Busy => (12, Vec::new()),
        }
    }

    fn decode(kind: u8, body: Vec<u8>) -> Result<Self> {
        let mut fields = Fields(&body);
        Ok(match (kind, &body[..]) {
            (1, [0]) => Self::Open(Access::Read),
            (1, [1]) => Self::Open(Access::Write),
            (1, [2]) => Self::Open(Access::Create),
            (2, []) => Self::Ready,
            (3, _) => Self::Query {
                times: fields.u64()?..=fields.u64()?,
                message: fields.0.to_vec(),
            },
            (4, _) => Self::Answer(body),
            (5, _) => Self::Fetch(fields.repeated(Fields::id)?),
            (6, _) => Self::Records(Batch::from_bytes(body)?),
            (7, _) => Self::Stored(Added {
                count: fields.u64()?,
                conflicts: fields.repeated(Fields::id)?,
                ..Added::default()
            }),
            (8, []) => Self::Done,
            (9, _) => Self::Error(String::from_utf8_lossy(&body).chars().take(2000).collect()),
            (10, _) => Self::Stage(Batch::from_bytes(body)?),
            (11, []) => Self::Commit,
            (12, []) => Self::Busy,
            _ => {
                return Err(Error::garbled(format!("an unknown frame of kind {kind}")));
            }
        })
    }
}

fn verify(bytes: &[u8], checksum: u32) -> Result<()> {
    if crc32fast::hash(bytes) != checksum {
        return Err(Error::garbled("a frame with a wrong checksum"));
    }
    Ok(())
}
