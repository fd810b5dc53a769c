//! Opening an environment.

use std::ffi::{CString, c_uint};
use std::path::Path;
use std::ptr;
use std::sync::Arc;
use std::time::Duration;

use super::env::Environment;
use super::reserve::default_reserve;
use crate::error::check;
use crate::state::{EnvState, Opening};
use crate::{EnvironmentFlags, Error, Result, ffi};

/// Above this, the engine's computation of a transaction's size overflows.
const MAX_DBS: c_uint = 1 << 24;

/// The options of an environment, made by [`Environment::new`].
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct EnvironmentBuilder {
    flags: EnvironmentFlags,
    max_readers: Option<c_uint>,
    max_dbs: c_uint,
    map_size: Option<usize>,
    reserve: Option<usize>,
    long_keys: bool,
    page_size: Option<u32>,
}

impl Environment {
    /// Starts to describe an environment to open.
    #[allow(clippy::new_ret_no_self)]
    pub fn new() -> EnvironmentBuilder {
        EnvironmentBuilder {
            flags: EnvironmentFlags::empty(),
            max_readers: None,
            max_dbs: 0,
            map_size: None,
            reserve: None,
            long_keys: false,
            page_size: None,
        }
    }
}

impl EnvironmentBuilder {
    /// Opens the environment in a directory that exists, and creates its files if need be.
    ///
    /// If this process has it open already, through whatever path, the result is another handle to
    /// that one, whose map is grown if it is smaller than asked for. That is
    /// [`Error::ALREADY_OPEN`] if more databases are asked for, or other flags than its own or
    /// `READ_ONLY`, or locks that it does not take, or if the path leads to another lock file, or
    /// if it is [borrowed](Environment::from_raw).
    /// The reserve, the reader slots and the limit on keys stay those of the first opening.
    /// Openings with both `READ_ONLY` and `NO_LOCK` are independent of all others.
    pub fn open(&self, path: &Path) -> Result<Environment> {
        self.open_with_permissions(path, 0o644)
    }

    /// As [`open`](Self::open), with the Unix permissions for new files.
    pub fn open_with_permissions(&self, path: &Path, mode: ffi::mdb_mode_t) -> Result<Environment> {
        if self.max_dbs > MAX_DBS {
            return Err(Error::INVALID_ARGUMENT);
        }
        let c_path = c_path(path)?;
        let opening = Opening::new(path, self.flags, || {
            let mut raw = ptr::null_mut();
            // SAFETY: the handle is new, and is closed only if it is not returned.
            unsafe {
                check(ffi::mdb_env_create(&mut raw))?;
                self.configure(raw)
                    .and_then(|()| {
                        check(ffi::mdb_env_open(
                            raw,
                            c_path.as_ptr(),
                            self.flags.bits(),
                            mode,
                        ))
                    })
                    .map(|()| EnvState::new(raw, self.flags, false))
                    .inspect_err(|_| ffi::mdb_env_close(raw))
            }
        })?;
        self.accept(&opening.env)?;
        Ok(Environment {
            opening: Arc::new(opening),
            flags: self.flags,
        })
    }

    /// Makes sure that an environment, perhaps opened by another builder, gives what was asked for.
    fn accept(&self, shared: &EnvState) -> Result<()> {
        let flags_suit = if self.flags.contains(EnvironmentFlags::READ_ONLY) {
            let needed = EnvironmentFlags::NO_TLS | EnvironmentFlags::UNTRUSTED;
            shared.flags.contains(self.flags & needed)
                && shared.flags & EnvironmentFlags::NO_LOCK
                    == self.flags & EnvironmentFlags::NO_LOCK
        } else {
            shared.flags == self.flags
        };
        if !flags_suit || self.max_dbs > shared.max_dbs {
            return Err(Error::ALREADY_OPEN);
        }
        match self.map_size {
            Some(size) if size > shared.info()?.map_size() => shared.grow(size, Duration::ZERO),
            _ => Ok(()),
        }
    }

