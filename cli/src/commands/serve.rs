//! `aelmdb serve`.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use aelmdb_events::{Access, Connection, Error};
use anyhow::{Result, bail, ensure};
use clap::Args;

use super::{check, stat, status};
use crate::console::Style;
use crate::endpoint::served_path;
use crate::exit::Exit;
#[cfg(unix)]
use crate::host;
use crate::options::{Keeping, Timeout};
use crate::peer::forced;
use crate::service::Service;
use crate::{interrupt, mirror_report, store};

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
    #[arg(long, conflicts_with = "history")]
    pub read_only: bool,
    /// The client mirrors with --attach, so stay attached for a minute after the link is lost
    #[arg(long, hide = true)]
    attach: bool,
    /// Be the process that does so
    #[arg(long, hide = true)]
    host: bool,
    #[command(flatten)]
    keeping: Keeping,
    #[command(flatten)]
    pub timeout: Timeout,
    #[cfg(feature = "nostr")]
    #[command(flatten)]
    pub listen: crate::nostr::Listen,
}

impl Serve {
    fn service(&self) -> Service {
        Service {
            path: self.store.clone(),
            read_only: self.read_only,
            keeping: self.keeping.clone(),
            timeout: self.timeout.duration,
        }
    }
}

pub fn run(
    args: &Serve,
    #[cfg_attr(not(feature = "nostr"), expect(unused_variables))] style: Style,
) -> Result<Exit> {
    #[cfg(feature = "nostr")]
    if let Some(address) = &args.listen.address {
        ensure!(
            args.keeping.history.is_none(),
            "--history is for mirrors, and not for --listen"
        );
        return args
            .listen
            .serve(address, &args.store, args.timeout.duration, style);
    }
    #[cfg(unix)]
    if args.host {
        return host::run(&args.service());
    }
    // A client shows only the start of this, so the cure comes first.
    ensure!(
        !io::stdin().is_terminal(),
        "serve needs `ssh -T`, as it talks to another aelmdb, not to a terminal; \
         run it as in `aelmdb sync A --via 'ssh -T host aelmdb serve STORE'`"
    );
    let (timeout, stop) = (args.timeout.duration, interrupt::stop());
    let asked = forced::replaced_call();
    // The client hears it in its own protocol. A closed link would only make it try again.
    let objection = asked
        .as_ref()
        .and_then(|it| forced::objection(it, &args.store, &args.keeping));
    if let Some(call) = asked.filter(|call| call.command != "serve") {
        return match (objection, &call.command[..]) {
            (Some(reason), _) => bail!(reason),
            (None, "check") => check::answer(&args.store, call.any_order),
            (None, "stat") => stat::answer(&args.store),
            (None, _) => status::answer(&args.store),
        };
    }
    #[cfg(unix)]
    if (args.attach || forced::client_attaches()) && objection.is_none() {
        match host::reach(&args.service()) {
            Ok(host) => return host::relay(host),
            Err(error) => crate::console::note(format_args!(
                "aelmdb: warning: a lost link will cost a scan, as no process can stay: {error}"
            )),
        }
    }
    let mut client = Connection::server(io::stdin(), unbuffered_stdout()?, timeout, &stop);
    let wants_mirror = client.wants_mirror()?;
    match wants_mirror {
        true => serve_mirror(args, client, objection),
        false => serve_store(args, client, objection),
    }
}

/// Rust's own would cut each write in two, at its last line feed.
fn unbuffered_stdout() -> io::Result<File> {
    #[cfg(unix)]
    let own = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned();
    #[cfg(windows)]
    let own = std::os::windows::io::AsHandle::as_handle(&io::stdout()).try_clone_to_owned();
    own.map(File::from)
}

fn serve_mirror(args: &Serve, client: Connection, objection: Option<String>) -> Result<Exit> {
    let outcome = match objection {
        Some(reason) => Err(client.refuse_mirror(&reason)),
        None => args.service().mirror(client, mirror_report::warn),
    };
    match outcome {
        Ok(()) => Ok(Exit::Success),
        Err(aelmdb_mirror::Error::ClientWasTold(_)) => Ok(Exit::Trouble),
        Err(error) => Err(error.into()),
    }
}

fn serve_store(args: &Serve, client: Connection, objection: Option<String>) -> Result<Exit> {
    let outcome = aelmdb_events::serve(client, |asked| match &objection {
        Some(reason) => Err(Error::Invalid(reason.clone())),
        None if args.read_only => store::open(&args.store, Access::Read),
        None => store::open(&args.store, asked),
    });
    match (outcome, objection) {
        (Ok(()), _) => Ok(Exit::Success),
        (Err(Error::ClientWasTold(_)), _) => Ok(Exit::Trouble),
        (Err(_), Some(reason)) => bail!(reason),
        (Err(error), None) => Err(error.into()),
    }
}
