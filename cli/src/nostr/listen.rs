//! `aelmdb serve --listen`.

use std::net::{TcpListener, ToSocketAddrs};
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use aelmdb_events::Access;
use aelmdb_events::text::plural;
use aelmdb_nostr::{Report, Server, ServerOptions, Stop};
use anyhow::{Context, Result};
use clap::Args;
use serde_json::json;

use crate::console::{Style, note};
use crate::exit::Exit;
use crate::{interrupt, store};

#[derive(Args)]
pub struct Listen {
    /// Serve Nostr clients on this address, such as 127.0.0.1:7777, until stopped
    #[arg(
        help_heading = "Nostr",
        long = "listen",
        id = "listen",
        value_name = "ADDRESS"
    )]
    pub address: Option<String>,
    /// Store the signed events that clients send, creating the store if need be
    #[arg(
        help_heading = "Nostr",
        long,
        requires = "listen",
        conflicts_with = "read_only"
    )]
    writable: bool,
    /// Refuse clients beyond this many at once
    #[arg(
        help_heading = "Nostr",
        long,
        value_name = "COUNT",
        default_value_t = ServerOptions::default().max_connections,
        requires = "listen"
    )]
    max_connections: usize,
    /// Refuse a request whose filters need more records than this to be read
    #[arg(
        help_heading = "Nostr",
        long,
        value_name = "COUNT",
        default_value_t = ServerOptions::default().max_scan,
        requires = "listen"
    )]
    max_scan: u64,
}

impl Listen {
    pub fn serve(&self, address: &str, path: &Path, idle: Duration, style: Style) -> Result<Exit> {
        let resolved = address.to_socket_addrs().with_context(|| {
            format!("cannot listen on {address} (expected a host and port, as in 127.0.0.1:7777)")
        })?;
        let listener = TcpListener::bind(resolved.as_slice())
            .with_context(|| format!("cannot listen on {address}"))?;
        let access = match self.writable {
            true => Access::Create,
            false => Access::Read,
        };
        let mut options = ServerOptions::default();
        options.writable = self.writable;
        options.timeout = idle;
        options.max_connections = self.max_connections;
        options.max_scan = self.max_scan;
        let server = Server::new(&store::open(path, access)?, &options)?;
        let stopping = Arc::default();
        interrupt::redirect(&stopping)?;
        let stop = Stop::from(stopping);

        let url = format!("ws://{}", listener.local_addr()?);
        let (events, unsigned, writable) = (server.events(), server.unsigned(), self.writable);
        let line = match style {
            Style::Json => {
                json!({"url": url, "events": events, "unsigned": unsigned, "writable": writable})
                    .to_string()
            }
            Style::Text => {
                let mode = if writable { "writable" } else { "read-only" };
                format!("Serving {}, {mode}, on {url}", plural(events, "event"))
            }
        };
        // Output can block, so this thread, which heeds the signals, prints nothing.
        let ((fail, failure), give_up) = (mpsc::channel(), stop.clone());
        thread::spawn(move || {
            if unsigned > 0 {
                let records = plural(unsigned, "record");
                note(format_args!("Leaving out {records} with no signed event"));
            }
            if let Err(error) = Style::Text.print(&line) {
                fail.send(error).ok();
                give_up.request();
            }
        });
        server.run(listener, &stop, |report| {
            if let Report::ServerError(error) = report {
                note(format_args!("aelmdb: {error}"));
            }
        })?;
        failure.try_recv().map_or(Ok(Exit::Success), Err)
    }
}
