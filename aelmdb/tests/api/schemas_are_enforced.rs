use aelmdb::rsos::{CheckError, Entries, HashSlice, HashSum, KeyRef, Keys, Point, Schema, Sum};
use aelmdb::{DatabaseFlags, EnvironmentFlags, Error, Result, Transaction};

use crate::support::{PLAIN, PUT, Scratch, contents, open};

const SUMMED: Schema<(Entries, HashSum)> = Schema::new().hashing(HashSlice::Value(-1));

#[test]
fn opening_needs_every_component_and_the_same_slice() -> Result<()> {
    let env = Scratch::new();
    let name = Some("summed");
    let db = env.create_agg_db(name, PLAIN, SUMMED)?;
    assert_eq!(env.create_agg_db(name, PLAIN, SUMMED)?, db);
    assert_eq!(
        env.open_agg_db(name, Schema::<Entries>::new())?.database(),
        *db
    );
    let stored = db.schema(&env.begin_ro_txn()?)?.unwrap();
    assert!(stored.has_entries() && !stored.has_keys());
    assert_eq!(stored.hash_slice(), Some(HashSlice::Value(-1)));

    let plain = env.filled(PLAIN, &[]);
    assert_eq!(plain.schema(&env.begin_ro_txn()?)?, None);
    let errors = [
        env.open_agg_db(name, Schema::<Keys>::new()).err(),
        env.open_agg_db(name, SUMMED.hashing(HashSlice::Key(-1)))
            .err(),
        env.create_agg_db(name, PLAIN, SUMMED.hashing(HashSlice::Value(0)))
            .err(),
        env.create_agg_db(Some("db"), PLAIN, SUMMED).err(),
        env.create_agg_db(None, PLAIN, SUMMED).err(),
        env.begin_ro_txn()?
            .open_ro_cursor(plain)?
            .seek_rank(0)
            .err(),
    ];
    assert_eq!(errors, [Some(Error::Incompatible); 6]);
    Ok(())
}

#[test]
fn a_refused_schema_creates_nothing() {
    let env = Scratch::new();
    let from_key = SUMMED.hashing(HashSlice::Key(0));
    let refused = env.create_agg_db(Some("db"), DatabaseFlags::DUP_SORT, from_key);
    assert_eq!(refused, Err(Error::Incompatible));
    assert_eq!(env.open_db(Some("db")), Err(Error::NotFound));
}

#[test]
fn a_typed_handle_follows_the_snapshot() -> Result<()> {
    let env = Scratch::new();
    let plain = env.filled(PLAIN, &[("k", &"x".repeat(32))]);
    let mut txn = env.begin_rw_txn()?;
    let db = plain.convert(&mut txn, SUMMED)?;
    assert_eq!(
        db.view(&txn)?.aggregate(..)?.sum(),
        Sum::from_bytes([b'x'; 32])
    );
    txn.abort();
    assert_eq!(
        db.view(&env.begin_ro_txn()?).unwrap_err(),
        Error::Incompatible
    );

    let mut txn = env.begin_rw_txn()?;
    plain.convert(&mut txn, SUMMED)?;
    plain.convert(&mut txn, Schema::<Entries>::new())?;
    assert_eq!(db.view(&txn).unwrap_err(), Error::Incompatible);
    Ok(())
}

#[test]
fn a_record_that_cannot_be_summed_is_refused_and_nothing_is_lost() -> Result<()> {
    let env = Scratch::new();
    let plain = env.filled(PLAIN, &[("k", "short")]);
    let db = env.create_agg_db(Some("summed"), PLAIN, SUMMED)?;
    let mut txn = env.begin_rw_txn()?;
    assert_eq!(plain.convert(&mut txn, SUMMED), Err(Error::BadValSize));
    assert_eq!(db.insert(&mut txn, "k", "short"), Err(Error::BadValSize));
    assert_eq!(txn.reserve(*db, b"k", 32, PUT), Err(Error::Incompatible));
    assert_eq!(contents(&txn, plain), "k=short");
    txn.commit()
}

