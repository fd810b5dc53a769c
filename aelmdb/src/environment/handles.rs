//! Knows which database handles are still good, and their flags.

use std::ffi::c_uint;
use std::ptr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use super::Shared;
use crate::integers::SizeNote;
use crate::{Database, DatabaseFlags, Error, Result, ffi, lock};

/// The engine's handle of the unnamed database. The list of free pages comes before it.
pub(crate) const UNNAMED: ffi::MDB_dbi = 1;
const FLAG_BITS: u32 = 8;
/// Among the unnamed database's flags: they were given by a transaction that did not commit.
const UNDONE: u64 = 1;

pub(crate) struct Handles {
    /// By `dbi`: the serial number of its handle above the database's flags, or 0 if it has none.
    slots: Box<[AtomicU64]>,
    /// By `dbi`: the sizes of its integers, tagged by snapshot.
    size_notes: Box<[SizeNote]>,
    /// Handles that the engine will close unless the transaction at this address commits.
    provisional: Mutex<Vec<(usize, Database)>>,
    any_provisional: AtomicBool,
    /// Held while the unnamed database's comparators are made to suit its stored flags.
    pub(super) following: Mutex<()>,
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
            following: Mutex::default(),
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

    /// Takes back a provisional handle, or the flags that were given to the unnamed database.
    pub(crate) fn undo(&self, db: Database) {
        if db.dbi == UNNAMED {
            self.slots[UNNAMED as usize].fetch_or(UNDONE, Ordering::Release);
        } else {
            self.retire(db);
        }
    }

    /// The unnamed database's handle, if that has gained flags since it had only these.
    pub(super) fn unnamed_if_ahead_of(&self, flags: DatabaseFlags) -> Option<Database> {
        let known = self.slots[UNNAMED as usize].load(Ordering::Acquire);
        (known & UNDONE == 0 && !flags.contains(flags_in(known))).then_some(Database {
            dbi: UNNAMED,
            serial: known >> FLAG_BITS,
        })
    }

    pub(super) fn any_named(&self) -> bool {
        let named = &self.slots[UNNAMED as usize + 1..];
        named.iter().any(|slot| slot.load(Ordering::Acquire) != 0)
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

    pub(super) fn register(
        &self,
        txn: *mut ffi::MDB_txn,
        dbi: ffi::MDB_dbi,
        flags: DatabaseFlags,
    ) -> Database {
        let before = self.slots[dbi as usize].load(Ordering::Acquire);
        let mut serial = before >> FLAG_BITS;
        if serial == 0 {
            serial = next_serial();
            self.size_note(dbi).forget();
            self.add_provisional(txn, Database { dbi, serial });
        } else if dbi == UNNAMED && flags != flags_in(before) {
            self.add_provisional(txn, Database { dbi, serial });
        }
        self.set(dbi, serial, flags);
        Database { dbi, serial }
    }

    fn set(&self, dbi: ffi::MDB_dbi, serial: u64, flags: DatabaseFlags) {
        let slot = serial << FLAG_BITS | u64::from(flags.bits());
        self.slots[dbi as usize].store(slot, Ordering::Release);
    }
}

impl Shared {
    /// Takes note of flags that another process gave the unnamed database, or that an abort took
    /// from it. The engine would keep the comparators that suited the old ones.
    ///
    /// # Safety
    /// `txn` is a live transaction of this environment.
    #[inline]
    pub(crate) unsafe fn follow_unnamed_flags(&self, txn: *mut ffi::MDB_txn) {
        let mut flags = 0;
        // SAFETY: the caller's promise.
        unsafe { ffi::mdb_dbi_flags(txn, UNNAMED, &mut flags) };
        let flags = DatabaseFlags::from_bits_truncate(flags);
        let slot = &self.handles.slots[UNNAMED as usize];
        let is_stale = || {
            let known = slot.load(Ordering::Acquire);
            known & UNDONE != 0 || !flags_in(known).contains(flags)
        };
        if !is_stale() {
            return;
        }
        let _following = lock(&self.handles.following);
        // SAFETY: as above. Opening the unnamed database only selects its comparators.
        if is_stale() && unsafe { ffi::mdb_dbi_open(txn, ptr::null(), 0, &mut 0) } == 0 {
            let serial = slot.load(Ordering::Acquire) >> FLAG_BITS;
            self.handles.set(UNNAMED, serial, flags);
        }
    }
}
