//! The line with which each end names its role and its version of the framing.

use std::io::{self, BufRead, Write};

use super::error::LinkError;
use crate::console::excerpt;

const VERSION: u8 = 2;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Client,
    Server,
}

impl Role {
    fn name(self) -> &'static str {
        match self {
            Self::Client => "aelmdb sync",
            Self::Server => "aelmdb serve",
        }
    }

    pub fn greet(self, output: &mut impl Write) -> io::Result<()> {
        output.write_all(format!("{} {VERSION}\n", self.name()).as_bytes())?;
        output.flush()
    }

    /// Returns the version that both ends speak, the lower of the two.
    pub fn await_greeting(self, input: &mut impl BufRead) -> Result<u8, LinkError> {
        let expected = match self {
            Self::Client => Self::Server.name(),
            Self::Server => Self::Client.name(),
        };
        // Each byte is judged as it comes, so that a stranger is not waited for.
        let mut line = Vec::new();
        loop {
            let arrived = input.fill_buf()?;
            let &byte = arrived.first().ok_or(LinkError::Closed)?;
            let fits = match (line.len().checked_sub(expected.len()), byte) {
                (None, byte) => byte == expected.as_bytes()[line.len()],
                (Some(0), b' ') | (Some(1), b'1'..=b'9') | (Some(2..=4), b'0'..=b'9') => true,
                (Some(2..), b'\n') => {
                    input.consume(1);
                    let digits = String::from_utf8_lossy(&line[expected.len() + 1..]);
                    return Ok(digits.parse().unwrap_or(VERSION).min(VERSION));
                }
                _ => false,
            };
            if !fits {
                line.extend(arrived);
                let text = String::from_utf8_lossy(&line);
                let found = excerpt(text.split('\n').next().unwrap_or_default());
                return Err(LinkError::Stranger { expected, found });
            }
            line.push(byte);
            input.consume(1);
        }
    }
}
