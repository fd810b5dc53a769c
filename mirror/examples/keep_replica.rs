//! Keeps DEST an exact copy of the LMDB environment at SOURCE, commit after commit.
//!
//!     cargo run --example keep_replica -- SOURCE DEST
//!
//! Other processes go on writing the source and reading the replica as usual. It is safe to kill
//! this one at any moment.

use std::env;
use std::process::ExitCode;

use aelmdb_mirror::{Mirror, Report};

fn main() -> ExitCode {
    let [source, dest] = &Vec::from_iter(env::args_os().skip(1))[..] else {
        eprintln!("usage: keep_replica SOURCE DEST");
        return ExitCode::from(2);
    };
    let mut mirror = Mirror::new();
    mirror.request.follow = true;
    mirror.request.attach = true;
    let ended = mirror.copy(source, dest, |report| match report {
        Report::Run { summary: run, .. } => {
            let (added, changed, removed) = (run.added, run.changed, run.removed);
            println!("{added} added, {changed} changed, {removed} removed");
        }
        Report::StillTrying(cause) | Report::Reconnecting { cause, .. } => eprintln!("{cause}"),
        _ => {}
    });
    // A follower ends only with an error.
    if let Err(error) = ended {
        eprintln!("{error}");
    }
    ExitCode::FAILURE
}
