//! The order of an unnamed database that lists named ones. The destination writes that one by key,
//! so under an application's comparator the copy would hide its databases.

use aelmdb::cursor_op::{MDB_NEXT, MDB_PREV, MDB_SET};
use aelmdb::{Cursor, Transaction};

use crate::error::describe;
use crate::snapshot::Table;
use crate::{Error, Result, Snapshot};

/// Fails as a search for a name would, unless each lies between its neighbours in the order of the
/// flags. The order of the other records is checked as they are compared.
pub(crate) fn check_order(snapshot: &Snapshot<'_>) -> Result<()> {
    let unnamed = &snapshot.tables[0];
    let (cursor, order) = (
        snapshot.txn.open_ro_cursor(unnamed.handle)?,
        unnamed.entry.order(),
    );
    for name in &unnamed.hidden_keys {
        for (step, is_later) in [(MDB_PREV, false), (MDB_NEXT, true)] {
            cursor.get(Some(name), None, MDB_SET)?;
            let neighbour = match cursor.get(None, None, step) {
                Err(aelmdb::Error::NotFound) => continue,
                record => record?.0.unwrap_or_default(),
            };
            if order.compare((neighbour, &[]), (name, &[])).is_gt() != is_later {
                return Err(aelmdb::Error::NotFound.into());
            }
        }
    }
    Ok(())
}

/// Fails if a record has one of the sorted `names`. Under a comparator, a search could miss it.
pub(crate) fn check_free(txn: &impl Transaction, unnamed: &Table, names: &[&[u8]]) -> Result<()> {
    if names.is_empty() || unnamed.entry.records == 0 {
        return Ok(());
    }
    for record in unnamed.handle.range(txn, ..)? {
        let key = record?.0;
        if names.binary_search(&key).is_ok() {
            return Err(Error::Unsupported(format!(
                "{} can't be written to the destination: it conflicts with a record of that name",
                describe(Some(key))
            )));
        }
    }
    Ok(())
}

/// Says why a database that an undamaged file lists was not found.
pub(crate) fn explain(error: Error) -> Error {
    match error {
        Error::Database(aelmdb::Error::NotFound) => Error::Unsupported(
            "the unnamed database lists named ones and is not in the order of its flags, which is \
             not supported"
                .into(),
        ),
        error => error,
    }
}
