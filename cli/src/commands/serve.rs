//! `aelmdb serve`.

use std::io::{self, IsTerminal};
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::Exit;
use crate::args::Serve;
use crate::peer::{Server, Untold};
use crate::store::{Access, Location, Store};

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
    match Server::new(io::stdin(), io::stdout(), args.patience.timeout).run(open) {
        Ok(()) => Ok(Exit::Success),
        Err(Untold(Some(error))) => Err(error),
        Err(Untold(None)) => Ok(Exit::Trouble),
    }
}
