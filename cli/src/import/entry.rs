//! What an import remembers of each record, in forms whose bytes sort as needed.

use std::ops::Range;

use aelmdb_negentropy::Record;

/// A record of the input, and where its payload is in the spool.
#[derive(Clone)]
pub struct Entry {
    pub record: Record,
    pub payload: Range<u64>,
}

/// Sorts by id, and then by the line that the entry came from.
pub const BY_ID_LEN: usize = 60;
/// Sorts as the records do.
pub const BY_RECORD_LEN: usize = 52;

impl Entry {
    pub fn payload_len(&self) -> u64 {
        self.payload.end - self.payload.start
    }

    pub fn by_id(&self, line: u64) -> [u8; BY_ID_LEN] {
        let (id, time) = (self.record.id(), self.record.timestamp().to_be_bytes());
        self.pack(&[id, &line.to_be_bytes(), &time])
    }

    /// Also returns the line.
    pub fn from_by_id(bytes: &[u8; BY_ID_LEN]) -> (Self, u64) {
        let (id, line, time) = (field(bytes, 0), field(bytes, 32), field(bytes, 40));
        let entry = Self::unpack(Record::new(u64::from_be_bytes(time), id), &bytes[48..]);
        (entry, u64::from_be_bytes(line))
    }

    pub fn by_record(&self) -> [u8; BY_RECORD_LEN] {
        self.pack(&[self.record.key()])
    }

    pub fn from_by_record(bytes: &[u8; BY_RECORD_LEN]) -> Self {
        let (key, place) = bytes.split_at(Record::KEY_SIZE);
        Self::unpack(Record::from_key(key), place)
    }

    fn pack<const N: usize>(&self, sort_key: &[&[u8]]) -> [u8; N] {
        let start = self.payload.start.to_be_bytes();
        let len = (self.payload_len() as u32).to_be_bytes();
        let mut bytes = [0; N];
        let mut at = 0;
        for part in sort_key.iter().copied().chain([&start[..], &len]) {
            bytes[at..at + part.len()].copy_from_slice(part);
            at += part.len();
        }
        bytes
    }

    fn unpack(record: aelmdb_negentropy::Result<Record>, place: &[u8]) -> Self {
        let start = u64::from_be_bytes(field(place, 0));
        let len = u32::from_be_bytes(field(place, 8));
        Self {
            record: record.expect("only valid records are packed"),
            payload: start..start + u64::from(len),
        }
    }
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    *bytes[at..]
        .first_chunk()
        .expect("entries have a fixed length")
}
