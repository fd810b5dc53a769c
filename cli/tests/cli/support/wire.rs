//! The framing, written from the manual and not from the program's own code.

use super::{id_bytes, time};

pub const CLIENT_GREETING: &[u8] = b"aelmdb sync 1\n";
pub const SERVER_GREETING: &[u8] = b"aelmdb serve 1\n";

pub const OPEN: u8 = 1;
pub const READY: u8 = 2;
pub const QUERY: u8 = 3;
pub const ANSWER: u8 = 4;
pub const FETCH: u8 = 5;
pub const RECORDS: u8 = 6;
pub const STORED: u8 = 7;
pub const DONE: u8 = 8;

pub fn header(kind: u8, len: u32, body_checksum: u32) -> Vec<u8> {
    let mut header = [
        &[kind][..],
        &len.to_be_bytes(),
        &body_checksum.to_be_bytes(),
    ]
    .concat();
    header.extend(crc32fast::hash(&header).to_be_bytes());
    header
}

pub fn frame(kind: u8, body: &[u8]) -> Vec<u8> {
    [
        &header(kind, body.len() as u32, crc32fast::hash(body)),
        body,
    ]
    .concat()
}

/// Record `n`, as in the body of a Records frame.
pub fn record(n: u64, payload: &str) -> Vec<u8> {
    let len = (payload.len() as u32).to_be_bytes();
    [
        &time(n).to_be_bytes()[..],
        &id_bytes(n),
        &len,
        payload.as_bytes(),
    ]
    .concat()
}

/// The Negentropy message that lists record `n` as the whole set.
pub fn id_list(n: u64) -> Vec<u8> {
    [&[0x61, 0, 0, 2, 1][..], &id_bytes(n)].concat()
}
