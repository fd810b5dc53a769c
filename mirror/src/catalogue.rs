//! What is known about a database apart from its records, and how two lists of them pair up.

use std::collections::BTreeMap;

use aelmdb::DatabaseFlags;
use aelmdb::rsos::StoredSchema;

use crate::error::describe;
use crate::order::Order;
use crate::{Change, Error, Name, Result, Scan};

/// A database, as its own end describes it.
#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) name: Name,
    pub(crate) flags: DatabaseFlags,
    pub(crate) schema: Option<StoredSchema>,
    /// The size of its integer keys and of its integer values; 0 where it holds none.
    pub(crate) integer_sizes: [usize; 2],
    /// Not counting the records that describe named databases.
    pub(crate) records: u64,
    /// The destination has found that its own records lie in another order.
    pub(crate) is_reordered: bool,
}

impl Entry {
    pub(crate) fn order(&self) -> Order {
        Order::of(self.flags)
    }

    pub(crate) fn has_digests(&self) -> bool {
        self.schema.is_some_and(|schema| schema.has_digests())
    }

    pub(crate) fn describe(&self) -> String {
        describe(self.name.as_deref())
    }
}

impl AsRef<Entry> for Entry {
    fn as_ref(&self) -> &Entry {
        self
    }
}

/// The databases of one name on the old and the new side. At least one is there.
pub(crate) struct Pair<'a, Old, New> {
    pub(crate) name: &'a Name,
    pub(crate) old: Option<&'a Old>,
    pub(crate) new: Option<&'a New>,
}

impl<'a, Old: AsRef<Entry>, New: AsRef<Entry>> Pair<'a, Old, New> {
    fn entries(&self) -> Option<(&'a Entry, &'a Entry)> {
        Some((self.old?.as_ref(), self.new?.as_ref()))
    }

    /// Whether both sides have the database, with the same flags.
    pub(crate) fn survives(&self) -> bool {
        self.entries()
            .is_some_and(|(old, new)| old.flags == new.flags)
    }

    /// Whether both sides have records, in one order. If not, every record differs.
    pub(crate) fn is_comparable(&self) -> bool {
        self.entries().is_some_and(|(old, new)| {
            old.flags == new.flags
                && old.integer_sizes == new.integer_sizes
                && !new.is_reordered
                && old.records > 0
                && new.records > 0
        })
    }

    /// The old side, if it [is comparable](Self::is_comparable).
    pub(crate) fn comparable_old(&self) -> Option<&'a Old> {
        self.old.filter(|_| self.is_comparable())
    }

    /// The changes of the database itself, which come between its old and its new records.
    pub(crate) fn own_changes(&self) -> [Option<Change<'static>>; 2] {
        let is_replaced = !self.survives();
        [
            (is_replaced && self.old.is_some()).then_some(Change::DatabaseRemoved),
            (is_replaced && self.new.is_some()).then_some(Change::DatabaseAdded),
        ]
    }
}

pub(crate) fn is_wanted(name: &Name, wanted: &[Name]) -> bool {
    wanted.is_empty() || wanted.contains(name)
}

/// Pairs the wanted databases by name, the unnamed one first.
pub(crate) fn pair<'a, Old: AsRef<Entry>, New: AsRef<Entry>>(
    old: &'a [Old],
    new: &'a [New],
    wanted: &[Name],
) -> Vec<Pair<'a, Old, New>> {
    let mut sides = BTreeMap::<_, (_, _)>::new();
    for database in old {
        sides.entry(&database.as_ref().name).or_default().0 = Some(database);
    }
    for database in new {
        sides.entry(&database.as_ref().name).or_default().1 = Some(database);
    }
    let sides = sides
        .into_iter()
        .filter(|(name, _)| is_wanted(name, wanted));
    sides
        .map(|(name, (old, new))| Pair { name, old, new })
        .collect()
}

pub(crate) fn contains<Old, New>(pairs: &[Pair<'_, Old, New>], name: &Name) -> bool {
    pairs.binary_search_by_key(&name, |pair| pair.name).is_ok()
}

/// Refuses a name that neither side has, which is most likely mistyped.
pub(crate) fn check_found<Old, New>(pairs: &[Pair<'_, Old, New>], wanted: &[Name]) -> Result<()> {
    match wanted.iter().find(|name| !contains(pairs, name)) {
        Some(name) => Err(Error::Unsupported(format!(
            "neither side has {}",
            describe(name.as_deref())
        ))),
        None => Ok(()),
    }
}

/// Why a source with these databases has to scan. It always has its own secret.
/// `untracked` is the reason for a database without digests.
pub(crate) fn source_scan(
    entries: &[Entry],
    verify: bool,
    untracked: Option<Scan>,
) -> Option<Scan> {
    let mut filled = entries.iter().filter(|entry| entry.records > 0);
    match verify {
        true => filled.next().map(|_| Scan::Distrusted),
        false => untracked.filter(|_| filled.any(|entry| !entry.has_digests())),
    }
}
