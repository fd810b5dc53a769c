//! A server and a client need only a socket, and each learns how the other has fared.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;
use std::{fs, thread};

use aelmdb_mirror::{Connection, Error, Mirror, Report, Result, Session, Stop};

use crate::support::{Site, Vacancy, counts, key, pull};

const TIMEOUT: Duration = Duration::from_secs(10);

/// The reading half of a socket, whose channel closes with it.
struct Watched {
    socket: TcpStream,
    _is_held: Sender<()>,
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.socket.read(buffer)
    }
}

type Dial<'a> = &'a dyn Fn() -> io::Result<(Watched, TcpStream)>;

/// Serves one client on loopback, and checks that both ends let go of their sockets.
fn converse<T>(
    server: impl FnOnce(Connection) -> Result<()> + Send,
    client: impl FnOnce(Dial<'_>) -> Result<T>,
) -> (Result<()>, Result<T>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (holder, held) = mpsc::channel();
    let split = |socket: TcpStream| {
        socket.set_nodelay(true)?;
        let (output, _is_held) = (socket.try_clone()?, holder.clone());
        io::Result::Ok((Watched { socket, _is_held }, output))
    };
    let outcomes = thread::scope(|scope| {
        let server = scope.spawn(|| {
            let (input, output) = split(listener.accept()?.0)?;
            server(Connection::server(input, output, TIMEOUT, &Stop::new()))
        });
        let outcome = client(&|| split(TcpStream::connect(listener.local_addr()?)?));
        (server.join().unwrap(), outcome)
    });
    drop(holder);
    let released = held.recv_timeout(TIMEOUT);
    assert_eq!(released, Err(RecvTimeoutError::Disconnected));
    outcomes
}

#[test]
fn a_pull_copies_and_then_updates() -> Result<()> {
    let (source, dest) = (Site::filled(500), Vacancy::new());
    for expected in [[500, 0, 0, 1], [0, 0, 1, 0]] {
        let (served, pulled) = converse(
            |server| server.serve_source(&source.dir, |_| {}),
            |dial| Mirror::new().pull(dial, &dest.path, |_| {}),
        );
        served?;
        assert_eq!(counts(&pulled?), expected);
        assert!(dest.contents() == source.contents());
        source.put("data", [(key(1), vec![])]);
    }
    Ok(())
}

#[test]
fn a_bare_session_can_be_the_client_or_the_server() -> Result<()> {
    let (source, copy, dest) = (Site::filled(500), Site::new(), Vacancy::new());
    let (served, pulled) = converse(
        |server| server.serve_source(&source.dir, |_| {}),
        |dial| {
            dial()
                .map(|(input, output)| Session::start(input, output, pull()))??
                .receive(&copy.env)
        },
    );
    served.and(pulled)?;
    assert!(copy.contents() == source.contents());

    let listener = TcpListener::bind("127.0.0.1:0")?;
    let dial = || {
        TcpStream::connect(listener.local_addr()?)
            .and_then(|socket| Ok((socket.try_clone()?, socket)))
    };
    thread::scope(|scope| {
        let client = scope.spawn(|| Mirror::new().pull(dial, &dest.path, |_| {}));
        let (socket, _) = listener.accept()?;
        let sent = Session::serve(&socket, &socket)?.send(&source.env);
        drop(socket);
        client.join().unwrap().and(sent)
    })?;
    assert!(dest.contents() == source.contents());
    Ok(())
}

#[test]
fn a_push_returns_once_the_copy_is_in_place() -> Result<()> {
    let (source, dest) = (Site::filled(500), Vacancy::new());
    let (served, pushed) = converse(
        |server| server.serve_destination(&dest.path, |_| {}),
        |dial| {
            let summary = Mirror::new().push(&source.dir, dial, |_| {})?;
            Ok((counts(&summary), dest.contents()))
        },
    );
    assert!(pushed? == ([500, 0, 0, 1], source.contents()));
    served
}

/// A slow line, which counts what it has carried.
struct Slow(TcpStream, Arc<AtomicU64>);

impl Write for Slow {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        thread::sleep(Duration::from_millis(30));
        self.0.write_all(bytes)?;
        self.1.fetch_add(bytes.len() as u64, SeqCst);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Slow {
    fn drop(&mut self) {
        self.0.shutdown(std::net::Shutdown::Write).ok();
    }
}

#[test]
fn a_pull_returns_once_its_last_word_has_left_so_the_program_may_exit() -> Result<()> {
    let (source, dest, carried) = (Site::filled(5), Vacancy::new(), Arc::default());
    let (served, pulled) = converse(
        |server| server.serve_source(&source.dir, |_| {}),
        |dial| {
            let slowly =
                || dial().map(|(input, output)| (input, Slow(output, Arc::clone(&carried))));
            let summary = Mirror::new().pull(slowly, &dest.path, |_| {})?;
            Ok((summary.bytes_sent, carried.load(SeqCst)))
        },
    );
    let (sent, carried) = pulled?;
    assert!(carried >= sent, "{carried} of {sent} bytes");
    served
}

#[test]
fn a_server_of_a_source_refuses_a_push() {
    let (source, dest) = (Site::filled(5), Vacancy::new());
    let (served, pushed) = converse(
        |server| server.serve_source(&dest.path, |_| {}),
        |dial| Mirror::new().push(&source.dir, dial, |_| {}),
    );
    assert!(matches!(served, Err(Error::ClientWasTold(_))), "{served:?}");
    assert!(matches!(pushed, Err(Error::Peer(why)) if why.ends_with("is served read-only")));
    assert!(dest.is_untouched());
}

#[test]
fn the_source_hears_why_a_destination_refuses() {
    let (source, original) = (Site::filled(5), Site::filled(9).close());
    let (served, pushed) = converse(
        |server| server.serve_destination(&original, |_| {}),
        |dial| Mirror::new().push(&source.dir, dial, |_| {}),
    );
    let refusal = served.unwrap_err();
    assert!(matches!(refusal.root_cause(), Error::NotAMirror(_)));
    assert!(matches!(pushed, Err(Error::Peer(why)) if why == refusal.to_string()));

    let (served, pulled) = converse(
        |server| server.serve_source(&source.dir, |_| {}),
        |dial| Mirror::new().pull(dial, &original, |_| {}),
    );
    assert!(matches!(pulled, Err(Error::NotAMirror(_))), "{pulled:?}");
    let heard = served.unwrap_err();
    assert!(matches!(heard.root_cause(), Error::Peer(why) if *why == refusal.to_string()));
}

#[test]
fn a_push_fails_if_the_finished_copy_cannot_be_put_in_place() {
    let (source, dest) = (Site::filled(500), Vacancy::new());
    let obstruct = |report: Report<'_>| {
        if let Report::Progress(_) = report {
            fs::create_dir_all(dest.path.join("data.mdb-mirror")).unwrap();
        }
    };
    let (served, pushed) = converse(
        |server| server.serve_destination(&dest.path, obstruct),
        |dial| Mirror::new().push(&source.dir, dial, |_| {}),
    );
    assert!(matches!(served, Err(Error::ClientWasTold(_))), "{served:?}");
    assert!(matches!(pushed, Err(Error::Peer(why)) if why.starts_with("cannot finish")));
    assert!(!dest.path.join("data.mdb").exists());
}

#[test]
fn a_follower_that_stops_ends_its_server_without_an_error() -> Result<()> {
    let (source, dest, mut mirror) = (Site::filled(5), Vacancy::new(), Mirror::new());
    mirror.request.follow = true;
    let stop_after_a_run = |report: Report<'_>| {
        if let Report::Run { .. } = report {
            mirror.stop.request();
        }
    };
    let (served, pulled) = converse(
        |server| server.serve_source(&source.dir, |_| {}),
        |dial| mirror.pull(dial, &dest.path, stop_after_a_run),
    );
    assert!(matches!(pulled, Err(Error::Stopped)), "{pulled:?}");
    assert!(dest.contents() == source.contents());
    served
}

