//! Opens database handles, and knows which are still good.

use std::ffi::{CString, c_uint};
use std::ptr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use super::Shared;
use crate::error::check;
use crate::integers::SizeNote;
use crate::transaction::Scope;
use crate::{Database, DatabaseFlags, Error, Result, Stat, ffi, lock};

/// The engine's handle of the unnamed database. The list of free pages comes before it.
pub(crate) const UNNAMED: ffi::MDB_dbi = 1;
const FLAG_BITS: u32 = 8;

pub(crate) struct Handles {
    /// By `dbi`: the serial number of its handle above the database's flags, or 0 if it has none.
    slots: Box<[AtomicU64]>,
    /// By `dbi`: the sizes of its integers, tagged by snapshot.
    size_notes: Box<[SizeNote]>,
    /// Handles that the engine will close unless the transaction at this address commits.
    provisional: Mutex<Vec<(usize, Database)>>,
    any_provisional: AtomicBool,
}

fn next_serial() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

fn flags_in(slot: u64) -> DatabaseFlags {
    DatabaseFlags::from_bits_truncate(slot as c_uint)
}

impl Handles {
    pub(super) fn new(max_dbs: c_uint) -> Handles {
        let slot = |dbi| {
            if dbi == UNNAMED {
                next_serial() << FLAG_BITS
            } else {
                0
            }
        };
        Handles {
            slots: (0..=UNNAMED + max_dbs)
                .map(|dbi| slot(dbi).into())
                .collect(),
            size_notes: (0..=UNNAMED + max_dbs)
                .map(|_| SizeNote::default())
                .collect(),
            provisional: Mutex::default(),
            any_provisional: AtomicBool::new(false),
        }
    }

    /// The database's flags, if the handle is good here.
    #[inline]
    pub(crate) fn validate(&self, db: Database) -> Result<DatabaseFlags> {
        let slot = self.slots.get(db.dbi as usize);
        match slot.map(|slot| slot.load(Ordering::Acquire)) {
            Some(slot) if slot >> FLAG_BITS == db.serial => Ok(flags_in(slot)),
            _ => Err(Error::BadDbi),
        }
    }

    pub(crate) fn size_note(&self, dbi: ffi::MDB_dbi) -> &SizeNote {
        &self.size_notes[dbi as usize]
    }

    /// Makes every copy of a named database's handle useless, and tells whether it was good.
    pub(crate) fn retire(&self, db: Database) -> bool {
        let closes = db.dbi != UNNAMED && self.validate(db).is_ok();
        if closes {
            self.slots[db.dbi as usize].store(0, Ordering::Release);
        }
        closes
    }

    /// Hands over the provisional handles of a transaction that is about to end.
    #[inline]
    pub(crate) fn take_provisional(&self, txn: *mut ffi::MDB_txn) -> Vec<Database> {
        if !self.any_provisional.load(Ordering::Relaxed) {
            return Vec::new();
        }
        let mut all = lock(&self.provisional);
        let taken = all.extract_if(.., |(owner, _)| *owner == txn.addr());
        let taken = taken.map(|(_, db)| db).collect();
        self.any_provisional
            .store(!all.is_empty(), Ordering::Relaxed);
        taken
    }

    pub(crate) fn add_provisional(&self, txn: *mut ffi::MDB_txn, db: Database) {
        let mut all = lock(&self.provisional);
        all.push((txn.addr(), db));
        self.any_provisional.store(true, Ordering::Relaxed);
    }

    fn register(
        &self,
        txn: *mut ffi::MDB_txn,
        dbi: ffi::MDB_dbi,
        flags: DatabaseFlags,
    ) -> Database {
        let slot = &self.slots[dbi as usize];
        let mut serial = slot.load(Ordering::Acquire) >> FLAG_BITS;
        if serial == 0 {
            serial = next_serial();
            self.size_note(dbi).forget();
            self.add_provisional(txn, Database { dbi, serial });
        }
        slot.store(
            serial << FLAG_BITS | u64::from(flags.bits()),
            Ordering::Release,
        );
        Database { dbi, serial }
    }
}

