//! A read replica that follows its source over TCP.
//!
//!     cargo run --example read_replica -- serve SOURCE_DIR 127.0.0.1:7070
//!     cargo run --example read_replica -- follow REPLICA_DIR 127.0.0.1:7070
//!
//! Other processes go on writing the source and reading the replica as usual. Whatever REPLICA_DIR
//! held is replaced. Nothing is encrypted or authenticated, so stay on loopback or in a tunnel.

use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use aelmdb::{Environment, EnvironmentFlags};
use aelmdb_mirror::{Request, Result, Role, Session};

const TIMEOUT: Duration = Duration::from_secs(30);

fn serve(source: &Environment, stream: TcpStream) -> Result<()> {
    let mut session = Session::accept(configure(&stream)?, &stream)?;
    loop {
        if session.await_commit(source, TIMEOUT)? {
            session.send(source)?;
        }
    }
}

fn follow(replica: &Environment, stream: TcpStream) -> Result<()> {
    let mut request = Request::new(Role::Destination);
    (request.follow, request.overwrite) = (true, true);
    let mut session = Session::start(configure(&stream)?, &stream, request)?;
    loop {
        println!("{:?}", session.receive(replica)?);
    }
}

fn configure(stream: &TcpStream) -> Result<&TcpStream> {
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.set_write_timeout(Some(TIMEOUT))?;
    Ok(stream)
}

fn main() -> std::result::Result<(), Box<dyn std::error::Error>> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let mut options = Environment::new();
    options.set_max_dbs(256);
    match &args[..] {
        [command, path, address] if command == "serve" => {
            options.set_flags(EnvironmentFlags::READ_ONLY);
            let (source, listener) = (&options.open(path.as_ref())?, TcpListener::bind(address)?);
            std::thread::scope(|threads| {
                loop {
                    let (stream, _) = listener.accept()?;
                    threads.spawn(move || serve(source, stream).map_err(|e| eprintln!("{e}")));
                }
            })
        }
        [command, path, address] if command == "follow" => {
            std::fs::create_dir_all(path)?;
            let replica = options.open(path.as_ref())?;
            Ok(follow(&replica, TcpStream::connect(address)?)?)
        }
        _ => Err("usage: read_replica serve|follow DIRECTORY ADDRESS".into()),
    }
}

#[test]
fn each_commit_reaches_the_replica() -> Result<()> {
    use aelmdb::{Transaction, WriteFlags};

    let dirs = [tempfile::tempdir()?, tempfile::tempdir()?];
    let open = |i: usize| Environment::new().open(dirs[i].path());
    let (source, replica) = (open(0)?, open(1)?);
    let (original, copy) = (source.open_db(None)?, replica.open_db(None)?);
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let near = TcpStream::connect(listener.local_addr()?)?;
    let (far, wire) = (listener.accept()?.0, near.try_clone()?);
    std::thread::scope(|threads| {
        let ends = [
            threads.spawn(|| serve(&source, far)),
            threads.spawn(|| follow(&replica, near)),
        ];
        for value in ["one", "two"] {
            source.with_rw_txn(|txn| txn.put(original, &"key", &value, WriteFlags::empty()))?;
            while replica.begin_ro_txn()?.get(copy, &"key") != Ok(value.as_bytes()) {
                assert!(!ends.iter().any(|end| end.is_finished()));
                std::thread::sleep(Duration::from_millis(5));
            }
        }
        wire.shutdown(std::net::Shutdown::Both)?;
        // Under Wine the source can go on sending heartbeats until the socket is closed.
        drop(wire);
        Ok(())
    })
}
