//! What the end that starts a session asks for.

use std::time::Duration;

use crate::link::Link;
use crate::message::{MAX_DATABASES, additions, read_name, write_name};
use crate::{Error, Result};

const VERIFY: u64 = 1;
const PLAIN: u64 = 3;
const IF_UNCHANGED: u64 = 5;
const MAX_DELETE: u64 = 7;
const SINGLE_FILE: u64 = 9;
const ATTACH: u64 = 11;
const INTERVAL: u64 = 13;
const NEEDS_HISTORY: u64 = 15;

/// The part that one end plays.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Role {
    /// Its environment is read, and never written.
    Source,
    /// Its environment is made equal to the source's, or compared with it.
    Destination,
}

/// What the end that [starts](crate::Session::start) a session asks for.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Request {
    /// The part of the end that starts: the source pushes, the destination pulls. A
    /// [`Mirror`](crate::Mirror) sets it by itself.
    pub role: Role,
    /// The only databases to look at, with `None` for the unnamed one. Empty means all.
    pub databases: Vec<Option<Vec<u8>>>,
    /// Count the differences and write nothing.
    pub dry_run: bool,
    /// Go on with a run after each commit of the source, and not just one.
    pub follow: bool,
    /// With `follow`: stay attached to both files, so that after one scan each run costs what has
    /// changed, tracked or not. Each end takes memory of 0.8% of its file.
    ///
    /// The source's end keeps a reader of the last commit open, a thread that moves it on, and
    /// a [guard](aelmdb::Environment::guard_slot). It has no effect with `verify`, or on a bare
    /// [`Session`](crate::Session).
    pub attach: bool,
    /// With `follow`: let at least this long pass from the start of one run to that of the next.
    /// It has no effect on a bare [`Session`](crate::Session).
    pub interval: Duration,
    /// Refuse to be a mirror whose runs the destination does not add to a
    /// [`History`](crate::History). That end chooses where it is.
    pub needs_history: bool,
    /// Replace what the destination holds. Without this it has to be empty at first, unless a
    /// [`Mirror`](crate::Mirror) made it or its end calls [`allow_overwrite`](crate::Session::allow_overwrite).
    /// It also lets a mirror go on with a [history](crate::History) that another one has written.
    pub overwrite: bool,
    /// Check both files whole, hash every record at both ends and trust no stored digest. What has
    /// rotted in the destination is mended, and a source that has is an error.
    pub verify: bool,
    /// Give the destination no aggregates, so that stock LMDB reads it.
    pub plain: bool,
    /// Refuse a destination that something else has written since the last run.
    pub if_unchanged: bool,
    /// Refuse a run that would remove more records than this.
    pub max_delete: Option<u64>,
    /// Make a new destination a single file, whatever its name.
    pub single_file: bool,
}

impl Request {
    /// Asks for one copy of all databases.
    pub fn new(role: Role) -> Request {
        Request {
            role,
            databases: Vec::new(),
            dry_run: false,
            follow: false,
            attach: false,
            interval: Duration::ZERO,
            needs_history: false,
            overwrite: false,
            verify: false,
            plain: false,
            if_unchanged: false,
            max_delete: None,
            single_file: false,
        }
    }

    pub(crate) fn attaches(&self) -> bool {
        self.attach && self.follow && !self.verify
    }

    pub(crate) fn write(&self, link: &mut Link<'_>) -> Result<()> {
        let pushes = self.role == Role::Source;
        let on = |option: bool| option.then_some(0);
        let paces_peer = self.follow && !pushes && !self.interval.is_zero();
        let interval = u64::try_from(self.interval.as_millis()).unwrap_or(u64::MAX);
        let added = [
            ("--verify", VERIFY, on(self.verify)),
            ("--attach", ATTACH, on(self.attaches())),
            ("--interval", INTERVAL, paces_peer.then_some(interval)),
            ("--history", NEEDS_HISTORY, on(self.needs_history)),
            ("--plain", PLAIN, on(self.plain)),
            ("--if-unchanged", IF_UNCHANGED, on(self.if_unchanged)),
            ("--max-delete", MAX_DELETE, self.max_delete),
            ("--single-file", SINGLE_FILE, on(self.single_file)),
        ];
        // A source needs to know only the first three.
        let added = &added[..if pushes { added.len() } else { 3 }];
        if let Some((option, ..)) = added.iter().find(|(.., value)| value.is_some())
            && !link.has_additions
        {
            return Err(additions::too_old(option));
        }

        let options = [pushes, self.dry_run, self.follow, self.overwrite];
        link.put_number(
            (0..)
                .zip(options)
                .map(|(bit, on)| u64::from(on) << bit)
                .sum(),
        )?;
        link.put_number(self.databases.len() as u64)?;
        for name in &self.databases {
            write_name(link, name)?;
        }
        let added = added.iter().map(|&(_, tag, value)| (tag, value));
        additions::write(link, &Vec::from_iter(added))
    }

    pub(crate) fn read(link: &mut Link<'_>) -> Result<Request> {
        link.begin_message()?;
        let options = link.number()?;
        if options >> 4 != 0 {
            return Err(Error::protocol("it asks for an unknown option"));
        }
        let [pushes, dry_run, follow, overwrite] = [0, 1, 2, 3].map(|bit| options >> bit & 1 == 1);
        let count = link.number_up_to(MAX_DATABASES, "databases")?;
        let databases = (0..count).map(|_| read_name(link)).collect::<Result<_>>()?;
        let [
            verify,
            attach,
            interval,
            needs_history,
            plain,
            if_unchanged,
            max_delete,
            single_file,
        ] = additions::read(
            link,
            [
                VERIFY,
                ATTACH,
                INTERVAL,
                NEEDS_HISTORY,
                PLAIN,
                IF_UNCHANGED,
                MAX_DELETE,
                SINGLE_FILE,
            ],
        )?;
        Ok(Request {
            role: if pushes {
                Role::Source
            } else {
                Role::Destination
            },
            databases,
            dry_run,
            follow,
            overwrite,
            attach: attach.is_some(),
            interval: Duration::from_millis(interval.unwrap_or_default()),
            needs_history: needs_history.is_some(),
            verify: verify.is_some(),
            plain: plain.is_some(),
            if_unchanged: if_unchanged.is_some(),
            max_delete,
            single_file: single_file.is_some(),
        })
    }
}
