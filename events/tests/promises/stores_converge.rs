//! A sync leaves two stores equal, or says why not, and never hangs.

use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use aelmdb_events::{
    ALL_TIMES, Access, Connection, Error, Event, Peer, Result, Stop, Store, StoreOptions,
    SyncOptions, serve,
};

use crate::{exported, fill, json};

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

#[test]
fn a_stop_ends_its_own_store_and_no_other_at_that_path() -> Result<()> {
    for stopped in [0, 1] {
        let dir = tempfile::tempdir()?;
        let options = [StoreOptions::default(), StoreOptions::default()];
        let open = |i: usize| Store::open_with(dir.path(), Access::Create, &options[i]);
        let stores = [open(0)?, open(1)?];
        options[stopped].stop.request();
        let line = json(1, "");
        let add = |store: &Store| store.add(&[Event::from_json(&line)?]);
        let refusal = add(&stores[stopped]).unwrap_err();
        assert!(matches!(refusal.root_cause(), Error::Stopped));
        assert_eq!(add(&stores[1 - stopped])?.count, 1);
    }
    Ok(())
}

#[test]
fn a_bulk_write_that_has_lost_events_never_succeeds() -> Result<()> {
    let dir = tempfile::tempdir()?;
    drop(Store::open(dir.path(), Access::Create)?);
    let outcome = Store::open(dir.path(), Access::Read)?.in_bulk(|bulk| {
        bulk.add(Event::from_json(&json(1, ""))?)?;
        for _ in 0..2 {
            assert!(bulk.commit(|| Result::<()>::Ok(())).is_err());
        }
        Result::<()>::Ok(())
    });
    assert!(outcome.is_err());
    Ok(())
}

#[test]
fn no_other_failure_hides_that_events_were_not_stored() -> Result<()> {
    let dir = tempfile::tempdir()?;
    drop(Store::open(dir.path(), Access::Create)?);
    let outcome = Store::open(dir.path(), Access::Read)?.in_bulk(|bulk| {
        bulk.add(Event::from_json(&json(1, ""))?)?;
        Result::<()>::Err(Error::Stopped)
    });
    assert!(!matches!(outcome.unwrap_err().root_cause(), Error::Stopped));
    Ok(())
}

#[test]
fn the_socket_of_a_silent_peer_is_closed() -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let _silent = TcpStream::connect(listener.local_addr()?)?;
    let (socket, _) = listener.accept()?;
    let (input, is_held) = (socket.try_clone()?, Arc::new(()));
    let input = Watched(input, is_held.clone());
    let connection = Connection::server(input, socket, Duration::from_millis(50), &Stop::new());
    assert!(matches!(
        serve(connection, |_| unreachable!()),
        Err(Error::Link(_))
    ));
    let start = Instant::now();
    while Arc::strong_count(&is_held) > 1 {
        assert!(start.elapsed() < TIMEOUT, "a thread still holds the socket");
        thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}

/// A socket whose life can be watched.
struct Watched(TcpStream, #[expect(dead_code)] Arc<()>);

impl io::Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}
