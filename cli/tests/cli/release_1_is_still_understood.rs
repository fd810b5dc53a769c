//! The fixtures are all that release 1's `sync` and `serve` said to each other, on the stores below.

use std::fs;

use crate::support::wire::{CLIENT_GREETING, FETCH, SERVER_GREETING, frame};
use crate::support::{Sandbox, lines};

const CLIENT_SAID: &[u8] = include_bytes!("fixtures/release-1-client.bin");
const SERVER_SAID: &[u8] = include_bytes!("fixtures/release-1-server.bin");

fn event(n: u64) -> String {
    format!(r#"{{"id":"{n:064x}","created_at":{n},"content":"{n}"}}"#)
}

fn stores() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.import("a", lines([1, 2], event)).succeeds();
    sandbox.import("b", lines([2, 3], event)).succeeds();
    sandbox.write("server-said", SERVER_SAID);
    sandbox
}

#[test]
fn its_client_gets_the_replies_that_its_server_gave() {
    let sandbox = stores();
    sandbox.feed("aelmdb serve b >said", CLIENT_SAID).succeeds();
    let (said, greeting) = (
        fs::read(sandbox.path("said")).unwrap(),
        SERVER_GREETING.len(),
    );
    assert_eq!(said[greeting..], SERVER_SAID[greeting..]);
    assert_eq!(sandbox.export("b"), lines(1..4, event));
}

#[test]
fn its_server_gets_the_requests_that_its_client_made() {
    let sandbox = stores();
    sandbox
        .run("aelmdb sync a --via 'cat server-said; cat >said'")
        .succeeds();
    let (mut said, greeting) = (
        fs::read(sandbox.path("said")).unwrap(),
        CLIENT_GREETING.len(),
    );
    // A slow commit adds requests for nothing as signs of life, which release 1 passes over.
    let sign = frame(FETCH, &[]);
    while let Some(at) = said.windows(sign.len()).position(|bytes| bytes == sign) {
        said.drain(at..at + sign.len());
    }
    assert_eq!(said[greeting..], CLIENT_SAID[greeting..]);
    assert_eq!(sandbox.export("a"), lines(1..4, event));
}

#[test]
fn its_server_is_too_old_to_mirror() {
    let sandbox = stores();
    sandbox.script("ssh", "cat server-said");
    sandbox.run("aelmdb mirror a host:b").fails_with("too old");
}