fn socket_pair() -> io::Result<(TcpStream, TcpStream)> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let socket = TcpStream::connect(listener.local_addr()?)?;
    Ok((socket, listener.accept()?.0))
}

#[test]
fn a_peer_that_still_talks_gets_all_that_was_sent() -> io::Result<()> {
    let (socket, mut peer) = socket_pair()?;
    let mut connection = Connection::client(socket.try_clone()?, socket, TIMEOUT, &Stop::new());
    connection.write_all(&vec![7; 500_000])?;
    drop(connection);
    for _ in 0..5 {
        thread::sleep(Duration::from_millis(40));
        peer.write_all(b".")?;
    }
    assert_eq!(io::copy(&mut peer, &mut io::sink())?, 500_000);
    Ok(())
}

#[test]
fn a_peer_cannot_finish_a_large_send_that_nobody_reads() -> io::Result<()> {
    let (socket, mut peer) = socket_pair()?;
    drop(Connection::client(
        socket.try_clone()?,
        socket,
        TIMEOUT,
        &Stop::new(),
    ));
    assert!(io::copy(&mut io::repeat(7).take(100 << 20), &mut peer).is_err());
    Ok(())
}

#[test]
fn an_input_on_another_socket_is_let_go_though_its_peer_talks() -> io::Result<()> {
    let ((input, mut talker), (output, _listener)) = (socket_pair()?, socket_pair()?);
    let pause = Duration::from_millis(20);
    drop(Connection::client(input, output, pause, &Stop::new()));
    let talked = (0..500).try_for_each(|_| {
        thread::sleep(pause);
        talker.write_all(b".")
    });
    assert!(talked.is_err());
    Ok(())
}
