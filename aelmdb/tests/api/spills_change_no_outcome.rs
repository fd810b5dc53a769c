use std::collections::BTreeMap;

use aelmdb::rsos::{AggDatabase, Entries, Schema};
use aelmdb::{Result, RwTransaction, Transaction};
use fastrand::Rng;

use crate::support::{PLAIN, PUT, Scratch, owned, seeds};

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

fn write_at_random(
    txn: &mut RwTransaction,
    db: AggDatabase<Entries>,
    model: &mut Model,
    rng: &mut Rng,
) -> Result<()> {
    for _ in 0..400 {
        let key = rng.u16(..600).to_be_bytes().repeat(40);
        match rng.u8(..20) {
            0 => txn.spill(0)?,
            1..8 => assert_eq!(db.delete(txn, &key)?, model.remove(&key).is_some()),
            size => {
                let value = vec![rng.u8(..); rng.usize(..if size == 8 { 40_000 } else { 300 })];
                txn.put(*db, &key, &value, PUT)?;
                model.insert(key, value);
            }
        }
    }
    Ok(())
}

#[test]
fn whether_transactions_and_their_children_commit_or_abort() -> Result<()> {
    for seed in seeds(4) {
        let (env, rng) = (Scratch::new(), &mut Rng::with_seed(seed));
        let db = env.create_agg_db(Some("db"), PLAIN, Schema::<Entries>::new())?;
        let mut committed = Model::new();
        for round in 0..8 {
            let (mut txn, mut model) = (env.begin_rw_txn()?, committed.clone());
            write_at_random(&mut txn, db, &mut model, rng)?;
            let (mut child, mut childs_model) = (txn.begin_nested_txn()?, model.clone());
            write_at_random(&mut child, db, &mut childs_model, rng)?;
            if round % 2 == 0 {
                child.commit()?;
                model = childs_model;
            } else {
                child.abort();
            }
            write_at_random(&mut txn, db, &mut model, rng)?;
            txn.spill(0)?;
            if round % 3 < 2 {
                txn.commit()?;
                committed = model;
            } else {
                txn.abort();
            }

            let txn = env.begin_ro_txn()?;
            let stored = db.range(&txn, ..)?.map(|record| record.map(owned));
            assert!(stored.collect::<Result<Model>>()? == committed);
            db.check_aggregates(&txn).unwrap();
        }
    }
    Ok(())
}

#[test]
#[cfg(unix)]
fn pages_reach_the_file_only_beyond_the_limit() -> Result<()> {
    let env = Scratch::new();
    let db = env.filled(PLAIN, &[]);
    let file = env.dir.path().join("data.mdb");
    let mut txn = env.begin_rw_txn()?;
    txn.put(db, &"large", &vec![1; 3 << 20], PUT)?;
    txn.spill(4 << 20)?;
    assert!(file.metadata().unwrap().len() < 1 << 20);
    txn.spill(2 << 20)?;
    assert!(file.metadata().unwrap().len() > 3 << 20);
    Ok(())
}
