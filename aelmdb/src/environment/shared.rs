//! The state behind an [`Environment`](super::Environment), which its transactions refer to.

use std::ffi::c_uint;
use std::mem::MaybeUninit;
use std::sync::Mutex;

use super::exposed::Exposed;
use super::handles::Handles;
use super::map_lock::MapLock;
use super::registry;
use super::writer_lock::WriterLock;
use crate::error::check;
use crate::{EnvironmentFlags, Info, Result, Stat, ffi};

pub(crate) struct Shared {
    pub(crate) raw: *mut ffi::MDB_env,
    pub(crate) flags: EnvironmentFlags,
    pub(super) max_dbs: c_uint,
    pub(crate) page_size: usize,
    pub(crate) handles: Handles,
    pub(crate) map: MapLock,
    pub(crate) exposed: Exposed,
    pub(crate) writer: WriterLock,
    /// Held for the whole of a transaction that opens a database, as the engine requires.
    pub(super) opening: Mutex<()>,
}

// SAFETY: any thread may use or close an environment. The calls that the engine does not
// synchronise are made under `map` or `opening`.
unsafe impl Send for Shared {}
// SAFETY: as above.
unsafe impl Sync for Shared {}

impl Shared {
    /// # Safety
    /// `raw` is open with these options. On success the result owns it.
    pub(super) unsafe fn new(
        raw: *mut ffi::MDB_env,
        flags: EnvironmentFlags,
        max_dbs: c_uint,
    ) -> Result<Shared> {
        let mut stat = Stat::ZERO;
        // SAFETY: the caller's promise.
        check(unsafe { ffi::mdb_env_stat(raw, &mut stat.0) })?;
        Ok(Shared {
            raw,
            flags,
            max_dbs,
            page_size: stat.page_size() as usize,
            handles: Handles::new(max_dbs),
            map: MapLock::default(),
            exposed: Exposed::default(),
            writer: WriterLock::default(),
            opening: Mutex::default(),
        })
    }

    pub(super) fn stat(&self) -> Result<Stat> {
        let _mapped = self.map.hold();
        let mut stat = Stat::ZERO;
        // SAFETY: the environment is open and its map is held.
        check(unsafe { ffi::mdb_env_stat(self.raw, &mut stat.0) })?;
        Ok(stat)
    }

    pub(super) fn info(&self) -> Result<Info> {
        let _mapped = self.map.hold();
        let mut info = MaybeUninit::uninit();
        // SAFETY: the environment is open and its map is held. Success fills in every field.
        unsafe {
            check(ffi::mdb_env_info(self.raw, info.as_mut_ptr()))?;
            Ok(Info::new(info.assume_init_ref()))
        }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // A leaked write transaction holds a mutex in the lock file, which its thread still links
        // to. Unmapping that would crash the thread later, so the environment leaks with it.
        if self.writer.is_held() {
            registry::leak(self.raw);
        } else {
            // SAFETY: every transaction that can still be used keeps `self` alive.
            unsafe { registry::close(self.raw) }
        }
    }
}
