//! The engine's digests of records.

use std::hash::{BuildHasher, DefaultHasher, Hash, Hasher, RandomState};
use std::ops::Range;

use aelmdb::rsos::StoredSchema;
use aelmdb::{Database, Pivot, RwTransaction, Transaction};

use crate::Result;
use crate::index::{Cut, Point};

#[derive(Clone, Copy)]
pub(crate) struct Secret([u8; 16]);

impl Secret {
    pub(crate) fn of(_: &impl Transaction) -> aelmdb::Result<Option<Secret>> {
        Ok(None)
    }
    pub(crate) fn random() -> aelmdb::Result<Secret> {
        Ok(Secret(
            u128::from(RandomState::new().hash_one(0)).to_le_bytes(),
        ))
    }
    pub(crate) fn from_bytes(bytes: [u8; 16]) -> Secret {
        Secret(bytes)
    }
    pub(crate) fn to_bytes(self) -> [u8; 16] {
        self.0
    }
    pub(crate) fn digest(&self, key: &[u8], value: &[u8]) -> u128 {
        let mut hasher = DefaultHasher::new();
        (self.0, key, value).hash(&mut hasher);
        let low = hasher.finish();
        hasher.write_u8(0);
        u128::from(hasher.finish()) << 64 | u128::from(low)
    }
}

pub(crate) fn has_digests(_: &StoredSchema) -> bool {
    false
}
pub(crate) fn schema_to_bits(_: Option<StoredSchema>) -> u32 {
    0
}
pub(crate) fn schema_from_bits(bits: u32) -> Option<Option<StoredSchema>> {
    (bits == 0).then_some(None)
}
pub(crate) fn set_schema(
    _: &mut RwTransaction<'_>,
    _: Database,
    _: Option<StoredSchema>,
) -> Result<()> {
    Ok(())
}
pub(crate) fn adopt(
    _: &mut RwTransaction<'_>,
    _: Secret,
    _: impl Iterator<Item = Database>,
) -> Result<()> {
    Ok(())
}

pub(crate) struct Tracked<'txn>(std::convert::Infallible, std::marker::PhantomData<&'txn ()>);

impl<'txn> Tracked<'txn> {
    pub(crate) fn new(_: &'txn impl Transaction, _: Database) -> Result<Tracked<'txn>> {
        Err(aelmdb::Error::Incompatible.into())
    }
    pub(crate) fn total(&self) -> Result<Point> {
        match self.0 {}
    }
    pub(crate) fn before(&self, _: impl Pivot) -> Result<Point> {
        match self.0 {}
    }
    pub(crate) fn sum_of_key(&self, _: &[u8]) -> Result<u128> {
        match self.0 {}
    }
    pub(crate) fn page_cuts(&self, _: Range<u64>, _: u64, _: usize) -> Result<Vec<Cut<'txn>>> {
        match self.0 {}
    }
}
