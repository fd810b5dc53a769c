//! The end whose environment is copied.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::MutexGuard;
use std::time::{Duration, Instant};

use aelmdb::Stop;

use super::report::{Report, Reporter};
use crate::attachment::{self, Attachment, Bell, Keeper, QUIET, Source};
use crate::files::{MAX_OPEN_DATABASES, Stamp, Tries, permissions};
use crate::session::{Look, POLL};
use crate::sums::Sums;
use crate::{Error, Location, Result, Session, Summary};

/// A file that can't be opened may be on its way into place, and gets this long.
const ARRIVAL_TIME: Duration = Duration::from_secs(60);
/// The start of a meta page, which holds all that a commit writes there.
const META_LEN: u64 = 256;

pub(super) fn send(
    session: &mut Session<'_>,
    location: &Location,
    stop: &Stop,
    report: Reporter<'_>,
) -> Result<Summary> {
    if session.request().attaches() {
        location.ensure_exists()?;
        let keeper = attachment::to_source(location)?;
        report(Report::Attached(&Attachment::of(&keeper)));
        let outcome = send_attached(session, &keeper, location, stop, report);
        keeper.take_over();
        return outcome;
    }
    let (follows, mut tries) = (session.request().follow, Tries::default());
    let mut sums = Sums::default();
    loop {
        let start = Instant::now();
        // Each run opens the file afresh. That frees the handles of databases that were dropped,
        // finds a compacted copy that was put in its place, and joins a lock file that has appeared.
        let location = &location.afresh();
        let before = Stamp::of(location).ok();
        let may_be_last = session.request().dry_run || !session.can_try_again();
        let env = location.open_to_read(MAX_OPEN_DATABASES, tries.presence(may_be_last), stop)?;
        let page_size = env.stat()?.page_size().into();
        session.permissions = permissions::of_source(location);
        let outcome = session.send_with(&env, &mut sums);
        // The secret stays, since proving a history takes a pass for each that it has.
        sums.forget();
        drop(env);
        if let Err(Error::Overtaken) = outcome {
            give_way(session, location, &mut tries, report)?;
            tries.pause(stop)?;
            continue;
        }
        let (summary, path) = (&outcome.map_err(|e| e.blame(location))?, location.path());
        let is_dry_run = session.request().dry_run;
        report(Report::Run {
            summary,
            path,
            is_dry_run,
        });
        if !follows {
            return session.await_lingering_peer().map(|()| *summary);
        }
        tries = Tries::default();
        rest(session, location, before, page_size, stop)?;
        await_interval(session, start, stop)?;
    }
}

fn send_attached(
    session: &mut Session<'_>,
    keeper: &Keeper,
    location: &Location,
    stop: &Stop,
    report: Reporter<'_>,
) -> Result<Summary> {
    let (mut tries, mut bell) = (Tries::default(), Bell::default());
    loop {
        let start = Instant::now();
        session.permissions = permissions::of_source(&location.afresh());
        let outcome = take_turn(session, keeper)?.send(session, tries.presence(false), stop);
        if let Err(Error::Overtaken) = outcome {
            give_way(session, location, &mut tries, report)?;
            tries.pause(stop)?;
            continue;
        }
        let (summary, swaps) = outcome?;
        report(Report::Run {
            summary: &summary,
            path: location.path(),
            is_dry_run: session.request().dry_run,
        });
        tries = Tries::default();
        rest_attached(session, (keeper, &mut bell), location, swaps, stop)?;
        if start.elapsed() < session.request().interval {
            keeper.take_over();
            await_interval(session, start, stop)?;
        }
    }
}

/// Holds back a run that is due, if the last one began too lately.
fn await_interval(session: &mut Session<'_>, last_start: Instant, stop: &Stop) -> Result<()> {
    let left = (session.request().interval).saturating_sub(last_start.elapsed());
    let look = |_: &Session<'_>| match stop.is_requested() {
        true => Err(Error::Stopped),
        false => Ok(Look::Unsure),
    };
    session.rest_until(left, look).map(drop)
}

fn take_turn<'a>(session: &mut Session<'_>, keeper: &'a Keeper) -> Result<MutexGuard<'a, Source>> {
    match keeper.source_if_free() {
        Some(source) => Ok(source),
        None => session.meanwhile(|| keeper.source()),
    }
}

/// Waits until the source has a commit that was not sent, or has been swapped.
fn rest_attached(
    session: &mut Session<'_>,
    (keeper, bell): (&Keeper, &mut Bell),
    location: &Location,
    swaps: u64,
    stop: &Stop,
) -> Result<()> {
    let (mut last_seen, mut has_waited) = (Instant::now(), false);
    loop {
        let mut source = take_turn(session, keeper)?;
        let (seen, has_slot) = (source.look_for(stop), source.has_slot());
        drop(source);
        let look = if seen.is_ok() {
            Look::Quiet
        } else {
            Look::Unsure
        };
        match seen {
            Ok(now) if (Some(now.0), now.1) != (session.sent_commit, swaps) => {
                if has_waited {
                    bell.note_commit();
                }
                return Ok(());
            }
            Ok(_) => last_seen = Instant::now(),
            Err(error) if last_seen.elapsed() >= ARRIVAL_TIME => return Err(error),
            Err(_) => {}
        }
        session.beat(look)?;
        has_waited = has_slot;
        match has_slot {
            true => bell.wait(location, swaps, stop)?,
            // A writer without a lock must not be caught in its commit.
            false => stop.sleep(POLL).or(Err(Error::Stopped))?,
        }
    }
}

/// Counts a try, and fails if there have been enough. A follower never gives up.
fn give_way(
    session: &mut Session<'_>,
    location: &Location,
    tries: &mut Tries,
    report: Reporter<'_>,
) -> Result<()> {
    let (refusal, was_last) = (Error::TooBusy.context(location), tries.count());
    // A destination of version 1 can't begin a run again.
    if !session.is_open() || (was_last && !session.request().follow) {
        return Err(refusal);
    }
    if was_last {
        report(Report::StillTrying(&refusal));
    }
    session.keep_alive()
}

/// Waits until the file has a commit that was not sent, or has settled as another than `sent`.
///
/// It keeps no map, since reading one of a file that is being overwritten would kill the process.
fn rest(
    session: &mut Session<'_>,
    location: &Location,
    sent: Option<Stamp>,
    page_size: u64,
    stop: &Stop,
) -> Result<()> {
    let (mut seen, mut seen_since, mut was_opened) = (None, Instant::now(), false);
    let look = |session: &Session<'_>| {
        if stop.is_requested() {
            return Err(Error::Stopped);
        }
        let location = &location.afresh();
        let stamp = Stamp::of(location).ok();
        let now = stamp.zip(read_metas(location, page_size).ok());
        if now != seen {
            (seen, seen_since, was_opened) = (now, Instant::now(), false);
        }
        // LMDB resets a lock file only when nobody has it open, and would otherwise start on a
        // replaced data file with the old file's id, and so on the wrong meta page.
        if !was_opened && let Ok(env) = location.open_unlocked(0, stop) {
            was_opened = true;
            let has_commit = session.has_unsent_commit(&env);
            if has_commit.map_err(|error| error.blame(location))? {
                return Ok(Look::Due);
            }
        }
        let wait = if was_opened { QUIET } else { ARRIVAL_TIME };
        Ok(match stamp {
            Some(_) if stamp != sent && seen_since.elapsed() >= wait => Look::Due,
            Some(_) if stamp == sent && was_opened => Look::Quiet,
            _ => Look::Unsure,
        })
    };
    session.rest_until(Duration::MAX, look).map(drop)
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
