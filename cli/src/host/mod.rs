//! The far end of `mirror --attach`, which must outlast its link.
//!
//! A remote shell's command ends with its connection. So `serve --attach` only relays to a *host*,
//! a process of its own that holds the sessions, and stays for a while after the last.

mod frames;
mod socket;

use std::ffi::OsString;
use std::io::{self, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use aelmdb_mirror::{Attachment, Connection, Report};
use anyhow::{Result, bail};

use self::frames::{Frame, Frames};
use crate::exit::Exit;
use crate::service::Service;
use crate::{allocator, console, interrupt, mirror_report};

/// Longer than a follower's longest wait between tries.
const STAY: Duration = Duration::from_secs(60);

/// Reaches the service's host, and starts it if there is none. Only relays that agree on all of a
/// service share one.
pub fn reach(service: &Service) -> io::Result<UnixStream> {
    let address = socket::address(service)?;
    UnixStream::connect(&address).or_else(|_| {
        fs::remove_file(&address).ok();
        let listener = UnixListener::bind(&address)?;
        let stream = UnixStream::connect(&address)?;
        let timeout = service.timeout.as_secs_f64().to_string();
        Command::new(env::current_exe()?)
            .args(["serve", "--host", "--timeout", &timeout])
            .args(service.read_only.then_some("--read-only"))
            .args(
                (service.keeping.history.iter())
                    .map(|dir| OsString::from_iter(["--history=".as_ref(), dir.as_os_str()])),
            )
            .args(service.keeping.keep_option())
            .arg("--")
            .arg(&service.path)
            .stdin(OwnedFd::from(listener))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;
        Ok(stream)
    })
}

/// Joins standard input and output to a host, until its session ends.
pub fn relay(host: UnixStream) -> Result<Exit> {
    let (mut to_host, (end, ended)) = (host.try_clone()?, mpsc::channel());
    thread::spawn(move || {
        io::copy(&mut io::stdin(), &mut to_host).ok();
        to_host.shutdown(Shutdown::Write).ok();
    });
    thread::spawn(move || end.send(relay_from(host)));
    loop {
        match ended.recv_timeout(interrupt::POLL) {
            Err(RecvTimeoutError::Timeout) if !interrupt::is_requested() => {}
            Ok(Ok(exit)) => return Ok(exit),
            _ => bail!("the session with the process that stays attached has broken off"),
        }
    }
}

fn relay_from(host: UnixStream) -> io::Result<Exit> {
    let (mut host, mut body) = (io::BufReader::new(host), Vec::new());
    let mut output = fs::File::from(io::stdout().as_fd().try_clone_to_owned()?);
    loop {
        match frames::read(&mut host, &mut body)? {
            // A client stops following by closing the link.
            Frame::Output if output.write_all(&body).is_err() => return Ok(Exit::Success),
            Frame::Output => {}
            Frame::Note => console::note(String::from_utf8_lossy(&body)),
            Frame::Success => return Ok(Exit::Success),
            Frame::Trouble => return Ok(Exit::Trouble),
        }
    }
}

enum News {
    Client(UnixStream),
    Attached(Attachment),
    Left,
}

/// The host's whole life. Its standard input is the socket that it listens on.
pub fn run(service: &Service) -> Result<Exit> {
    let listener = UnixListener::from(io::stdin().as_fd().try_clone_to_owned()?);
    let address = listener.local_addr()?;
    allocator::map_large_blocks();
    // What ends the relay's session must miss us.
    nix::unistd::setsid().ok();
    let (tell, news) = mpsc::channel();
    let arrival = tell.clone();
    thread::spawn(move || {
        let mut clients = listener.incoming().map_while(Result::ok);
        clients.try_for_each(|client| arrival.send(News::Client(client)).map_err(drop))
    });
    let (mut sessions, mut idle_since) = (0_usize, None);
    let mut attachment = None;
    loop {
        match news.recv_timeout(interrupt::POLL) {
            Ok(News::Client(client)) => {
                let (service, tell) = (service.clone(), tell.clone());
                sessions += 1;
                thread::spawn(move || {
                    let session = || {
                        hold_session(&service, client, |end| {
                            tell.send(News::Attached(end.clone())).ok();
                        })
                    };
                    // A session that panics has left too.
                    thread::scope(|scope| scope.spawn(session).join().ok());
                    tell.send(News::Left).ok();
                });
            }
            Ok(News::Attached(end)) => attachment = Some(end),
            Ok(News::Left) => (sessions, idle_since) = (sessions - 1, Some(Instant::now())),
            Err(_) => {}
        }
        let has_stayed = idle_since.get_or_insert_with(Instant::now).elapsed() >= STAY;
        let is_of_use = attachment.is_some() && service.path.exists() && !interrupt::is_requested();
        if sessions == 0 && (has_stayed || !is_of_use) {
            address.as_pathname().map(fs::remove_file);
            return Ok(Exit::Success);
        }
    }
}

fn hold_session(
    service: &Service,
    client: UnixStream,
    keep: impl Fn(&Attachment) + Sync,
) -> io::Result<()> {
    let frames = Frames::new(client.try_clone()?, service.timeout)?;
    let (output, has_left) = frames.output();
    let input = client.try_clone()?;
    let connection = Connection::server(input, output, service.timeout, &interrupt::stop());
    let note = |text: String| drop(frames.send(Frame::Note, text.as_bytes()));
    let report = |report: Report| match report {
        Report::Attached(end) => keep(end),
        _ => mirror_report::tell(report, &note),
    };
    let outcome = service.mirror(connection, report);
    has_left.recv_timeout(service.timeout).ok();
    match &outcome {
        Ok(()) | Err(aelmdb_mirror::Error::ClientWasTold(_)) => {}
        Err(error) => note(format!("aelmdb: {error}")),
    }
    let end = outcome.map_or(Frame::Trouble, |()| Frame::Success);
    frames.send(end, &[]).and(client.shutdown(Shutdown::Both))
}
