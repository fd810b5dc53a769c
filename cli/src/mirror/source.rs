//! The end whose environment is copied.

use std::fs::{File, Metadata};
use std::io::{self, Read, Seek, SeekFrom};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use aelmdb_mirror::{Error, Session};
use anyhow::Result;

use super::{OnRun, blame, open_to_read, permissions, translate};
use crate::console;
use crate::store::{Location, Tries};

/// How often a resting source looks at its file. LMDB has no way to announce a commit.
const POLL: Duration = Duration::from_millis(20);
/// A file that has changed without a new commit may be another one. It is sent once it has been
/// left alone for this long.
const QUIET: Duration = Duration::from_secs(1);
/// One that can't be opened may be on its way into place, and gets this long.
const PATIENCE: Duration = Duration::from_secs(60);
/// The start of a meta page, which holds all that a commit writes there.
const META_LEN: u64 = 256;

/// The source was overtaken, and another try would take another session.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unrepeatable(String);

pub fn send(session: &mut Session, location: &Location, on_run: OnRun) -> Result<()> {
    let (follows, mut tries) = (session.request().follow, Tries::default());
    loop {
        // Each run opens the file afresh. That frees the handles of databases that were dropped,
        // finds a compacted copy that was put in its place, and joins a lock file that has appeared.
        let location = &location.afresh();
        let before = Stamp::of(location).ok();
        let may_be_last = session.request().dry_run || !session.can_try_again();
        let env = open_to_read(location, tries.presence(may_be_last))?;
        let page_size = env.stat()?.page_size().into();
        session.set_source_permissions(permissions::of_source(location));
        let outcome = session.send(&env);
        drop(env);
        match outcome {
            Err(Error::Overtaken) => give_way(session, location, &mut tries)?,
            outcome => {
                on_run(&outcome.map_err(|error| blame(error, location))?)?;
                if !follows {
                    return Ok(());
                }
                tries = Tries::default();
                rest(session, location, before, page_size)?;
            }
        }
    }
}

/// Pauses before another try, unless there have been enough. A follower never gives up.
fn give_way(session: &mut Session, location: &Location, tries: &mut Tries) -> Result<()> {
    let refusal = || Tries::refusal().context(location.to_string());
    // A destination of version 1 can't begin a run again.
    if !session.is_open() {
        return Err(Unrepeatable(format!("{:#}", refusal())).into());
    }
    match tries.count() {
        true if !session.request().follow => return Err(refusal()),
        true => console::note(format_args!("aelmdb: {:#}; still trying", refusal())),
        false => {}
    }
    session.keep_alive().map_err(translate)?;
    tries.pause()
}

/// Waits until the file has a commit that was not sent, or has settled as another than `sent`.
///
/// It keeps no map, since reading one of a file that is being overwritten would kill the process.
fn rest(
    session: &mut Session,
    location: &Location,
    sent: Option<Stamp>,
    page_size: u64,
) -> Result<()> {
    let (mut seen, mut seen_since, mut was_opened) = (None, Instant::now(), false);
    loop {
        let location = &location.afresh();
        let stamp = Stamp::of(location).ok();
        let now = stamp.zip(read_metas(location, page_size).ok());
        if now != seen {
            (seen, seen_since, was_opened) = (now, Instant::now(), false);
        }
        // LMDB resets a lock file only when nobody has it open, and would otherwise start on a
        // replaced data file with the old file's id, and so on the wrong meta page.
        if !was_opened && let Ok(env) = location.open_unlocked() {
            was_opened = true;
            let has_commit = session.await_commit(&env, Duration::ZERO);
            if has_commit.map_err(|error| blame(error, location))? {
                return Ok(());
            }
        }
        let patience = if was_opened { QUIET } else { PATIENCE };
        if stamp.is_some() && stamp != sent && seen_since.elapsed() >= patience {
            return Ok(());
        }
        session.keep_alive().map_err(translate)?;
        thread::sleep(POLL);
    }
}

/// A commit through a writable map changes these, but not always the file's time.
fn read_metas(location: &Location, page_size: u64) -> io::Result<Vec<u8>> {
    let (mut file, mut metas) = (File::open(location.data_file())?, Vec::new());
    for start in [0, page_size] {
        file.seek(SeekFrom::Start(start))?;
        (&file).take(META_LEN).read_to_end(&mut metas)?;
    }
    Ok(metas)
}

/// Which file is at a location, and when it was last written.
#[derive(Clone, Copy, PartialEq)]
struct Stamp {
    identity: Identity,
    modified: SystemTime,
}

impl Stamp {
    fn of(location: &Location) -> io::Result<Self> {
        let file = location.data_file().metadata()?;
        Ok(Self {
            identity: identity(&file),
            modified: file.modified()?,
        })
    }
}

#[cfg(unix)]
type Identity = (u64, u64);
#[cfg(not(unix))]
type Identity = Option<SystemTime>;

#[cfg(unix)]
fn identity(file: &Metadata) -> Identity {
    use std::os::unix::fs::MetadataExt;
    (file.dev(), file.ino())
}

#[cfg(not(unix))]
fn identity(file: &Metadata) -> Identity {
    file.created().ok()
}
