//! A tracked database sums what the crate `siphasher` computes for each of its records.

use std::hash::Hasher;

use aelmdb::rsos::{Digests, Entries, HashSlice, HashSum, Keys, Schema, Secret, StoredSchema};
use aelmdb::{Cursor, DatabaseFlags, Error, Result, Transaction, WriteFlags};
use siphasher::sip128::{Hasher128, SipHasher13};

use crate::support::Scratch;

fn expected_digest(secret: Secret, key: &[u8], value: &[u8]) -> u128 {
    let mut hasher = SipHasher13::new_with_key(&secret.to_bytes());
    hasher.write(&(key.len() as u64).to_le_bytes());
    hasher.write(key);
    hasher.write(value);
    u128::from_le_bytes(hasher.finish128().as_bytes())
}

fn random_bytes(rng: &mut fastrand::Rng, size: usize) -> Vec<u8> {
    (0..size).map(|_| rng.u8(..)).collect()
}

#[test]
fn for_every_alignment_of_key_and_value() -> Result<()> {
    let (secret, mut rng) = (Secret::random()?, fastrand::Rng::with_seed(1));
    for key_size in 0..26 {
        for value_size in (0..26).chain([255, 256, 70_000]) {
            let key = random_bytes(&mut rng, key_size);
            let value = random_bytes(&mut rng, value_size);
            let expected = expected_digest(secret, &key, &value);
            assert_eq!(secret.digest(&key, &value), expected);
        }
    }
    Ok(())
}

#[test]
fn in_every_kind_of_database_filled_before_and_after_tracking() -> Result<()> {
    let dups = DatabaseFlags::DUP_SORT;
    for (flags, keys, sizes) in [
        (DatabaseFlags::empty(), 600, &[0, 3, 100, 40_000][..]),
        (dups, 40, &[1, 9, 400]),
        (dups | DatabaseFlags::DUP_FIXED, 3, &[13]),
    ] {
        let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(2));
        let db = scratch.filled(flags, &[]);
        scratch.env.with_rw_txn(|txn| {
            for turn in 0..2000 {
                let key = (rng.u32(..keys) * rng.u32(..2)).to_string();
                let size = sizes[rng.usize(..sizes.len())];
                txn.put(db, &key, &random_bytes(&mut rng, size), WriteFlags::empty())?;
                if turn == 1000 {
                    db.track(txn)?;
                }
            }
            Ok::<_, Error>(())
        })?;

        let txn = scratch.env.begin_ro_txn()?;
        let secret = Secret::of(&txn)?.expect("tracking makes a secret");
        let mut expected = 0u128;
        for record in txn.open_ro_cursor(db)?.iter_from("2") {
            let (key, value) = record?;
            expected = expected.wrapping_add(expected_digest(secret, key, value));
        }
        let view = db.with_schema(&txn, Schema::<Digests>::new())?.view(&txn)?;
        assert_eq!(view.aggregate("2"..)?.sum().digests(), expected);
    }
    Ok(())
}

#[test]
fn a_secret_changes_only_while_nothing_is_tracked() -> Result<()> {
    let scratch = Scratch::new();
    let db = scratch.filled(DatabaseFlags::empty(), &[("key", "value")]);
    let (first, second) = (Secret::random()?, Secret::random()?);
    let mut txn = scratch.env.begin_rw_txn()?;
    assert_eq!(Secret::of(&txn)?, None);
    for secret in [first, second] {
        db.untrack(&mut txn)?;
        secret.install(&mut txn)?;
        let sum = db.track(&mut txn)?.view(&txn)?.aggregate(..)?.sum();
        assert_eq!(sum.digests(), expected_digest(secret, b"key", b"value"));
    }
    assert_eq!(first.install(&mut txn), Err(Error::Incompatible));
    assert_eq!(format!("{first:?}"), "Secret(..)");
    Ok(())
}

#[test]
fn a_schema_travels_as_a_number() -> Result<()> {
    let scratch = Scratch::new();
    let db = scratch.filled(DatabaseFlags::empty(), &[]);
    let mut txn = scratch.env.begin_rw_txn()?;
    let counted = Schema::<(Entries, Keys)>::new();
    let sliced = Schema::<HashSum>::new().hashing(HashSlice::Key(-3));

    db.convert(&mut txn, sliced)?;
    assert_eq!(db.track(&mut txn), Err(Error::Incompatible));
    assert_eq!(
        db.schema(&txn)?.map(StoredSchema::to_bits),
        Some(0x0600_fffd)
    );
    db.convert(&mut txn, counted)?;
    let before = db.schema(&txn)?;
    db.track(&mut txn)?;
    let tracked = db.schema(&txn)?.expect("it has digests");
    assert!(tracked.provides(counted) && !tracked.provides(Schema::<HashSum>::new()));

    db.set_schema(&mut txn, None)?;
    db.set_schema(&mut txn, StoredSchema::from_bits(tracked.to_bits()))?;
    db.untrack(&mut txn)?;
    assert_eq!(db.schema(&txn)?, before);

    // The numbers that stand for a schema are those that the engine takes.
    let schemas = (0..=0xffff).filter_map(|flags| StoredSchema::from_bits(flags << 16));
    assert_eq!(schemas.clone().count(), 7 + 4 + 4);
    for schema in schemas {
        db.set_schema(&mut txn, Some(schema))?;
        assert_eq!(db.schema(&txn)?, Some(schema));
    }
    assert_eq!(StoredSchema::from_bits(tracked.to_bits() | 1), None);
    Ok(())
}
