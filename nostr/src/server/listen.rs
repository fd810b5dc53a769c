//! Takes clients until it is stopped.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io, thread};

use aelmdb::Stop;
use aelmdb_events::Store;

use super::archive::Archive;
use super::census::Census;
use super::gate::Budget;
use super::options::ServerOptions;
use super::shared::Shared;
use super::{http, session};
use crate::error::{Error, Result};
use crate::report::{self, Report};
use crate::signed::preferring_signed;
use crate::socket::{Deadline, Ticking};

/// How long the clients' threads get to finish once the server is told to stop. Noticing the
/// request and exiting must fit in the promised ten seconds too.
const GRACE: Duration = Duration::from_secs(9);

/// Beyond the limit, this many connections at a time are told why they are refused.
const REFUSALS_AT_ONCE: usize = 64;

const NAP: Duration = Duration::from_millis(20);

/// A store as an archive for Nostr clients, over plain WebSocket.
///
/// It answers NIP-77, NIP-11, `REQ` and `EVENT`, and sends no live events. Other processes may
/// write to the store meanwhile. A slow client holds no snapshot and delays no other.
///
/// **Anyone who can connect gets every event.**
pub struct Server {
    store: Store,
    census: Census,
    options: ServerOptions,
    events: u64,
    unsigned: u64,
}

impl Server {
    /// Reads the whole store once, to index it by author and to find the records that have no
    /// signed event. The index is in memory, at 40 bytes an event and about 100 for each
    /// kind of each author.
    pub fn new(store: &Store, options: &ServerOptions) -> Result<Self> {
        let mut census = Census::new();
        let records = store.read(|now| census.update(now, false).and_then(|()| now.count()))?;
        let unsigned = census.unsigned().records().len() as u64;
        Ok(Self {
            store: preferring_signed(store),
            census,
            options: options.clone(),
            events: records - unsigned,
            unsigned,
        })
    }

    /// How many signed events [`new`](Self::new) found.
    pub fn events(&self) -> u64 {
        self.events
    }

    /// How many records had no signed event. Clients don't see those.
    pub fn unsigned(&self) -> u64 {
        self.unsigned
    }

    /// Serves the clients of a listener, each on a thread, until `stop` is requested.
    ///
    /// It then commits the events that it has read, and returns within ten seconds. For that commit
    /// to succeed, `stop` must not be the [store's](aelmdb_events::StoreOptions::stop). It fails only
    /// if it can't begin.
    pub fn run(
        self,
        listener: TcpListener,
        stop: &Stop,
        report: impl FnMut(Report<'_>) + Send + 'static,
    ) -> Result<()> {
        listener
            .set_nonblocking(false)
            .map_err(Error::CannotAccept)?;
        let report = Box::new(report::shared(report));
        let connections = Arc::new(Budget::new(self.options.max_connections));
        let acceptor = Acceptor {
            server: Arc::new(Shared {
                archive: Archive::new(self.store, self.census, &self.options, report),
                options: self.options,
                stop: stop.clone(),
            }),
            connections: Arc::clone(&connections),
            refusals: Budget::new(REFUSALS_AT_ONCE),
        };
        let address = listener.local_addr();
        // A report can block, so this thread, which heeds the stop, makes none.
        let acceptor = thread::Builder::new().spawn(move || acceptor.accept(&listener));
        let acceptor = acceptor.map_err(Error::CannotAccept)?;
        while stop.sleep(Duration::MAX).is_ok() {}

        // A commit that outlasts this is not waited for, and none of its events was acknowledged.
        let grace = Deadline::after(GRACE);
        let is_woken = address.and_then(wake).is_ok();
        let is_busy = || !connections.is_unused() || (is_woken && !acceptor.is_finished());
        while is_busy() && !grace.has_passed() {
            thread::sleep(NAP);
        }
        Ok(())
    }
}

/// Only a connection ends the wait for one, and lets the acceptor free the port.
fn wake(mut address: SocketAddr) -> io::Result<TcpStream> {
    if address.ip().is_unspecified() {
        address.set_ip(match address {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        });
    }
    TcpStream::connect_timeout(&address, 10 * NAP)
}

struct Acceptor {
    server: Arc<Shared>,
    connections: Arc<Budget>,
    refusals: Budget,
}

impl Acceptor {
    fn accept(&self, listener: &TcpListener) {
        for tcp in listener.incoming() {
            match tcp {
                _ if self.server.stop.is_requested() => return,
                Ok(tcp) => self.admit(tcp),
                // The process has run out of files, or the client has left already.
                Err(_) => thread::sleep(NAP),
            }
        }
    }

    fn admit(&self, tcp: TcpStream) {
        let admitted = self.connections.take(1);
        let has_room = admitted.is_some();
        let Some(place) = admitted.or_else(|| self.refusals.take(1)) else {
            return;
        };
        let server = Arc::clone(&self.server);
        let converse = move || {
            let socket = Ticking::new(tcp).and_then(|tcp| http::greet(tcp, &server, has_room));
            if let Ok(Some(socket)) = socket {
                session::run(socket, &server);
            }
            // In this order, the thread has let go of the store when its place is free.
            drop((server, place));
        };
        if let Err(error) = thread::Builder::new().spawn(converse) {
            self.server.archive.report(Error::CannotAccept(error));
        }
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Server")
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}
