//! All databases of an environment, as one commit left them.

use std::fmt;

use aelmdb::cursor_op::MDB_FIRST;
use aelmdb::integrity::KeyOrder;
use aelmdb::{Cursor, Database, DatabaseFlags, Environment, RoTransaction, Transaction};

use crate::catalogue::Entry;
use crate::error::describe;
use crate::health::{Health, may_be_damage};
use crate::sums::Sums;
use crate::{Error, Name, Result, Scan};

/// A database that this end can read.
#[derive(Clone)]
pub(crate) struct Table {
    pub(crate) entry: Entry,
    pub(crate) handle: Database,
    /// Sorted keys that are no records: in the unnamed database, the names of the others.
    pub(crate) hidden_keys: Vec<Vec<u8>>,
    /// Whether its stored digests may stand for its records.
    pub(crate) is_trusted: bool,
}

impl Table {
    pub(crate) fn new(
        txn: &impl Transaction,
        name: Name,
        handle: Database,
        hidden_keys: Vec<Vec<u8>>,
    ) -> Result<Table> {
        let flags = txn.db_flags(handle)?;
        let has_integers = [
            flags.contains(DatabaseFlags::INTEGER_KEY),
            flags.contains(DatabaseFlags::INTEGER_DUP | DatabaseFlags::DUP_SORT),
        ];
        let mut integer_sizes = [0; 2];
        if has_integers.contains(&true)
            && check_readable(txn, handle, None).is_ok()
            && let Some((key, value)) = handle.range(txn, ..)?.next().transpose()?
        {
            let sizes = [key.len(), value.len()];
            integer_sizes = [0, 1].map(|i| if has_integers[i] { sizes[i] } else { 0 });
        }
        let entry = Entry {
            name,
            flags,
            schema: handle.schema(txn)?,
            integer_sizes,
            records: txn
                .stat(handle)?
                .entries()
                .saturating_sub(hidden_keys.len()) as u64,
            is_reordered: false,
        };
        Ok(Table {
            entry,
            handle,
            hidden_keys,
            is_trusted: true,
        })
    }

    /// Why stored digests could not be used to compare it with `other`.
    pub(crate) fn reason_to_scan(&self, other: &Entry) -> Scan {
        match (
            self.is_trusted,
            self.entry.has_digests() && other.has_digests(),
        ) {
            (false, _) => Scan::Distrusted,
            (true, false) => Scan::Untracked,
            (true, true) => Scan::OtherSecret,
        }
    }
}

impl AsRef<Entry> for Table {
    fn as_ref(&self) -> &Entry {
        &self.entry
    }
}

/// A read transaction together with every database that it sees.
///
/// ```
/// # use aelmdb::{DatabaseFlags, Environment, WriteFlags};
/// use aelmdb_mirror::{Change, Snapshot};
///
/// # let dirs = [tempfile::tempdir()?, tempfile::tempdir()?];
/// # let open = |i: usize| Environment::new().set_max_dbs(8).open(dirs[i].path());
/// # let (backup, live) = (open(0)?, open(1)?);
/// let users = live.create_db(Some("users"), DatabaseFlags::empty())?;
/// live.with_rw_txn(|txn| txn.put(users, &"ada", &"admin", WriteFlags::empty()))?;
///
/// let (old, new) = (Snapshot::of(&backup)?, Snapshot::of(&live)?);
/// let differences = old.diff(&new, &[])?.collect::<Result<Vec<_>, _>>()?;
/// assert_eq!(differences[0].change, Change::DatabaseAdded);
/// assert_eq!(differences[1].database, Some(&b"users"[..]));
/// assert_eq!(differences[1].change, Change::Added { key: b"ada", value: b"admin" });
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Snapshot<'env> {
    pub(crate) txn: RoTransaction<'env>,
    /// The unnamed database, then the others in the order of their names.
    pub(crate) tables: Vec<Table>,
}

