//! The state behind an [`Environment`](crate::Environment), which its transactions refer to.

use std::ffi::c_uint;
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::map_lock::MapLock;
use super::sharing::Sharing;
use super::write_state::WriteState;
use super::writer_lock::WriterLock;
use crate::error::check;
use crate::{EnvironmentFlags, Error, Info, Result, Stat, ffi};

static OPEN_COUNT: AtomicUsize = AtomicUsize::new(0);

pub(crate) struct EnvState {
    pub(crate) raw: *mut ffi::MDB_env,
    /// Unique in the process, whereas an address can be used again.
    pub(crate) id: u64,
    pub(crate) flags: EnvironmentFlags,
    pub(crate) max_dbs: c_uint,
    /// Other code has opened it and will close it, and has transactions that we don't see.
    pub(crate) is_foreign: bool,
    pub(crate) map: MapLock,
    pub(crate) writer: WriterLock,
    /// Only the holder of `writer` uses it.
    pub(crate) write_state: WriteState,
    /// Held for the whole of a transaction that opens a database, as the engine requires.
    pub(crate) db_opening: Mutex<()>,
    pub(super) sharing: Sharing,
}

// SAFETY: any thread may use or close an environment. The calls that the engine does not
// synchronise are made under `map` or `db_opening`, and `writer` guards `write_state`.
unsafe impl Send for EnvState {}
// SAFETY: as above.
unsafe impl Sync for EnvState {}

impl EnvState {
    /// # Safety
    /// `raw` is open with these flags and has no binding. If it is foreign it outlives the result,
    /// and otherwise that becomes its only owner.
    pub(crate) unsafe fn new(
        raw: *mut ffi::MDB_env,
        flags: EnvironmentFlags,
        is_foreign: bool,
    ) -> Arc<EnvState> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        OPEN_COUNT.fetch_add(1, Relaxed);
        let env = Arc::new(EnvState {
            raw,
            id: NEXT_ID.fetch_add(1, Relaxed),
            flags,
            // SAFETY: the caller's promise.
            max_dbs: unsafe { ffi::mdb_env_get_maxdbs(raw) },
            is_foreign,
            map: MapLock::default(),
            writer: WriterLock::default(),
            write_state: WriteState::default(),
            db_opening: Mutex::default(),
            sharing: Sharing::default(),
        });
        if is_foreign {
            // Its owner may have a transaction at any time, and no stop of ours may interrupt that.
            env.map.enter();
            env.sharing.join(|_| {});
        }
        // SAFETY: the caller's promise. The pointer stays valid until `raw` is closed.
        unsafe { ffi::mdb_env_set_binding(raw, Arc::as_ptr(&env).cast_mut().cast()) };
        env
    }

    pub(crate) fn set_interrupt(&self, on: bool) {
        // SAFETY: the environment is open, and the call is one atomic store that can't fail.
        unsafe { ffi::mdb_env_set_interrupt(self.raw, on.into()) };
    }

    /// How many environments this process has open.
    pub(crate) fn open_count() -> usize {
        OPEN_COUNT.load(Relaxed)
    }

    pub(crate) fn stat(&self) -> Result<Stat> {
        let _mapped = self.map.hold();
        let mut stat = Stat::ZERO;
        // SAFETY: the environment is open and its map is held.
        check(unsafe { ffi::mdb_env_stat(self.raw, &mut stat.0) })?;
        Ok(stat)
    }

    pub(crate) fn info(&self) -> Result<Info> {
        let _mapped = self.map.hold();
        let mut info = MaybeUninit::uninit();
        // SAFETY: the environment is open and its map is held. Success fills in every field.
        unsafe {
            check(ffi::mdb_env_info(self.raw, info.as_mut_ptr()))?;
            Ok(Info::new(info.assume_init_ref()))
        }
    }

    /// Raises the map's size to at least `size`, or for 0 to what another process has grown it to.
    /// Past the reserved address space the map has to move, which waits for open transactions.
    pub(crate) fn grow(&self, size: usize, patience: Duration) -> Result<()> {
        let in_place = || {
            let _mapped = self.map.hold();
            // SAFETY: the environment is open and its map is held.
            check(unsafe { ffi::mdb_env_grow(self.raw, size) })
        };
        match in_place() {
            Err(Error::MapFull) if self.is_foreign && size == 0 => Err(Error::MapResized),
            Err(Error::MapFull) if self.is_foreign => Err(Error::MapFull),
            // Another thread may move the map first, and then begin a long read.
            Err(Error::MapFull) => match self.remap_if(|| in_place().is_err(), size, patience) {
                // The size that the file records does not fit. The least is that of the data.
                Err(Error::Other(libc::ENOMEM)) if size == 0 => self.remap_if(|| true, 1, patience),
                result => result,
            },
            result => result,
        }
    }

    /// Maps the file anew with this size, under the rules of [`MapLock::exclusively`].
    pub(crate) fn remap_if(
        &self,
        is_needed: impl FnOnce() -> bool,
        size: usize,
        patience: Duration,
    ) -> Result<()> {
        // SAFETY: nothing points into the map meanwhile.
        let remap = || check(unsafe { ffi::mdb_env_set_mapsize(self.raw, size) });
        self.map.exclusively(patience, is_needed, remap)
    }
}

impl Drop for EnvState {
    fn drop(&mut self) {
        OPEN_COUNT.fetch_sub(1, Relaxed);
        // SAFETY: it is still open, and every transaction that can still be used keeps `self` alive.
        unsafe {
            match self.is_foreign {
                true => ffi::mdb_env_set_binding(self.raw, ptr::null_mut()),
                false => ffi::mdb_env_close(self.raw),
            }
        }
    }
}
