//! The small file beside a mirror's data that says when it was last known to equal its source.
//!
//! It is rewritten in place and never flushed. One that is lost, old or torn only claims less.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use aelmdb::Stop;
use aelmdb::rsos::Secret;

use super::location::Location;
use super::ownership::Ownership;
use super::stamp::Stamp;
use crate::Result;
use crate::error::Context;

const MAGIC: &[u8; 16] = b"aelmdb status 1\n";
const LEN: u64 = 53;
/// A read can meet a write, and is then tried again.
const TRIES: usize = 3;
/// How often a follower of a quiet source notes that it is current.
const RENEWAL: Duration = Duration::from_millis(750);

/// What is known of a mirror without asking its source.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Status {
    /// When it was last known to equal its source, by this machine's clock. A follower renews that
    /// about once a second while its source is quiet. `None` if no run has said so.
    pub equal_at: Option<SystemTime>,
    /// Something other than a mirror has written to it since. That is not held against a mirror
    /// of only some databases.
    pub is_changed: bool,
}

impl Location {
    /// Tells how current the mirror here is. It reads two small pieces of files, and takes no lock.
    pub fn status(&self, stop: &Stop) -> Result<Status> {
        self.ensure_exists()?;
        let receipt = Receipt::try_read(self);
        let receipt = receipt.with_context(|| format!("cannot read {}", path(self).display()))?;
        let env = self.open_unlocked(0, stop)?;
        // In this order, a run in between is not taken for another writer.
        let (last, signed) = (env.info()?.last_txnid(), env.last_signed_commit()?);
        let is_changed = |receipt: Receipt| {
            let is_later_run = last as u64 > receipt.commit && signed >= Some(last);
            !(last as u64 == receipt.commit || is_later_run || receipt.is_partial)
        };
        Ok(Status {
            equal_at: receipt.map(|receipt| receipt.time),
            is_changed: receipt.is_some_and(is_changed),
        })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Receipt {
    time: SystemTime,
    /// The destination's last commit at that time.
    commit: u64,
    is_partial: bool,
    /// Ties the data file, as it was then, to the end of a history. It is 0 without one.
    voucher: u128,
}

impl Receipt {
    pub(crate) fn new(time: SystemTime, commit: usize, is_partial: bool) -> Receipt {
        Receipt {
            time,
            commit: commit as u64,
            is_partial,
            voucher: 0,
        }
    }

    /// Says too that the data file holds the run of a history that has this seal.
    pub(crate) fn vouching(self, seal: Option<u128>, location: &Location) -> Receipt {
        let voucher = seal.and_then(|seal| voucher(seal, location));
        let voucher = voucher.unwrap_or_default();
        Receipt { voucher, ..self }
    }

    pub(crate) fn has_history(&self) -> bool {
        self.voucher != 0
    }

    pub(crate) fn vouches_for(&self, seal: u128, commit: usize, location: &Location) -> bool {
        self.commit == commit as u64 && voucher(seal, location) == Some(self.voucher)
    }

    /// Makes what is called whenever the source says that it has not changed. The destination then
    /// still equals it, unless it has changed itself.
    pub(crate) fn renewal(mut self, location: Location, stop: Stop) -> impl FnMut() {
        let (left, mut renewed) = (Stamp::of(&location).ok(), None::<Instant>);
        move || {
            if renewed.is_some_and(|renewed| renewed.elapsed() < RENEWAL) {
                return;
            }
            renewed = Some(Instant::now());
            // Opening it could get in the way of a reader in this process, so that comes last.
            let last = || {
                Some(
                    location
                        .open_unlocked(0, &stop)
                        .ok()?
                        .info()
                        .ok()?
                        .last_txnid() as u64,
                )
            };
            let is_same = |now| self.is_partial || Some(now) == left || last() == Some(self.commit);
            if Stamp::of(&location).is_ok_and(is_same) {
                self.time = SystemTime::now();
                self.write(&location);
            }
        }
    }

    pub(crate) fn read(location: &Location) -> Option<Receipt> {
        Receipt::try_read(location).ok().flatten()
    }

    fn try_read(location: &Location) -> io::Result<Option<Receipt>> {
        for _ in 0..TRIES {
            let mut bytes = Vec::new();
            match open(location, false) {
                Err(error) if error.kind() == ErrorKind::NotFound => break,
                file => file?.take(LEN).read_to_end(&mut bytes)?,
            };
            match Receipt::from_bytes(&bytes) {
                None => thread::sleep(Duration::from_millis(1)),
                whole => return Ok(whole),
            }
        }
        Ok(None)
    }

    /// A mirror works without it, so a failure shows only as a status that grows old.
    pub(crate) fn write(&self, location: &Location) {
        let create = |_| {
            Receipt::remove(location);
            let file = File::create_new(path(location))?;
            Ownership::of(&location.data_file().metadata()?)
                .give(&file)
                .ok();
            Ok(file)
        };
        let file = open(location, true).or_else(create);
        file.and_then(|mut file| file.write_all(&self.to_bytes()))
            .ok();
    }

    pub(crate) fn remove(location: &Location) {
        fs::remove_file(path(location)).ok();
    }

    fn to_bytes(self) -> Vec<u8> {
        let since_1970 = self.time.duration_since(SystemTime::UNIX_EPOCH);
        let mut bytes = MAGIC.to_vec();
        bytes.extend((since_1970.unwrap_or_default().as_millis() as u64).to_le_bytes());
        bytes.extend(self.commit.to_le_bytes());
        bytes.extend(self.voucher.to_le_bytes());
        bytes.push(self.is_partial.into());
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    fn from_bytes(bytes: &[u8]) -> Option<Receipt> {
        let (time, rest) = bytes.strip_prefix(MAGIC)?.split_first_chunk()?;
        let (commit, rest) = rest.split_first_chunk()?;
        let (voucher, rest) = rest.split_first_chunk()?;
        let receipt = Receipt {
            time: SystemTime::UNIX_EPOCH
                .checked_add(Duration::from_millis(u64::from_le_bytes(*time)))?,
            commit: u64::from_le_bytes(*commit),
            is_partial: *rest.first()? == 1,
            voucher: u128::from_le_bytes(*voucher),
        };
        (receipt.to_bytes() == bytes).then_some(receipt)
    }
}

fn voucher(seal: u128, location: &Location) -> Option<u128> {
    let (modified, len) = Stamp::of(location).ok()?.time_and_len()?;
    let secret = Secret::from_bytes(seal.to_le_bytes());
    Some(secret.digest(&modified.to_le_bytes(), &len.to_le_bytes()))
}

fn path(location: &Location) -> PathBuf {
    location.beside_data_file("-status")
}

/// Another user of the directory may have put a link or a pipe in its place.
#[cfg(unix)]
fn open(location: &Location, writes: bool) -> io::Result<File> {
    use rustix::fs::{Mode, OFlags};
    use std::os::unix::fs::MetadataExt;
    let access = if writes {
        OFlags::WRONLY
    } else {
        OFlags::RDONLY
    };
    let flags = access | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let file = File::from(rustix::fs::open(path(location), flags, Mode::empty())?);
    let found = file.metadata()?;
    match found.is_file() && (!writes || found.nlink() == 1) {
        true => Ok(file),
        false => Err(io::Error::other("it is no regular file")),
    }
}

#[cfg(not(unix))]
fn open(location: &Location, writes: bool) -> io::Result<File> {
    File::options()
        .read(true)
        .write(writes)
        .open(path(location))
}
