//! Options of environments, databases and writes.

use std::ffi::c_uint;

use bitflags::bitflags;

use crate::ffi;

bitflags! {
    /// How an environment is opened.
    #[derive(Default)]
    pub struct EnvironmentFlags: c_uint {
        /// Map the file at the same address every time. Experimental in LMDB.
        const FIXED_MAP = ffi::MDB_FIXEDMAP;
        /// The path names the data file, not a directory. The lock file is that path plus `-lock`.
        const NO_SUB_DIR = ffi::MDB_NOSUBDIR;
        /// Write through the map. It rules out nested transactions, and hash sums of values.
        const WRITE_MAP = ffi::MDB_WRITEMAP;
        /// Allow no write transaction. The lock file is still written where that is possible.
        const READ_ONLY = ffi::MDB_RDONLY;
        /// Flush once per commit, not twice. A system crash may undo the last commit.
        const NO_META_SYNC = ffi::MDB_NOMETASYNC;
        /// Leave flushing to [`sync`](crate::Environment::sync). A system crash may undo commits
        /// and, if the file system reorders writes, damage the file.
        const NO_SYNC = ffi::MDB_NOSYNC;
        /// With `WRITE_MAP`, don't wait for flushes. The risks are those of `NO_SYNC`.
        const MAP_ASYNC = ffi::MDB_MAPASYNC;
        /// Give each read transaction its own reader slot, so that a thread can have several and
        /// an [`OwnedRoTransaction`](crate::OwnedRoTransaction) can move between threads.
        const NO_TLS = ffi::MDB_NOTLS;
        /// Use no lock file. The caller must keep every reader and other process out while a write
        /// transaction runs: if it fails to, memory is corrupted.
        const NO_LOCK = ffi::MDB_NOLOCK;
        /// Turn off read-ahead, which helps random reads of data larger than memory.
        const NO_READAHEAD = ffi::MDB_NORDAHEAD;
        /// Don't clear the unused parts of pages, so leftovers of the heap may reach the file.
        const NO_MEM_INIT = ffi::MDB_NOMEMINIT;
        /// Verify all aggregates of a database after each write to it. Slow; for tests.
        const AGG_CHECK = ffi::MDB_AGG_CHECK;
        /// Check each page as it is reached. One that is damaged, or that a writer without a lock
        /// has reused, then fails its transaction and does not crash the process. It does not cover
        /// backups, nor writers under `WRITE_MAP`. See [`integrity`](crate::integrity).
        const UNTRUSTED = ffi::MDB_UNTRUSTED;
    }
}

bitflags! {
    /// How a database orders and stores its records. Fixed when it is created.
    #[derive(Default)]
    pub struct DatabaseFlags: c_uint {
        /// Compare keys from their last byte to their first.
        const REVERSE_KEY = ffi::MDB_REVERSEKEY;
        /// Let a key have many values, kept in order. Each is limited in size as a key is.
        const DUP_SORT = ffi::MDB_DUPSORT;
        /// Keys are all `u32` or all `usize`, in native byte order, and compare as numbers.
        /// A key of another size is [`BadValSize`](crate::Error::BadValSize).
        const INTEGER_KEY = ffi::MDB_INTEGERKEY;
        /// With `DUP_SORT`: values all have one size, and are packed.
        const DUP_FIXED = ffi::MDB_DUPFIXED;
        /// With `DUP_SORT`: as `INTEGER_KEY`, for values.
        const INTEGER_DUP = ffi::MDB_INTEGERDUP;
        /// With `DUP_SORT`: as `REVERSE_KEY`, for values.
        const REVERSE_DUP = ffi::MDB_REVERSEDUP;
    }
}

bitflags! {
    /// How a record is written.
    #[derive(Default)]
    pub struct WriteFlags: c_uint {
        /// Fail with [`KeyExist`](crate::Error::KeyExist) if the key is there.
        const NO_OVERWRITE = ffi::MDB_NOOVERWRITE;
        /// With `DUP_SORT`: fail with [`KeyExist`](crate::Error::KeyExist) if the key has this
        /// value. In [`RwCursor::del`](crate::RwCursor::del): delete all values of the key.
        const NO_DUP_DATA = ffi::MDB_NODUPDATA;
        /// Replace the record under the cursor. The key must be that record's.
        const CURRENT = ffi::MDB_CURRENT;
        /// Add the record at the end without a search, or fail with
        /// [`KeyExist`](crate::Error::KeyExist) if its key does not belong there.
        const APPEND = ffi::MDB_APPEND;
        /// As `APPEND`, among the values of a key.
        const APPEND_DUP = ffi::MDB_APPENDDUP;
    }
}