    /// # Safety
    /// `raw` was created and not yet opened.
    unsafe fn configure(&self, raw: *mut ffi::MDB_env) -> Result<()> {
        // SAFETY: the caller's promise.
        unsafe {
            if let Some(readers) = self.max_readers {
                check(ffi::mdb_env_set_maxreaders(raw, readers))?;
            }
            if let Some(size) = self.map_size {
                check(ffi::mdb_env_set_mapsize(raw, size))?;
            }
            if self.long_keys {
                check(ffi::mdb_env_allow_long_keys(raw))?;
            }
            if let Some(size) = self.page_size {
                let size = size.try_into().map_err(|_| Error::INVALID_ARGUMENT)?;
                check(ffi::mdb_env_set_pagesize(raw, size))?;
            }
            let reserve = self
                .reserve
                .unwrap_or_else(|| default_reserve(EnvState::open_count()));
            check(ffi::mdb_env_set_reserve(raw, reserve))?;
            check(ffi::mdb_env_set_maxdbs(raw, self.max_dbs))
        }
    }

    /// Replaces the flags.
    pub fn set_flags(&mut self, flags: EnvironmentFlags) -> &mut EnvironmentBuilder {
        self.flags = flags;
        self
    }

    /// Sets the number of reader slots, which all processes share. The default is 126.
    pub fn set_max_readers(&mut self, max_readers: c_uint) -> &mut EnvironmentBuilder {
        self.max_readers = Some(max_readers);
        self
    }

    /// Sets how many named databases can be open. The default is none.
    pub fn set_max_dbs(&mut self, max_dbs: c_uint) -> &mut EnvironmentBuilder {
        self.max_dbs = max_dbs;
        self
    }

    /// Sets the size of the map, a multiple of the page size, which limits the size of the data.
    ///
    /// The default is the size that the file records, or 1 MiB for a new one. Without `WRITE_MAP`
    /// a large map costs only address space.
    pub fn set_map_size(&mut self, map_size: usize) -> &mut EnvironmentBuilder {
        self.map_size = Some(map_size);
        self
    }

    /// Sets how many bytes of address space to reserve, so that
    /// [`with_rw_txn`](Environment::with_rw_txn) and its kin can grow the map that far in place.
    /// Reserving costs no memory or disk, and does not change the map's size.
    ///
    /// On 64-bit Unix the default is 1 TiB, divided by the number of open environments. It is
    /// nothing where address space is short: on 32 bits, under `ulimit -v` or under valgrind.
    /// Nothing is reserved on Windows, with `FIXED_MAP`, or if the system refuses.
    pub fn set_reserve(&mut self, bytes: usize) -> &mut EnvironmentBuilder {
        self.reserve = Some(bytes);
        self
    }

    /// Lets keys, duplicates and the names of databases have about half a page, in place of 511
    /// bytes, as in LMDB built with `MDB_MAXKEYSIZE=0`. The file does not record this. A program
    /// that does not ask can read and delete such records, but not put them.
    ///
    /// ```
    /// # use aelmdb::{Environment, WriteFlags};
    /// # let dir = tempfile::tempdir()?;
    /// let env = Environment::new().allow_long_keys().open(dir.path())?;
    /// assert!(env.max_key_size() >= 1982);
    /// let db = env.open_db(None)?;
    /// env.with_rw_txn(|txn| txn.put(db, &[7; 1982], b"value", WriteFlags::empty()))?;
    /// # Ok::<_, Box<dyn std::error::Error>>(())
    /// ```
    pub fn allow_long_keys(&mut self) -> &mut EnvironmentBuilder {
        self.long_keys = true;
        self
    }

    /// Sets the page size of a new file: 4, 8, 16 or 32 KiB, or opening fails. The default is the
    /// system's, and a file that exists keeps its own.
    pub fn set_page_size(&mut self, bytes: u32) -> &mut EnvironmentBuilder {
        self.page_size = Some(bytes);
        self
    }
}

/// A path as the engine takes it: any bytes on Unix, UTF-8 on Windows.
pub(super) fn c_path(path: &Path) -> Result<CString> {
    if cfg!(windows) && path.to_str().is_none() {
        return Err(Error::Invalid);
    }
    CString::new(path.as_os_str().as_encoded_bytes()).map_err(|_| Error::Invalid)
}