impl<'env> Snapshot<'env> {
    /// Takes a snapshot of the last commit. The environment must have
    /// [room](aelmdb::EnvironmentBuilder::set_max_dbs) for all its named databases.
    pub fn of(env: &'env Environment) -> Result<Snapshot<'env>> {
        Snapshot::begun_by(env, true, || env.begin_whole_ro_txn())
    }

    /// As [`of`](Self::of), for a run that hashes the unnamed database anyway. The sums then tell
    /// where the named ones are, which spares reading its records in every run.
    pub(crate) fn summed(env: &'env Environment, sums: &mut Sums) -> Result<Snapshot<'env>> {
        // No handle can be closed under a snapshot that is held.
        Snapshot::begun_by(env, sums.held.is_none(), || {
            env.begin_listed_ro_txn(|txn| sums.named_dbs(txn))
        })
    }

    fn begun_by(
        env: &'env Environment,
        may_close: bool,
        mut begin: impl FnMut() -> aelmdb::Result<(
            RoTransaction<'env>,
            Database,
            Vec<(Vec<u8>, Database)>,
        )>,
    ) -> Result<Snapshot<'env>> {
        let (txn, unnamed, mut named) = match begin() {
            // The handles of databases that have been dropped may be taking up the room.
            Err(aelmdb::Error::DbsFull) if may_close && env.close_stale_dbs()? => begin()?,
            Err(aelmdb::Error::Incompatible) => {
                let unnamed = env.open_db(None)?;
                check_readable(&env.begin_ro_txn()?, unnamed, None)?;
                return Err(aelmdb::Error::Incompatible.into());
            }
            result => result?,
        };
        named.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        let names = named.iter().map(|(name, _)| name.clone()).collect();
        let mut tables = vec![Table::new(&txn, None, unnamed, names)?];
        for (name, handle) in named {
            tables.push(Table::new(&txn, Some(name), handle, Vec::new())?);
        }
        Ok(Snapshot { txn, tables })
    }

    /// As [`of`](Self::of). With `verify` it checks the file's structure first, and no stored
    /// digest will be trusted.
    pub(crate) fn to_compare(env: &'env Environment, verify: bool) -> Result<Snapshot<'env>> {
        if !verify {
            return Snapshot::of(env);
        }
        Health::of_structure(env, KeyOrder::Any)?.ensure_undamaged()?;
        Ok(Snapshot::of(env)?.distrusted())
    }

    pub(crate) fn distrusted(mut self) -> Self {
        for table in &mut self.tables {
            table.is_trusted = false;
        }
        self
    }

    /// Passes on what came of reading the snapshot, unless its pages may have been reused.
    pub(crate) fn vouch_for<T>(&self, outcome: Result<T>) -> Result<T> {
        match (outcome, self.txn.ensure_intact()) {
            (Err(error), _) if !may_be_damage(&error) => Err(error),
            (_, Err(error)) => Err(error.into()),
            (outcome, Ok(())) => outcome,
        }
    }

    pub(crate) fn commit(&self) -> usize {
        self.txn.commit_id()
    }
}

/// Refuses a database that LMDB has filled under `DUP_FIXED` alone, since it kept no record.
pub(crate) fn check_readable(
    txn: &impl Transaction,
    handle: Database,
    name: Option<&[u8]>,
) -> Result<()> {
    let both = DatabaseFlags::DUP_FIXED | DatabaseFlags::DUP_SORT;
    if txn.db_flags(handle)? & both == DatabaseFlags::DUP_FIXED
        && txn.open_ro_cursor(handle)?.get(None, None, MDB_FIRST)
            == Err(aelmdb::Error::Incompatible)
    {
        return Err(Error::Unsupported(format!(
            "{} has MDB_DUPFIXED without MDB_DUPSORT, so LMDB kept none of its records",
            describe(name)
        )));
    }
    Ok(())
}

/// The `tables` of an earlier snapshot as `txn` sees them, or `None` if a database has been
/// created or dropped since.
pub(crate) fn refresh(txn: &RoTransaction<'_>, tables: Vec<Table>) -> Result<Option<Vec<Table>>> {
    txn.ignore_comparators()?;
    if count_named(txn, tables[0].handle)? != tables.len() - 1 {
        return Ok(None);
    }
    let again = |old: Table| {
        let new = Table::new(txn, old.entry.name, old.handle, old.hidden_keys)?;
        Ok(Table {
            is_trusted: old.is_trusted,
            ..new
        })
    };
    match tables.into_iter().map(again).collect() {
        Err(Error::Database(aelmdb::Error::BadDbi)) => Ok(None),
        tables => tables.map(Some),
    }
}

fn count_named(txn: &RoTransaction<'_>, unnamed: Database) -> Result<usize> {
    let (mut cursor, mut count) = (txn.open_ro_cursor(unnamed)?, 0);
    while cursor.seek_next_db()? {
        count += 1;
    }
    Ok(count)
}

impl fmt::Debug for Snapshot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").finish_non_exhaustive()
    }
}
