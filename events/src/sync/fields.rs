//! The values that frames are made of.

use aelmdb_negentropy::{Id, Record};

use crate::error::{Error, Result};

/// The unread rest of a frame.
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn bytes(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or_else(cut_short)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (array, rest) = self.0.split_first_chunk().ok_or_else(cut_short)?;
        self.0 = rest;
        Ok(*array)
    }

    pub fn u8(&mut self) -> Result<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u32(&mut self) -> Result<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn u64(&mut self) -> Result<u64> {
        self.array().map(u64::from_be_bytes)
    }

    pub fn id(&mut self) -> Result<Id> {
        self.array()
    }

    #[inline]
    pub fn record(&mut self) -> Result<Record> {
        Record::from_key(self.bytes(Record::KEY_SIZE)?).map_err(Error::garbled)
    }

    /// Reads values up to the end of the frame.
    pub fn repeated<T>(&mut self, read: fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut values = Vec::new();
        while !self.0.is_empty() {
            values.push(read(self)?);
        }
        Ok(values)
    }
}

fn cut_short() -> Error {
    Error::garbled("a frame that ends inside a field")
}
