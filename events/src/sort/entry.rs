//! The bytes of an entry: its key, the length of its value, and that value.

/// Comparing eight bytes as a number settles most pairs of keys.
pub fn prefix(key: &[u8]) -> u64 {
    key.first_chunk().copied().map_or(0, u64::from_be_bytes)
}

pub const LENGTH_LEN: usize = size_of::<u32>();

pub fn length(value_len: usize) -> [u8; LENGTH_LEN] {
    (value_len as u32).to_ne_bytes()
}

pub fn begin_entry(bytes: &mut Vec<u8>, key: &[u8], value_len: usize) {
    bytes.extend_from_slice(key);
    bytes.extend_from_slice(&length(value_len));
}

/// The key and the value's length of the entry that `bytes` start with.
pub fn split_head<const K: usize>(bytes: &[u8]) -> Option<(&[u8; K], usize)> {
    let (key, rest) = bytes.split_first_chunk()?;
    Some((key, u32::from_ne_bytes(*rest.first_chunk()?) as usize))
}

/// The key and the value of the entry that `bytes` start with.
pub fn split_entry<const K: usize>(bytes: &[u8]) -> Option<(&[u8; K], &[u8])> {
    let (key, len) = split_head(bytes)?;
    Some((key, bytes[K + LENGTH_LEN..].get(..len)?))
}
