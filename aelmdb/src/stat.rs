//! Figures about databases and environments.

use crate::ffi;

/// The shape of a database's tree.
#[derive(Clone, Copy, Debug)]
pub struct Stat(pub(crate) ffi::MDB_stat);

impl Stat {
    pub(crate) const ZERO: Stat = Stat(ffi::MDB_stat {
        ms_psize: 0,
        ms_depth: 0,
        ms_branch_pages: 0,
        ms_leaf_pages: 0,
        ms_overflow_pages: 0,
        ms_entries: 0,
    });

    /// Bytes in a page.
    pub fn page_size(&self) -> u32 {
        self.0.ms_psize
    }

    /// Levels in the tree; 0 if it is empty.
    pub fn depth(&self) -> u32 {
        self.0.ms_depth
    }

    /// Pages above the leaves.
    pub fn branch_pages(&self) -> usize {
        self.0.ms_branch_pages
    }

    /// Pages that hold records.
    pub fn leaf_pages(&self) -> usize {
        self.0.ms_leaf_pages
    }

    /// Pages that hold values too large for a leaf.
    pub fn overflow_pages(&self) -> usize {
        self.0.ms_overflow_pages
    }

    /// Records, counting each duplicate.
    pub fn entries(&self) -> usize {
        self.0.ms_entries
    }
}

/// The state of an environment.
#[derive(Clone, Copy, Debug)]
pub struct Info {
    map_size: usize,
    last_pgno: usize,
    last_txnid: usize,
    max_readers: u32,
    num_readers: u32,
}

impl Info {
    pub(crate) fn new(raw: &ffi::MDB_envinfo) -> Info {
        Info {
            map_size: raw.me_mapsize,
            last_pgno: raw.me_last_pgno,
            last_txnid: raw.me_last_txnid,
            max_readers: raw.me_maxreaders,
            num_readers: raw.me_numreaders,
        }
    }

    /// Bytes in the map, which is the most that the data can take.
    pub fn map_size(&self) -> usize {
        self.map_size
    }

    /// The number of the last page in use.
    pub fn last_pgno(&self) -> usize {
        self.last_pgno
    }

    /// The number of the last commit.
    pub fn last_txnid(&self) -> usize {
        self.last_txnid
    }

    /// Reader slots in the lock file.
    pub fn max_readers(&self) -> u32 {
        self.max_readers
    }

    /// The most reader slots that have been in use at once.
    pub fn num_readers(&self) -> u32 {
        self.num_readers
    }
}
