//! `aelmdb serve`.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, ensure};
use clap::Args;

use super::Exit;
use crate::args::Patience;
use crate::mirror;
use crate::peer::{Arrival, Server, Untold};
use crate::store::{Access, Location, Store};

/// Be the other end of `sync`, `diff` or `mirror`, on standard input and output
#[derive(Args)]
#[command(after_help = "Example:
  aelmdb sync mine --via 'ssh host aelmdb serve --read-only /data/store' --direction pull")]
pub struct Serve {
    /// The store, or the environment to mirror or compare
    pub store: PathBuf,
    /// Refuse to change it
    #[arg(long)]
    pub read_only: bool,
    #[command(flatten)]
    pub patience: Patience,
}

pub fn run(args: &Serve) -> Result<Exit> {
    ensure!(
        !io::stdin().is_terminal(),
        "serve talks to another aelmdb, not to a terminal; \
         run it as in `aelmdb sync A --via 'ssh -T host aelmdb serve STORE'`"
    );
    let open = |asked| {
        let access = if args.read_only { Access::Read } else { asked };
        Store::open(&Location::new(&args.store), access).map(Arc::new)
    };
    let timeout = args.patience.timeout;
    let client = Arrival::greet(io::stdin(), &mut io::stdout(), timeout)?;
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
