//! A sync leaves two stores equal, or says why not, and never hangs.

use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use aelmdb_events::{
    ALL_TIMES, Access, Connection, Error, Peer, Result, Stop, Store, StoreOptions, SyncOptions,
    serve,
};

use crate::{exported, fill};

const TIMEOUT: Duration = Duration::from_secs(30);

#[test]
fn over_tcp() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let open = |name| Store::open(dir.path().join(name), Access::Create);
    let (ours, theirs) = (open("ours")?, open("theirs")?);
    fill(&ours, 0..3000, "");
    fill(&theirs, 1000..5000, "");
    let (listener, stop) = (TcpListener::bind("127.0.0.1:0")?, Stop::new());
    let near = TcpStream::connect(listener.local_addr()?)?;
    let (far, _) = listener.accept()?;
    let server = Connection::server(far.try_clone()?, far, TIMEOUT, &stop);
    let client = Connection::client(near.try_clone()?, near, TIMEOUT, &stop);

    let served = theirs.clone();
    let serving = thread::spawn(move || serve(server, |_| Ok(served)));
    let mut last = None;
    let peer = Peer::connect(client, Access::Write)?;
    let synced = peer.sync(&ours, &SyncOptions::default(), |now| last = Some(now))?;
    serving.join().unwrap()?;
    assert_eq!((synced.pushed, synced.pulled), (1000, 2000));
    assert_eq!(last.map(|now| (now.done, now.total)), Some((3000, 3000)));
    assert!(exported(&ours) == exported(&theirs));
    Ok(())
}

/// The refusal comes while the client still has megabytes to write.
#[test]
fn a_read_only_peer_refuses_a_long_push() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let ours = Store::open(dir.path().join("ours"), Access::Create)?;
    fill(&ours, 0..80, &"x".repeat(100_000));
    drop(Store::open(dir.path().join("theirs"), Access::Create)?);
    let theirs = Store::open(dir.path().join("theirs"), Access::Read)?;

    let refusal = Peer::local(&theirs)?.sync(&ours, &SyncOptions::default(), |_| {});
    assert!(refusal.unwrap_err().to_string().contains("read-only"));
    let (found, _) = Peer::local(&theirs)?.compare(&ours, &ALL_TIMES)?;
    assert_eq!((found.have.count(), found.need.count()), (80, 0));
    Ok(())
}

#[test]
fn a_stop_ends_a_sync_and_the_next_finishes() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let (path, options) = (dir.path().join("ours"), StoreOptions::default());
    let theirs = Store::open(dir.path().join("theirs"), Access::Create)?;
    fill(&theirs, 0..40_000, "");

    let ours = Store::open_with(&path, Access::Create, &options)?;
    let stop = |_| options.stop.request();
    let stopped = Peer::local(&theirs)?.sync(&ours, &SyncOptions::default(), stop);
    assert!(matches!(stopped.unwrap_err().root_cause(), Error::Stopped));
    drop(ours);

    let ours = Store::open(&path, Access::Write)?;
    Peer::local(&theirs)?.sync(&ours, &SyncOptions::default(), |_| {})?;
    assert!(exported(&ours) == exported(&theirs));
    Ok(())
}
