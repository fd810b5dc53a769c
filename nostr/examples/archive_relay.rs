//! Copies a relay's events into a store. The next run copies only what is new.
//!
//!     cargo run --example archive_relay -- STORE wss://relay.example

use std::env;
use std::process::ExitCode;

use aelmdb_events::{Access, Direction, Store};
use aelmdb_nostr::{Client, ClientOptions, Report, Result, SyncOptions};

fn archive(path: &str, url: &str) -> Result<()> {
    let client = Client::connect(url, &ClientOptions::default())?;
    let store = Store::open(path, Access::Create)?;
    let mut options = SyncOptions::default();
    options.direction = Direction::Pull;
    let summary = client.sync(&store, &options, |report| {
        if let Report::Copying { done, total, .. } = report {
            eprint!("{done} of {total}\r");
        }
    })?;
    println!("Copied {} events from {url}", summary.pulled);
    summary.check()
}

fn main() -> ExitCode {
    let [path, url] = &Vec::from_iter(env::args().skip(1))[..] else {
        eprintln!("usage: archive_relay STORE URL");
        return ExitCode::FAILURE;
    };
    match archive(path, url) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("archive_relay: {error}");
            ExitCode::FAILURE
        }
    }
}
