//! The line with which each end names its part and its version of the protocol.

use crate::error::printable;
use crate::link::Link;
use crate::{Error, Result};

/// The bytes with which [`Session::start`](crate::Session::start) begins.
///
/// A server that also speaks other protocols can look for them, and must then pass them on to
/// [`Session::accept`](crate::Session::accept) with the rest of the stream.
pub const GREETING: &str = "aelmdb mirror ";

/// It differs from [`GREETING`], so that an echo is not taken for a peer.
pub(crate) const REPLY: &str = "aelmdb mirroring ";

const VERSION: u32 = 1;
const MAX_DIGITS: usize = 4;

pub(crate) fn write(link: &mut Link<'_>, words: &str) -> Result<()> {
    link.write_unframed(format!("{words}{VERSION}\n").as_bytes())
}

/// Returns the peer's version. Each byte is judged as it comes, so a stranger is not waited for.
pub(crate) fn read(link: &mut Link<'_>, words: &str) -> Result<u32> {
    let (mut line, mut version) = (Vec::new(), 0);
    loop {
        let byte = link.read_unframed()?;
        line.push(byte);
        match ((line.len() - 1).checked_sub(words.len()), byte) {
            (None, _) if words.as_bytes().starts_with(&line) => {}
            (Some(0..MAX_DIGITS), b'0'..=b'9') => version = version * 10 + u32::from(byte - b'0'),
            (Some(1..), b'\n') => return Ok(version),
            _ => {
                return Err(Error::protocol(format!(
                    "it does not speak the mirror protocol: expected \"{words}{VERSION}\", but it \
                     began with \"{}\"",
                    printable(&line)
                )));
            }
        }
    }
}

pub(crate) fn check_version(version: u32) -> Result<()> {
    if version != VERSION {
        return Err(Error::protocol(format!(
            "it speaks version {version} of the mirror protocol, and this end version {VERSION}"
        )));
    }
    Ok(())
}