impl Scope<'_> {
    /// Calls `mdb_dbi_open`.
    ///
    /// # Safety
    /// That of [`RwTransaction::create_db`](crate::RwTransaction::create_db).
    pub(crate) unsafe fn open_db(self, name: Option<&str>, raw_flags: c_uint) -> Result<Database> {
        let flags = DatabaseFlags::from_bits_truncate(raw_flags);
        let name = name
            .map(CString::new)
            .transpose()
            .map_err(|_| Error::Invalid)?;
        if name.is_some() {
            refuse_unusable(flags)?;
        } else {
            self.check_unnamed_can_take(flags)?;
        }
        let name_ptr = name.as_ref().map_or(ptr::null(), |name| name.as_ptr());
        let mut dbi = 0;
        // SAFETY: the transaction is live, and the caller keeps other openers out.
        let code = unsafe { ffi::mdb_dbi_open(self.raw, name_ptr, raw_flags, &mut dbi) };
        match self.write {
            Some(write) if raw_flags & ffi::MDB_CREATE != 0 => write.wrote(UNNAMED, code)?,
            _ => check(code)?,
        }
        let stored = self.stored_flags(dbi)?;
        refuse_unusable(stored)?;
        Ok(self.env.handles.register(self.raw, dbi, stored))
    }

    /// The engine adds flags to the unnamed database whatever it holds, then misreads its records,
    /// and changes the order under cursors and older snapshots.
    fn check_unnamed_can_take(self, flags: DatabaseFlags) -> Result<()> {
        let stored = self.stored_flags(UNNAMED)?;
        let added = flags - stored;
        if added.is_empty() {
            return Ok(());
        }
        refuse_unusable(stored | added)?;
        let mut stat = Stat::ZERO;
        // SAFETY: the transaction is live.
        check(unsafe { ffi::mdb_stat(self.raw, UNNAMED, &mut stat.0) })?;
        // SAFETY: as above.
        let was_never_written = unsafe { ffi::mdb_txn_id(self.raw) } <= 1;
        let reorders = added - DatabaseFlags::DUP_SORT != DatabaseFlags::empty();
        if stat.entries() > 0
            || self.write.is_some_and(|write| write.has_cursors())
            || (reorders && !was_never_written && self.env.map.users() > 1)
        {
            return Err(Error::Incompatible);
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn stored_flags(self, dbi: ffi::MDB_dbi) -> Result<DatabaseFlags> {
        let mut flags = 0;
        // SAFETY: the transaction is live, and the engine checks `dbi`.
        check(unsafe { ffi::mdb_dbi_flags(self.raw, dbi, &mut flags) })?;
        Ok(DatabaseFlags::from_bits_truncate(flags))
    }
}

impl Shared {
    /// Takes note of flags that another process gave the unnamed database, for which the engine
    /// would otherwise have no comparator.
    ///
    /// # Safety
    /// `txn` is a live transaction of this environment.
    #[inline]
    pub(crate) unsafe fn follow_unnamed_flags(&self, txn: *mut ffi::MDB_txn) {
        let slot = &self.handles.slots[UNNAMED as usize];
        let mut flags = 0;
        // SAFETY: the caller's promise. Neither call fails on a new transaction, and opening the
        // unnamed database only selects its comparators.
        unsafe {
            ffi::mdb_dbi_flags(txn, UNNAMED, &mut flags);
            let flags = DatabaseFlags::from_bits_truncate(flags);
            if !flags_in(slot.load(Ordering::Acquire)).contains(flags) {
                ffi::mdb_dbi_open(txn, ptr::null(), 0, &mut 0);
                slot.fetch_or(flags.bits().into(), Ordering::Release);
            }
        }
    }
}

/// `DUP_FIXED` alone makes the engine store no values, and read through a null pointer.
fn refuse_unusable(flags: DatabaseFlags) -> Result<()> {
    if flags.contains(DatabaseFlags::DUP_FIXED) && !flags.contains(DatabaseFlags::DUP_SORT) {
        return Err(Error::Incompatible);
    }
    Ok(())
}
