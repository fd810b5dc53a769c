//! `aelmdb serve --listen`: a store as a Nostr relay for syncing, with a thread for each client.

mod archive;
mod census;
mod gate;
mod http;
mod intake;
mod limits;
mod link;
mod reconciliations;
mod refusal;
mod requests;
mod session;
mod without;

use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use serde_json::json;

use super::socket::{Deadline, Ticking};
use crate::commands::Exit;
use crate::console::{self, Style};
use crate::interrupt;
use crate::store::{Access, Location, Store};
use archive::Archive;
use gate::Budget;

/// How long the clients' threads get to finish once the server is told to stop. Noticing the
/// signal and exiting must fit in the manual's ten seconds too.
const GRACE: Duration = Duration::from_secs(9);

/// Beyond the limit, this many connections at a time are told why they are refused.
const REFUSALS_AT_ONCE: usize = 64;

const NAP: Duration = Duration::from_millis(20);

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
        default_value_t = 512,
        requires = "listen"
    )]
    max_connections: usize,
    /// Refuse a request whose filters need more records than this to be read
    #[arg(
        help_heading = "Nostr",
        long,
        value_name = "COUNT",
        default_value_t = 2_000_000,
        requires = "listen"
    )]
    max_scan: u64,
}

/// What all connections share.
struct Server {
    archive: Archive,
    idle_time: Duration,
    max_connections: usize,
    connections: Budget,
    refusals: Budget,
    stopping: Arc<AtomicBool>,
}

impl Listen {
    pub fn serve(&self, address: &str, store: &Path, idle: Duration, style: Style) -> Result<Exit> {
        let resolved = address.to_socket_addrs().with_context(|| {
            format!("cannot listen on {address} (expected a host and port, as in 127.0.0.1:7777)")
        })?;
        let listener = TcpListener::bind(resolved.as_slice())
            .with_context(|| format!("cannot listen on {address}"))?;
        let access = match self.writable {
            true => Access::Create,
            false => Access::Read,
        };
        let store = Store::open(&Location::new(store), access)?;
        let server = Arc::new(Server {
            archive: Archive::new(store, self.max_scan)?,
            idle_time: idle,
            max_connections: self.max_connections,
            connections: Budget::new(self.max_connections),
            refusals: Budget::new(REFUSALS_AT_ONCE),
            stopping: Arc::default(),
        });
        interrupt::redirect(&server.stopping)?;
        let counts = server.archive.counts()?;

        // Output can block, so this thread, which heeds the signals, prints nothing.
        let acceptor = Arc::clone(&server);
        let (fail, failure) = mpsc::channel();
        thread::spawn(move || match acceptor.announce(&listener, counts, style) {
            Ok(()) => acceptor.accept(&listener),
            Err(error) => drop(fail.send(error)),
        });
        while !server.is_stopping() {
            if let Ok(error) = failure.try_recv() {
                return Err(error);
            }
            thread::sleep(5 * NAP);
        }
        // A commit that outlasts this is abandoned whole, and none of its events was acknowledged.
        let grace = Deadline::after(GRACE);
        while !server.connections.is_unused() && !grace.has_passed() {
            thread::sleep(NAP);
        }
        Ok(Exit::Success)
    }
}

impl Server {
    fn is_stopping(&self) -> bool {
        self.stopping.load(SeqCst)
    }

    fn announce(
        &self,
        listener: &TcpListener,
        (events, unsigned): (u64, u64),
        style: Style,
    ) -> Result<()> {
        let url = format!("ws://{}", listener.local_addr()?);
        let writable = self.archive.is_writable();
        if unsigned > 0 {
            let records = console::plural(unsigned, "record");
            console::note(format_args!("Leaving out {records} with no signed event"));
        }
        let line = match style {
            Style::Json => {
                json!({"url": url, "events": events, "unsigned": unsigned, "writable": writable})
                    .to_string()
            }
            Style::Text => {
                let mode = if writable { "writable" } else { "read-only" };
                format!(
                    "Serving {}, {mode}, on {url}",
                    console::plural(events, "event")
                )
            }
        };
        Style::Text.print(&line)
    }

    fn accept(self: Arc<Self>, listener: &TcpListener) {
        for tcp in listener.incoming() {
            match tcp {
                _ if self.is_stopping() => return,
                Ok(tcp) => self.admit(tcp),
                // The process has run out of files, or the client has left already.
                Err(_) => thread::sleep(NAP),
            }
        }
    }

    fn admit(self: &Arc<Self>, tcp: TcpStream) {
        let admitted = self.connections.take(1);
        let has_room = admitted.is_some();
        let Some(place) = admitted.or_else(|| self.refusals.take(1)) else {
            return;
        };
        let server = Arc::clone(self);
        let converse = move || {
            let _place = place;
            let socket = Ticking::new(tcp).and_then(|tcp| http::greet(tcp, &server, has_room));
            if let Ok(Some(socket)) = socket {
                session::run(socket, &server);
            }
        };
        if let Err(error) = thread::Builder::new().spawn(converse) {
            console::note(format_args!("aelmdb: cannot take a client: {error}"));
        }
    }
}
