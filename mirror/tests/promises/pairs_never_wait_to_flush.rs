//! A server can tell a client in the same process why it fails, while that client is writing.

use std::io::{ErrorKind, Read, Write};
use std::thread;
use std::time::Duration;

use aelmdb_mirror::{Connection, Stop};

#[test]
fn a_client_that_is_blocked_writing_hears_the_servers_last_words() {
    let (mut client, mut server) = Connection::pair(Duration::from_secs(5), &Stop::new());
    let server = thread::spawn(move || server.write_all(b"no").and_then(|()| server.flush()));
    let written = client.write_all(&vec![0; 4 << 20]);
    assert_eq!(written.unwrap_err().kind(), ErrorKind::BrokenPipe);
    server.join().unwrap().unwrap();

    let mut heard = String::new();
    client.read_to_string(&mut heard).unwrap();
    assert_eq!(heard, "aelmdb serve 2\nno");
}
