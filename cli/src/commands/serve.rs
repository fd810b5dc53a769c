//! `aelmdb serve`.

use std::io::{self, IsTerminal, Read};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use aelmdb_mirror::Session;
use anyhow::{Result, anyhow, ensure};
use clap::Args;

use super::Exit;
use crate::args::Patience;
use crate::console::Style;
use crate::endpoint::served_path;
use crate::mirror;
use crate::peer::{Arrival, Server, Untold, forced, stream};
use crate::store::{Access, Location, Store};

/// Be the other end of `sync`, `diff` or `mirror`, on standard input and output, or serve Nostr clients
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb sync mine --via 'ssh host aelmdb serve --read-only /data/store' --direction pull
  aelmdb serve archive --listen 127.0.0.1:7777")]
pub struct Serve {
    /// The store, or the environment to mirror or compare
    #[arg(value_parser = served_path())]
    pub store: PathBuf,
    /// Refuse to change it
    #[arg(long)]
    pub read_only: bool,
    #[command(flatten)]
    pub patience: Patience,
    #[cfg(feature = "nostr")]
    #[command(flatten)]
    pub listen: crate::nostr::server::Listen,
}

pub fn run(
    args: &Serve,
    #[cfg_attr(not(feature = "nostr"), expect(unused_variables))] style: Style,
) -> Result<Exit> {
    #[cfg(feature = "nostr")]
    if let Some(address) = &args.listen.address {
        return args
            .listen
            .serve(address, &args.store, args.patience.timeout, style);
    }
    // A client shows only the start of this, so the cure comes first.
    ensure!(
        !io::stdin().is_terminal(),
        "serve needs `ssh -T`, as it talks to another aelmdb, not to a terminal; \
         run it as in `aelmdb sync A --via 'ssh -T host aelmdb serve STORE'`"
    );
    let open = |asked| {
        let access = if args.read_only { Access::Read } else { asked };
        Store::open(&Location::new(&args.store), access).map(Arc::new)
    };
    let timeout = args.patience.timeout;
    let client = Arrival::greet(io::stdin(), &mut io::stdout(), timeout)?;
    if let Some(reason) = forced::objection(&args.store) {
        return refuse(client, reason, timeout);
    }
    let outcome = match client.wants_mirror {
        true => mirror::serve(
            client.input,
            io::stdout(),
            &args.store,
            args.read_only,
            timeout,
        ),
        false => Server::new(client.input, io::stdout(), timeout).run(open),
    };
    match outcome {
        Ok(()) => Ok(Exit::Success),
        Err(Untold(Some(error))) => Err(error),
        Err(Untold(None)) => Ok(Exit::Trouble),
    }
}

/// Gives the reason in the client's own protocol. A closed link would only make it try again.
fn refuse(
    client: Arrival<impl Read + Send + 'static>,
    reason: String,
    timeout: Duration,
) -> Result<Exit> {
    let is_told = if client.wants_mirror {
        let (input, mut output) = stream::timed(client.input, io::stdout(), timeout);
        let told = Session::accept(input, &mut output).map(|session| session.refuse(&reason));
        output.finish().is_ok() && told.is_ok()
    } else {
        let server = Server::new(client.input, io::stdout(), timeout);
        matches!(server.run(|_| Err(anyhow!("{reason}"))), Err(Untold(None)))
    };
    ensure!(is_told, reason);
    Ok(Exit::Trouble)
}
