//! What the writer does before any record: it takes away all that would stand in the source's way.

use aelmdb::DatabaseFlags;
use aelmdb::rsos::Secret;

use super::sink::Pair;
use super::writer::{DIRTY_LIMIT, Writer};
use crate::catalogue::{self, Entry};
use crate::reader::Reader;
use crate::snapshot::Table;
use crate::{Error, Result, listing};

/// How many keys are collected before they are deleted.
const KEYS_AT_ONCE: usize = 512;

impl Writer<'_, '_> {
    /// `tables` are all our databases, and `pairs` those that are mirrored. If the file has rotted,
    /// those lose their aggregates, which are computed afresh when each is left.
    pub(super) fn make_way(
        &mut self,
        tables: &[Table],
        pairs: &[Pair<'_>],
        secret: Secret,
        has_rotted: bool,
    ) -> Result<()> {
        if !catalogue::contains(pairs, &None) {
            let added = pairs.iter().filter(|pair| pair.old.is_none());
            let names = Vec::from_iter(added.filter_map(|pair| pair.name.as_deref()));
            listing::check_free(self.txn, &tables[0], &names)?;
        }
        let mut named_left = tables.len() - 1;
        for pair in pairs {
            if let (Some(_), Some(old), false) = (pair.name, pair.old, pair.survives()) {
                self.opener.drop_db(self.txn, old.handle)?;
                named_left -= 1;
            }
        }
        let is_named = |pair: &Pair<'_>| pair.name.is_some() && pair.new.is_some();
        self.has_named = named_left > 0 || pairs.iter().any(is_named);
        let needs_secret = pairs
            .iter()
            .any(|pair| pair.new.is_some_and(Entry::has_digests))
            && Secret::of(self.txn)? != Some(secret);
        for pair in pairs
            .iter()
            .filter(|pair| pair.name.is_none() || pair.survives())
        {
            let (Some(old), Some(new)) = (pair.old, pair.new) else {
                continue;
            };
            if !pair.is_comparable() && old.entry.records > 0 {
                match (pair.name, named_left) {
                    (None, 1..) => self.clear_own_records(old)?,
                    _ => self.txn.clear_db(old.handle)?,
                }
            }
            // The old schema might refuse new records, and the new one old records.
            if old.entry.schema != new.schema || (needs_secret && new.has_digests()) || has_rotted {
                old.handle.set_schema(self.txn, None)?;
            }
            if old.entry.flags != new.flags {
                self.add_unnamed_flags(old.entry.flags, new.flags)?;
            }
        }
        if needs_secret {
            self.install(secret, tables, pairs)?;
        }
        Ok(())
    }

    /// A file has one secret, so tracked databases that are not mirrored are hashed again.
    fn install(&mut self, secret: Secret, tables: &[Table], pairs: &[Pair<'_>]) -> Result<()> {
        let is_other = |table: &&Table| {
            table.entry.has_digests() && !catalogue::contains(pairs, &table.entry.name)
        };
        for table in tables.iter().filter(is_other) {
            table.handle.set_schema(self.txn, None)?;
        }
        secret.install(self.txn)?;
        for table in tables.iter().filter(is_other) {
            table.handle.set_schema(self.txn, table.entry.schema)?;
        }
        Ok(())
    }

    /// Empties the unnamed database of all but the descriptions of the named ones.
    fn clear_own_records(&mut self, table: &Table) -> Result<()> {
        loop {
            let mut keys = Vec::new();
            let mut reader = Reader::new(self.txn, table)?;
            while keys.len() < KEYS_AT_ONCE
                && let Some((key, _)) = reader.next()?
            {
                keys.push(key.to_vec());
            }
            if keys.is_empty() {
                return Ok(());
            }
            for key in keys {
                self.txn.del(table.handle, &key, None)?;
            }
            self.txn.spill(DIRTY_LIMIT)?;
        }
    }

    fn add_unnamed_flags(&mut self, old: DatabaseFlags, new: DatabaseFlags) -> Result<()> {
        if new.contains(old) {
            match self.opener.create_db(self.txn, None, new) {
                Err(aelmdb::Error::Incompatible) => {}
                result => return Ok(result.map(drop)?),
            }
        }
        Err(Error::Unsupported(format!(
            "the unnamed database has the flags {old:?} in the destination and {new:?} in the \
             source, and LMDB can't change them there: mirror into a new environment"
        )))
    }
}
