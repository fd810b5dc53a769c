//! Where an environment's files are, and opening them without harm to what is not one.

use std::fmt;
use std::fs;
use std::io;
use std::io::ErrorKind::{PermissionDenied, WouldBlock};
use std::path::{Path, PathBuf};

use aelmdb::{Environment, EnvironmentFlags, Error};
use anyhow::{Context, Result, anyhow, bail, ensure};

use super::format::Format;
use crate::interrupt;

const DATA_FILE: &str = "data.mdb";

/// A directory with `data.mdb` in it, or a data file of another name.
#[derive(Clone)]
pub struct Location {
    /// As the user wrote it, with no link followed.
    given: PathBuf,
    path: PathBuf,
    is_file: bool,
    /// A second lock file, which the programs that use the data file might heed instead.
    rival_lock: Option<PathBuf>,
}

impl Location {
    /// A data file can be opened by its own name, by a link's or by its directory's, and each way
    /// has its own lock file. Processes must agree on one, so this follows the one that exists.
    pub fn new(path: &Path) -> Self {
        let ways = match path.is_file() {
            true => Self::ways_to_file(path),
            false => vec![Self::at(path, false), Self::at(&path.join(DATA_FILE), true)],
        };
        let mut in_use = ways.iter().filter_map(|way| {
            let lock = fs::canonicalize(way.lock_file()).ok()?;
            Some((way, lock))
        });
        let given = path.to_owned();
        let Some((way, lock)) = in_use.next() else {
            let likeliest = ways[0].clone();
            return Self { given, ..likeliest };
        };
        // Naming the directory leaves no doubt.
        let rival = in_use.find(|(_, other)| *other != lock && path.is_file());
        Self {
            given,
            rival_lock: rival.map(|(other, _)| other.lock_file()),
            ..way.clone()
        }
    }

    /// Looks again, since a link may lead elsewhere by now.
    pub fn afresh(&self) -> Self {
        match self.given.exists() {
            true => Self::new(&self.given),
            false => self.clone(),
        }
    }

    /// The likeliest way comes first.
    fn ways_to_file(path: &Path) -> Vec<Self> {
        let target = fs::canonicalize(path).ok().filter(|_| path.is_symlink());
        let names = || target.as_deref().into_iter().chain([path]);
        let by_directory = names()
            .filter(|name| name.ends_with(DATA_FILE))
            .map(|name| Self::at(&Path::new(".").join(name).with_file_name(""), false));
        by_directory
            .chain(names().map(|name| Self::at(name, true)))
            .collect()
    }

    fn at(path: &Path, is_file: bool) -> Self {
        Self {
            given: path.to_owned(),
            path: path.to_owned(),
            is_file,
            rival_lock: None,
        }
    }

    /// Like [`new`](Self::new), but a missing path that ends in `.mdb` is to become a data file.
    pub fn of_mirror(path: &Path) -> Self {
        // This leaves out a final slash.
        let name = path.components().as_path();
        match name.parent() {
            _ if name.exists() => Self::new(name),
            Some(dir) if name.ends_with(DATA_FILE) => Self::new(&Path::new(".").join(dir)),
            _ => Self::at(name, path.as_os_str().as_encoded_bytes().ends_with(b".mdb")),
        }
    }

