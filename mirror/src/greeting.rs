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
const REPLY: &str = "aelmdb mirroring ";

/// With these words, and the version of its framing, a server speaks first.
pub(crate) const SERVER: &str = "aelmdb serve ";
/// Of the framing in which stores are synced. From 2 on a server also mirrors.
pub(crate) const FRAMING: u32 = 2;

/// An acceptor of version 1 gives up on any number but 1. It reads this as 1, and later ones as 2.
const OFFER: &str = "01";
const VERSION: u32 = 2;
const MAX_DIGITS: usize = 4;

/// Greets the acceptor, and agrees on the version that it names.
pub(crate) fn start(link: &mut Link<'_>) -> Result<()> {
    // A peer that has already gone may have left a greeting that says why.
    match link.write_unframed(format!("{GREETING}{OFFER}\n").as_bytes()) {
        Ok(()) | Err(Error::Closed) => {}
        Err(error) => return Err(error),
    }
    let reply = match read_version(REPLY, || link.read_unframed())? {
        Err(start) if SERVER.as_bytes().starts_with(&start) => {
            let mut start = start.into_iter();
            let next_byte = || start.next().map_or_else(|| link.read_unframed(), Ok);
            if expect(SERVER, read_version(SERVER, next_byte)?)? == "1" {
                return Err(Error::TooOld);
            }
            read(link, REPLY)?
        }
        line => expect(REPLY, line)?,
    };
    agree(link, reply.parse().unwrap_or_default())
}

pub(crate) fn accept(link: &mut Link<'_>) -> Result<()> {
    let version = match read(link, GREETING)?.as_str() {
        OFFER => VERSION,
        digits => digits.parse().unwrap_or_default(),
    };
    link.write_unframed(format!("{REPLY}{}\n", version.clamp(1, VERSION)).as_bytes())?;
    agree(link, version)
}

fn read(link: &mut Link<'_>, words: &str) -> Result<String> {
    expect(words, read_version(words, || link.read_unframed())?)
}

fn expect(words: &str, line: std::result::Result<String, Vec<u8>>) -> Result<String> {
    line.map_err(|line| {
        Error::protocol(format!(
            "it does not speak the mirror protocol: expected \"{words}{VERSION}\", but it began \
             with \"{}\"",
            printable(&line)
        ))
    })
}

/// Reads a line of `words` and a version, and returns the digits, or else what came instead.
/// Each byte is judged as it comes, so a stranger is not waited for.
pub(crate) fn read_version(
    words: &str,
    mut next_byte: impl FnMut() -> Result<u8>,
) -> Result<std::result::Result<String, Vec<u8>>> {
    let (mut line, mut version) = (Vec::new(), String::new());
    loop {
        let byte = next_byte()?;
        line.push(byte);
        match ((line.len() - 1).checked_sub(words.len()), byte) {
            (None, _) if words.as_bytes().starts_with(&line) => {}
            (Some(0..MAX_DIGITS), b'0'..=b'9') => version.push(byte.into()),
            (Some(1..), b'\n') => return Ok(Ok(version)),
            _ => return Ok(Err(line)),
        }
    }
}

fn agree(link: &mut Link<'_>, version: u32) -> Result<()> {
    if !(1..=VERSION).contains(&version) {
        return Err(Error::protocol(format!(
            "it speaks version {version} of the mirror protocol, and this end version {VERSION}"
        )));
    }
    link.has_additions = version > 1;
    Ok(())
}
