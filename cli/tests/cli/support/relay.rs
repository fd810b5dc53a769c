//! A `sync` and a `serve` with the test in between, so that it can disturb or kill either.

use std::fs::File;
use std::io::{self, Read, Write};
use std::process::Child;
use std::thread;

use super::Sandbox;

/// What happens to the bytes that flow one way.
#[derive(Clone, Copy)]
pub enum Fault {
    None,
    /// Everything from this offset on is swallowed.
    LoseFrom(usize),
    FlipAt(usize),
}

pub struct Relayed {
    pub client: Child,
    pub server: Child,
}

impl Relayed {
    /// Syncs the store `a` with `b`.
    pub fn start(sandbox: &Sandbox, to_server: Fault, to_client: Fault) -> Self {
        sandbox.run("rm -f up down && mkfifo up down").succeeds();
        let client = sandbox.spawn("exec aelmdb sync a --via 'cat down & exec cat >up'");
        let mut server = sandbox.spawn("exec aelmdb serve b");

        let (up, input) = (sandbox.path("up"), server.stdin.take().unwrap());
        thread::spawn(move || forward(File::open(up)?, input, to_server));
        let (down, output) = (sandbox.path("down"), server.stdout.take().unwrap());
        thread::spawn(move || forward(output, File::create(down)?, to_client));
        Self { client, server }
    }
}

fn forward(mut from: impl Read, mut to: impl Write, fault: Fault) -> io::Result<()> {
    let mut buffer = vec![0; 64 << 10];
    let mut offset = 0;
    loop {
        let len = from.read(&mut buffer)?;
        let mut passed = len;
        match fault {
            _ if len == 0 => return Ok(()),
            Fault::LoseFrom(start) => passed = len.min(start.saturating_sub(offset)),
            Fault::FlipAt(at) if (offset..offset + len).contains(&at) => buffer[at - offset] ^= 1,
            _ => {}
        }
        to.write_all(&buffer[..passed])?;
        offset += len;
    }
}
