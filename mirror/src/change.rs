//! What a mirror did.

/// What one run of a mirror, or one comparison, found and cost.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// Records that only the source had.
    pub added: u64,
    /// Records that only the destination had.
    pub removed: u64,
    /// Keys that had another value in the source.
    pub changed: u64,
    /// Databases that only one side had, or that had other flags.
    pub databases: u64,
    /// Times that the destination waited for the source.
    pub rounds: u64,
    /// Bytes that this end wrote since the previous run ended.
    pub bytes_sent: u64,
    /// Bytes that this end read since the previous run ended.
    pub bytes_received: u64,
    /// Databases that had records, and that the run emptied or dropped. Like the fields below, it
    /// is known only at the destination.
    pub emptied: u64,
    /// Something else had written to the destination since the last run, and this one changed it.
    pub undid_writes: bool,
    /// The destination got its first record digests, so stock LMDB no longer opens it.
    pub brought_digests: bool,
    /// A database that was in the order of its flags no longer is. The application's own comparator
    /// can do that, and so can a key that has rotted in the source.
    pub left_order: bool,
    /// The destination was damaged or in another order than its source, and has been mended or filled afresh.
    pub repaired: bool,
    /// It was repaired by a new file. Programs that have the old one open must open it again.
    pub replaced_while_open: bool,
    /// The run's number in the destination's [history](crate::History), if it was added to one.
    /// The source knows it too.
    pub history_run: Option<u64>,
    /// That history did not end with what the destination held, or was broken or gone, so it got a
    /// full copy.
    pub closed_gap: bool,
    /// Why the source had to read a whole database, if it had to. In a diff that is the new side.
    pub source_scan: Option<Scan>,
    /// The same for the destination, or the old side. One of protocol version 1 does not tell its
    /// source.
    pub destination_scan: Option<Scan>,
}

/// Why the time of a run followed the size of a database, and not the differences.
///
/// Where databases have different reasons, the one that is listed last here is given.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Scan {
    /// The database is not [tracked](crate::Mirror::track) on both sides.
    Untracked = 1,
    /// The two files were tracked separately, so their digests have different secrets. A mirror
    /// takes over its source's.
    OtherSecret = 2,
    /// The run was to [verify](crate::Request::verify), or found that digests had rotted.
    Distrusted = 3,
    /// An [attached](crate::Request::attach) source has lost track of its writer, which takes no
    /// lock or has restarted.
    Overtaken = 4,
}

impl Scan {
    /// Nothing for a reason that a later version may add.
    pub(crate) fn from_number(number: u64) -> Option<Scan> {
        use Scan::{Distrusted, OtherSecret, Overtaken, Untracked};
        let mut all = [Untracked, OtherSecret, Distrusted, Overtaken].into_iter();
        all.find(|&scan| scan as u64 == number)
    }
}

impl Summary {
    /// Starts the counts of differences again, and keeps the costs.
    pub(crate) fn forget_differences(&mut self) {
        (self.added, self.removed, self.changed, self.databases) = (0, 0, 0, 0);
        (self.emptied, self.destination_scan) = (0, None);
        (self.left_order, self.history_run, self.closed_gap) = (false, None, false);
        (self.undid_writes, self.brought_digests, self.repaired) = (false, false, false);
    }

    pub(crate) fn has_differences(&self) -> bool {
        [self.added, self.removed, self.changed, self.databases] != [0; 4]
    }
}
