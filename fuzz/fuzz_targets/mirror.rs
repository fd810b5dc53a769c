//! Whatever its peer says, an end of a mirror session does not panic, and a destination that fails
//! has committed nothing. The input edits the messages of a real session, and gets valid checksums.

#![no_main]

use std::io::{self, Write};
use std::sync::LazyLock;
use std::thread;

use aelmdb::integrity::KeyOrder;
use aelmdb::{DatabaseFlags as Flags, Environment, EnvironmentFlags, WriteFlags};
use aelmdb_mirror::{Request, Role, Session};
use arbitrary::Arbitrary;
use tempfile::TempDir;

const STARTER: &[u8] = b"aelmdb mirror 01\n";
const ACCEPTOR: &[u8] = b"aelmdb mirroring 2\n";
const LAST_PIECE: u8 = 2;

#[derive(Arbitrary, Debug)]
enum Input {
    ToSource(Vec<Splice>),
    ToDestination { writes: bool, splices: Vec<Splice> },
    Unframed(Vec<u8>),
}

/// Replaces some bytes of a message.
#[derive(Arbitrary, Debug)]
struct Splice {
    message: u8,
    at: u16,
    removed: u8,
    inserted: Vec<u8>,
}

struct Site {
    env: Environment,
    _dir: TempDir,
}

impl Site {
    /// Versions differ in a few records of each kind of database.
    fn new(version: u32) -> Site {
        let dir = tempfile::tempdir().unwrap();
        let mut builder = Environment::new();
        builder.set_max_dbs(16).set_flags(EnvironmentFlags::NO_SYNC);
        let env = builder.open(dir.path()).unwrap();
        let fixed = Flags::DUP_SORT | Flags::DUP_FIXED;
        for (name, flags, is_tracked) in [
            (Some("bytes"), Flags::empty(), true),
            (Some("fixed"), fixed | Flags::REVERSE_KEY, true),
            (
                Some("integers"),
                fixed | Flags::INTEGER_KEY | Flags::INTEGER_DUP,
                false,
            ),
            (None, Flags::empty(), false),
        ] {
            let db = env.create_db(name, flags).unwrap();
            let per_key = if flags.is_empty() { 1 } else { 40 };
            let fill = env.with_rw_txn(|txn| {
                for n in version..100 + version {
                    let (key, value) = (n / per_key, if n == 50 { version + 200 } else { n });
                    txn.put(
                        db,
                        &key.to_le_bytes(),
                        &value.to_le_bytes(),
                        WriteFlags::empty(),
                    )?;
                }
                if is_tracked {
                    aelmdb::rsos::Secret::from_bytes([7; 16]).install(txn)?;
                    db.track(txn)?;
                }
                Ok::<_, aelmdb::Error>(())
            });
            fill.unwrap();
        }
        Site { env, _dir: dir }
    }
}

/// Keeps the body of each frame that ends a message. A session writes a frame in one call.
struct Recorder<'a>(io::PipeWriter, &'a mut Vec<Vec<u8>>);

impl Write for Recorder<'_> {
    fn write(&mut self, frame: &[u8]) -> io::Result<usize> {
        if frame[0] == LAST_PIECE {
            self.1.push(frame[8..frame.len() - 4].to_vec());
        }
        self.0.write_all(frame).map(|()| frame.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn pull() -> Request {
    let mut request = Request::new(Role::Destination);
    request.overwrite = true;
    request
}

/// The source's messages and the destination's, in a mirror or else in a diff.
fn record(source: &Site, destination: &Site, writes: bool) -> [Vec<Vec<u8>>; 2] {
    let (mut down, mut up) = (Vec::new(), Vec::new());
    let (from_source, to_destination) = io::pipe().unwrap();
    let (from_destination, to_source) = io::pipe().unwrap();
    thread::scope(|scope| {
        scope.spawn(|| {
            let session = Session::accept(from_destination, Recorder(to_destination, &mut down));
            session.unwrap().send(&source.env).unwrap()
        });
        let session = Session::start(from_source, Recorder(to_source, &mut up), pull());
        let run = match writes {
            true => session.unwrap().receive(&destination.env),
            false => session.unwrap().compare(&destination.env, |_| Ok(())),
        };
        run.unwrap();
    });
    [down, up]
}

fn spliced(greeting: &[u8], messages: &[Vec<u8>], splices: Vec<Splice>) -> Vec<u8> {
    let mut messages = messages.to_vec();
    for splice in splices {
        let count = messages.len();
        let message = &mut messages[usize::from(splice.message) % count];
        let start = usize::from(splice.at) % (message.len() + 1);
        let end = message.len().min(start + usize::from(splice.removed));
        message.splice(start..end, splice.inserted);
    }
    let mut stream = greeting.to_vec();
    for body in messages {
        let head = ((body.len() as u32) << 8 | u32::from(LAST_PIECE)).to_le_bytes();
        for part in [&head[..], &body]
            .into_iter()
            .filter(|part| !part.is_empty())
        {
            stream.extend(part);
            stream.extend(crc32fast::hash(part).to_le_bytes());
        }
    }
    stream
}

struct Fixture {
    old: Site,
    new: Site,
    /// A diff and a mirror, which use hashes of different widths.
    sessions: [[Vec<Vec<u8>>; 2]; 2],
}

static FIXTURE: LazyLock<Fixture> = LazyLock::new(|| {
    let (old, new) = (Site::new(0), Site::new(1));
    let sessions = [false, true].map(|writes| record(&new, &Site::new(0), writes));
    Fixture { old, new, sessions }
});

fn receive(stream: &[u8], writes: bool) {
    let Ok(mut session) = Session::start(stream, io::sink(), pull()) else {
        return;
    };
    if !writes {
        session.compare(&FIXTURE.old.env, |_| Ok(())).ok();
        return;
    }
    let Site { env, _dir } = &Site::new(0);
    let commit = env.info().unwrap().last_txnid();
    if session.receive(env).is_ok() {
        env.check_file(KeyOrder::Any).unwrap();
    } else {
        assert_eq!(env.info().unwrap().last_txnid(), commit);
    }
}

fn send(stream: &[u8]) {
    if let Ok(mut session) = Session::accept(stream, io::sink()) {
        session.send(&FIXTURE.new.env).ok();
    }
}

libfuzzer_sys::fuzz_target!(|input: Input| {
    match input {
        Input::ToSource(splices) => send(&spliced(STARTER, &FIXTURE.sessions[1][1], splices)),
        Input::ToDestination { writes, splices } => {
            let [messages, _] = &FIXTURE.sessions[usize::from(writes)];
            receive(&spliced(ACCEPTOR, messages, splices), writes);
        }
        Input::Unframed(bytes) => {
            send(&bytes);
            receive(&[ACCEPTOR, &bytes].concat(), false);
        }
    }
});
