//! Telling a server's two kinds of client apart by their first bytes.

use std::io::{self, Cursor, Read, Write};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use aelmdb_mirror::GREETING;

use super::error::LinkError;
use super::greeting::Role;
use super::meter::Meter;

/// A client that has been greeted, and has begun to speak.
pub struct Arrival<R> {
    pub wants_mirror: bool,
    /// All that it sends, from the first byte on.
    pub input: io::Chain<Cursor<Vec<u8>>, R>,
}

impl<R: Read + Send + 'static> Arrival<R> {
    pub fn greet(
        mut input: R,
        output: &mut impl Write,
        timeout: Duration,
    ) -> Result<Self, LinkError> {
        Role::Server.greet(output)?;
        let (deliver, arrival) = mpsc::channel();
        thread::spawn(move || {
            let (greeting, mut start, mut buffer) = (GREETING.as_bytes(), Vec::new(), [0; 256]);
            while start.len() < greeting.len()
                && greeting.starts_with(&start)
                && let Ok(len @ 1..) = input.read(&mut buffer)
            {
                start.extend(&buffer[..len]);
            }
            deliver.send(Self {
                wants_mirror: start.starts_with(greeting),
                input: Cursor::new(start).chain(input),
            })
        });
        Meter::new(timeout).wait(&arrival)
    }
}
