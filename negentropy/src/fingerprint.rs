//! What the protocol sends in place of a set.

use std::fmt;

use crate::record::Hex;

/// The first 16 bytes of the SHA-256 of an [`Aggregate`](crate::Aggregate).
/// It displays in hexadecimal.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Fingerprint(pub(crate) [u8; 16]);

impl Fingerprint {
    /// Fills arrays until they are written.
    pub(crate) const BLANK: Self = Self([0; 16]);

    /// The bytes, as they are sent.
    pub fn as_bytes(&self) -> &[u8; 16] {
        &self.0
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Hex(&self.0).fmt(f)
    }
}

impl fmt::Debug for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Fingerprint({self})")
    }
}
