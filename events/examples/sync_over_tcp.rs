//! Syncs two stores over TCP, which is for trusted networks only.
//!
//! ```text
//! sync_over_tcp serve STORE 127.0.0.1:7000
//! sync_over_tcp sync STORE 127.0.0.1:7000
//! ```

use std::error::Error;
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use aelmdb_events::{Access, Connection, Peer, Stop, Store, SyncOptions, serve};

const TIMEOUT: Duration = Duration::from_secs(30);

fn main() -> Result<(), Box<dyn Error>> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    match &Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["serve", path, address] => listen(&Store::open(path, Access::Create)?, address),
        ["sync", path, address] => sync(&Store::open(path, Access::Create)?, address),
        _ => Err("usage: sync_over_tcp serve|sync STORE ADDRESS".into()),
    }
}

fn listen(store: &Store, address: &str) -> Result<(), Box<dyn Error>> {
    for stream in TcpListener::bind(address)?.incoming() {
        let stream = stream?;
        let connection = Connection::server(stream.try_clone()?, stream, TIMEOUT, &Stop::new());
        if let Err(error) = serve(connection, |_access| Ok(store.clone())) {
            eprintln!("{error}");
        }
    }
    Ok(())
}

fn sync(store: &Store, address: &str) -> Result<(), Box<dyn Error>> {
    let stream = TcpStream::connect(address)?;
    let connection = Connection::client(stream.try_clone()?, stream, TIMEOUT, &Stop::new());
    let peer = Peer::connect(connection, Access::Write)?;
    let synced = peer.sync(store, &SyncOptions::default(), |_progress| {})?;
    println!("pushed {}, pulled {}", synced.pushed, synced.pulled);
    match synced.conflicts.len() {
        0 => Ok(()),
        count => Err(format!("{count} ids have different timestamps on the two sides").into()),
    }
}