    /// The directory that the data file is in.
    pub fn directory(&self) -> PathBuf {
        self.data_file().with_file_name("")
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn data_file(&self) -> PathBuf {
        match self.is_file {
            true => self.path.clone(),
            false => self.path.join(DATA_FILE),
        }
    }

    fn lock_file(&self) -> PathBuf {
        if !self.is_file {
            return self.path.join("lock.mdb");
        }
        let mut name = self.path.clone().into_os_string();
        name.push("-lock");
        name.into()
    }

    /// Fails if a program still uses the lock file of a data file that was moved away. A new data
    /// file would share that, and LMDB would open it at the other's meta page.
    pub fn ensure_lock_is_unused(&self) -> io::Result<()> {
        let lock = self.lock_file();
        // Asked second, since another process may just have created and opened the environment.
        if !is_locked(&lock) || self.exists() {
            return Ok(());
        }
        Err(io::Error::other(format!(
            "a program still uses {} for a data file that was moved away; move or delete it too",
            lock.display()
        )))
    }

    /// If that can't be told, the attempt to open it will say why.
    pub fn exists(&self) -> bool {
        self.data_file().try_exists().unwrap_or(true)
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        let real = |location: &Self| fs::canonicalize(location.data_file()).ok();
        real(self).is_some_and(|ours| Some(ours) == real(other))
    }

    /// The directory itself, or the closest one above it that exists.
    pub fn nearest_directory(&self) -> PathBuf {
        let existing = self.path.ancestors().find(|dir| dir.is_dir());
        existing.unwrap_or(Path::new(".")).to_owned()
    }

    /// Opens an environment that exists.
    pub fn open(&self, mut flags: EnvironmentFlags, max_dbs: u32) -> Result<Environment> {
        ensure!(
            self.exists(),
            "no store at {self}; check the path, or create one with `aelmdb import {self} FILE`"
        );
        flags.set(EnvironmentFlags::NO_SUB_DIR, self.is_file);
        let open = || {
            self.recognise()?;
            if let Some(rival) = &self.rival_lock {
                bail!(
                    "it has two lock files, {} and {}; delete the one that its programs don't use",
                    self.lock_file().display(),
                    rival.display()
                );
            }
            let env = Environment::new()
                .set_flags(flags)
                .set_max_dbs(max_dbs)
                .open(&self.path);
            let env = interrupt::cover(env.map_err(explain)?);
            // A reader that was killed would keep its pages from being reused.
            env.clear_stale_readers()?;
            ensure!(
                !is_process_id_taken(&env),
                "a process with our id, {}, reads it from another container; \
                 let the two share a PID namespace",
                std::process::id()
            );
            anyhow::Ok(env)
        };
        open().with_context(|| format!("cannot open {}", self.data_file().display()))
    }

    /// LMDB would initialise an empty file, and leave a lock file beside a foreign one.
    fn recognise(&self) -> Result<()> {
        match Format::of(&self.data_file())? {
            Format::Ours => Ok(()),
            Format::DamagedFirstPage => bail!("its first page is damaged; restore it from a copy"),
            Format::Foreign(foreign) => bail!("{foreign}"),
            Format::Empty => bail!("the file is empty; restore it, or remove it to start afresh"),
            Format::Unknown => bail!(
                "it is not an LMDB file; to read events from it, use `aelmdb import STORE {self}`"
            ),
        }
    }
}

#[cfg(unix)]
fn is_locked(path: &Path) -> bool {
    use rustix::process::{FlockType, fcntl_getlk};
    fs::File::open(path)
        .is_ok_and(|file| matches!(fcntl_getlk(file, &FlockType::WriteLock.into()), Ok(Some(_))))
}

/// Windows moves no data file that is open.
#[cfg(not(unix))]
fn is_locked(_path: &Path) -> bool {
    false
}

/// A process's first read takes a lock that is named by its id.
fn is_process_id_taken(env: &Environment) -> bool {
    let would_block = |code| io::Error::from_raw_os_error(code).kind() == WouldBlock;
    matches!(env.begin_ro_txn(), Err(Error::Other(code)) if would_block(code))
}

fn explain(error: Error) -> anyhow::Error {
    match error {
        Error::Invalid => anyhow!("the file is truncated or damaged; restore it from a copy"),
        Error::VersionMismatch => anyhow!(
            "it has a format that this release can't read, or a program with another version \
             of LMDB has it open"
        ),
        Error::Other(code) if io::Error::from_raw_os_error(code).kind() == PermissionDenied => {
            anyhow!("{error}; even a reader must be allowed to write the lock file beside it")
        }
        error => error.into(),
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.path.display().fmt(f)
    }
}
