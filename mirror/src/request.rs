//! What the end that starts a session asks for.

use crate::link::Link;
use crate::message::{MAX_DATABASES, read_name, write_name};
use crate::{Error, Result};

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
    /// The part of the end that starts: the source pushes, the destination pulls.
    pub role: Role,
    /// The only databases to look at, with `None` for the unnamed one. Empty means all.
    pub databases: Vec<Option<Vec<u8>>>,
    /// Count the differences and write nothing.
    pub dry_run: bool,
    /// Tells the other end to expect a run after each commit of the source, and not just one.
    pub follow: bool,
    /// Replace what the destination holds. Without this it has to be empty at first, unless its
    /// end calls [`allow_overwrite`](crate::Session::allow_overwrite).
    pub overwrite: bool,
}

impl Request {
    /// Asks for one copy of all databases.
    pub fn new(role: Role) -> Request {
        Request {
            role,
            databases: Vec::new(),
            dry_run: false,
            follow: false,
            overwrite: false,
        }
    }

    pub(crate) fn write(&self, link: &mut Link<'_>) -> Result<()> {
        let pushes = self.role == Role::Source;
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
        link.end_message()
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
        link.expect_end()?;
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
        })
    }
}
