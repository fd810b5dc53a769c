//! The protocol's bytes, written from its specification, and recordings of real sessions.

use std::io::{self, Write};
use std::thread;

use aelmdb_mirror::{Result, Session, Summary};

use super::{Site, pull};

/// Of version 1, whose messages version 2 only adds to.
pub const STARTER: &[u8] = b"aelmdb mirror 1\n";
pub const ACCEPTOR: &[u8] = b"aelmdb mirroring 1\n";
/// Of version 2.
pub const OFFER: &[u8] = b"aelmdb mirror 01\n";
pub const ACCEPTOR_2: &[u8] = b"aelmdb mirroring 2\n";

pub const LAST: u8 = 2;
pub const HEARTBEAT: u8 = 3;
pub const FAILURE: u8 = 4;

pub fn header(kind: u8, len: usize) -> Vec<u8> {
    let head = ((len as u32) << 8 | u32::from(kind)).to_le_bytes();
    [head, crc32fast::hash(&head).to_le_bytes()].concat()
}

pub fn frame(kind: u8, body: &[u8]) -> Vec<u8> {
    let checksum = crc32fast::hash(body).to_le_bytes();
    let checksum = if body.is_empty() { &[][..] } else { &checksum };
    [&header(kind, body.len()), body, checksum].concat()
}

pub fn numbers(numbers: &[u64]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for mut number in numbers.iter().copied() {
        while number >= 0x80 {
            bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        bytes.push(number as u8);
    }
    bytes
}

/// A greeting, then messages of one frame each.
pub fn stream(greeting: &[u8], messages: &[Vec<u8>]) -> Vec<u8> {
    let frames = messages.iter().flat_map(|message| frame(LAST, message));
    greeting.iter().copied().chain(frames).collect()
}

fn messages(stream: &[u8], greeting: &[u8]) -> Vec<Vec<u8>> {
    let mut rest = stream.strip_prefix(greeting).unwrap();
    let mut messages = Vec::new();
    while let [kind, a, b, c, ..] = *rest {
        let body = &rest[8..][..u32::from_le_bytes([a, b, c, 0]) as usize];
        rest = rest.strip_prefix(&frame(kind, body)[..]).unwrap();
        if kind != HEARTBEAT {
            assert_eq!(kind, LAST);
            messages.push(body.to_vec());
        }
    }
    messages
}

/// Keeps what passes, and offers the version of the greeting that it is given.
struct Tee<'a>(io::PipeWriter, &'a mut Vec<u8>, &'static [u8]);

impl Write for Tee<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let passed = if bytes == OFFER { self.2 } else { bytes };
        self.1.extend(passed);
        self.0.write_all(passed).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The source's messages and the destination's in a small pull, which writes nothing.
pub fn record(source: &Site, destination: &Site) -> [Vec<Vec<u8>>; 2] {
    record_with([ACCEPTOR, STARTER], source, destination)
}

/// The same in the version of these greetings.
pub fn record_with(
    [acceptor, starter]: [&'static [u8]; 2],
    source: &Site,
    destination: &Site,
) -> [Vec<Vec<u8>>; 2] {
    let (mut down, mut up) = (Vec::new(), Vec::new());
    let (from_source, to_destination) = io::pipe().unwrap();
    let (from_destination, to_source) = io::pipe().unwrap();
    let mut request = pull();
    request.dry_run = true;
    thread::scope(|scope| {
        scope.spawn(|| {
            let session =
                Session::accept(from_destination, Tee(to_destination, &mut down, acceptor));
            session.unwrap().send(&source.env).unwrap()
        });
        let session = Session::start(from_source, Tee(to_source, &mut up, starter), request);
        session.unwrap().receive(&destination.env).unwrap();
    });
    [messages(&down, acceptor), messages(&up, starter)]
}

/// What the source and the destination make of a pull.
pub fn pull_in_version_1(source: &Site, destination: &Site) -> (Result<Summary>, Result<Summary>) {
    let (from_source, to_destination) = io::pipe().unwrap();
    let (from_destination, to_source) = io::pipe().unwrap();
    thread::scope(|scope| {
        let sent =
            scope.spawn(|| Session::accept(from_destination, to_destination)?.send(&source.env));
        let received = Session::start(
            from_source,
            Tee(to_source, &mut Vec::new(), STARTER),
            pull(),
        )
        .and_then(|mut session| session.receive(&destination.env));
        (sent.join().unwrap(), received)
    })
}

/// Pulls from a source that says these bytes, whatever it is asked.
pub fn replay(stream: &[u8], destination: &Site) -> Result<Summary> {
    Session::start(stream, io::sink(), pull())?.receive(&destination.env)
}
