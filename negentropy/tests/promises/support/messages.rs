//! Messages spelled out byte by byte.

use aelmdb_negentropy::Id;

pub fn bytes(hex: &str) -> Vec<u8> {
    hex::decode(hex.replace(' ', "")).unwrap()
}

pub fn varint(value: u64) -> Vec<u8> {
    let mut digits = vec![value as u8 & 0x7f];
    let mut rest = value >> 7;
    while rest > 0 {
        digits.insert(0, rest as u8 | 0x80);
        rest >>= 7;
    }
    digits
}

/// One list of ids, for all of time.
pub fn id_list(ids: &[Id]) -> Vec<u8> {
    [
        &bytes("61 000002"),
        &varint(ids.len() as u64),
        ids.as_flattened(),
    ]
    .concat()
}

/// One fingerprint for all of time, which matches no set.
pub fn wrong_fingerprint() -> Vec<u8> {
    [bytes("61 000001"), vec![0xee; 16]].concat()
}