#[test]
fn a_walk_checks_its_buffers_and_keys() -> Result<()> {
    let env = Scratch::new();
    let db = env.create_agg_db(Some("ints"), DatabaseFlags::INTEGER_KEY, SUMMED)?;
    let dups = env.create_agg_db(Some("dups"), DatabaseFlags::DUP_SORT, SUMMED)?;
    let mut txn = env.begin_rw_txn()?;
    for n in 0..1000u32 {
        db.insert(&mut txn, n.to_ne_bytes(), [0; 32])?;
    }
    assert_eq!(dups.view(&txn)?.walk().unwrap_err(), Error::Incompatible);

    let mut walk = db.view(&txn)?.walk()?;
    let mut point = [Point::START];
    walk.rank(&[KeyRef::new(&777u32.to_ne_bytes())], &mut point)?;
    assert_eq!(point[0].rank, 777);
    assert_eq!(
        walk.rank(&[KeyRef::new(b"odd")], &mut point),
        Err(Error::BadValSize)
    );
    assert_eq!(walk.select(&[1001], &mut point), Err(Error::NotFound));
    assert_eq!(
        walk.keys(999, &mut [KeyRef::EMPTY; 2]),
        Err(Error::NotFound)
    );
    let unequal = [
        walk.rank(&[], &mut point),
        walk.select(&[1, 2], &mut point),
        walk.select_with_neighbours(&[1], &mut point, &mut []),
    ];
    assert_eq!(unequal, [Err(Error::Other(libc::EINVAL)); 3]);
    Ok(())
}

#[test]
fn the_check_names_a_page_and_conversion_repairs_it() -> Result<()> {
    let Scratch { env, dir } = Scratch::new();
    let db = env.create_agg_db(None, PLAIN, SUMMED)?;
    let value = |n| if n == 500 { [0xa5; 32] } else { [0; 32] };
    env.with_rw_txn(|txn| {
        (0..3000u32).try_for_each(|n| txn.put(*db, &n.to_be_bytes(), &value(n), PUT))
    })?;
    let page_size = env.stat()?.page_size() as usize;
    drop(env);

    // The pattern is in one leaf, after its key, and in the root as that leaf's sum.
    let path = dir.path().join("data.mdb");
    let mut bytes = std::fs::read(&path).unwrap();
    let is_sum =
        |at: &usize| bytes[*at..][..32] == [0xa5; 32] && bytes[at - 4..*at] != 500u32.to_be_bytes();
    let sum = (4..bytes.len() - 32).find(is_sum).unwrap();
    bytes[sum] ^= 1;
    std::fs::write(&path, bytes).unwrap();

    let env = open(dir.path(), EnvironmentFlags::empty(), 1 << 24)?;
    let db = env.open_db(None)?;
    let mut txn = env.begin_rw_txn()?;
    let error = db.check_aggregates(&txn).unwrap_err();
    assert!(
        matches!(error, CheckError::Page { page, .. } if page == (sum / page_size) as u64),
        "{error}"
    );
    assert!(
        error
            .to_string()
            .starts_with(&format!("page {} ", sum / page_size))
    );
    db.convert(&mut txn, SUMMED)?;
    assert_eq!(db.check_aggregates(&txn), Ok(()));
    Ok(())
}

#[test]
fn ensuring_a_schema_converts_once_and_keeps_other_components() -> Result<()> {
    let env = Scratch::with(EnvironmentFlags::empty(), 1 << 20);
    let plain = env.filled(PLAIN, &[("k", &"v".repeat(40))]);
    // No page is free for the conversion.
    env.set_map_size(1)?;
    let summed = Schema::<HashSum>::new().hashing(HashSlice::Value(3));
    env.ensure_agg_db(Some("db"), PLAIN, summed)?;
    let counted = env.ensure_agg_db(Some("db"), PLAIN, Schema::<Entries>::new())?;
    assert_eq!(counted.view(&env.begin_ro_txn()?)?.count(..)?, 1);

    // With this thread writing, any call that needed to write would fail.
    let txn = env.begin_rw_txn()?;
    assert_eq!(*env.ensure_agg_db(Some("db"), PLAIN, summed)?, plain);
    drop(txn);

    let resummed = summed.hashing(HashSlice::Value(-1));
    env.ensure_agg_db(Some("db"), PLAIN, resummed)?;
    counted.view(&env.begin_ro_txn()?)?;
    env.ensure_agg_db(Some("new"), PLAIN, summed)?;

    let unsuitable = summed.hashing(HashSlice::Key(0));
    let refused = env.ensure_agg_db(Some("unmade"), DatabaseFlags::DUP_SORT, unsuitable);
    assert_eq!(refused, Err(Error::Incompatible));
    assert_eq!(env.open_db(Some("unmade")), Err(Error::NotFound));
    Ok(())
}

#[test]
fn a_thread_that_is_reading_can_ensure_a_schema() -> Result<()> {
    let env = Scratch::new();
    env.filled(PLAIN, &[("k", "v")]);
    let reader = env.begin_ro_txn()?;
    let ensure = || env.ensure_agg_db(Some("db"), PLAIN, Schema::<Entries>::new());
    let (db, converted_in) = (ensure()?, env.info()?.last_txnid());
    assert_eq!((ensure()?, env.info()?.last_txnid()), (db, converted_in));
    drop(reader);
    assert_eq!(db.view(&env.begin_ro_txn()?)?.len()?, 1);
    Ok(())
}
