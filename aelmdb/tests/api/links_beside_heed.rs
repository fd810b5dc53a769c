use aelmdb::rsos::{Entries, Schema};
use aelmdb::{Result, Transaction};
use heed::types::Str;

use crate::support::{PLAIN, Scratch};

fn open_with_heed(path: &std::path::Path) -> heed::Result<heed::Env> {
    // SAFETY: nothing else has the directory open.
    unsafe { heed::EnvOpenOptions::new().open(path) }
}

#[test]
fn each_crate_runs_on_its_own_engine() -> Result<()> {
    let ours = Scratch::new();
    let counted = ours.create_agg_db(None, PLAIN, Schema::<Entries>::new())?;
    let dir = tempfile::tempdir().unwrap();
    let theirs = open_with_heed(dir.path()).unwrap();

    let (mut our_txn, mut their_txn) = (ours.begin_rw_txn()?, theirs.write_txn().unwrap());
    let plain: heed::Database<Str, Str> = theirs.create_database(&mut their_txn, None).unwrap();
    for key in ["a", "b", "c"] {
        counted.insert(&mut our_txn, key, "ours")?;
        plain.put(&mut their_txn, key, "theirs").unwrap();
    }
    assert_eq!(counted.view(&our_txn)?.rank("c")?, 2);
    assert_eq!(plain.get(&their_txn, "b").unwrap(), Some("theirs"));
    our_txn.commit()?;
    their_txn.commit().unwrap();

    // If heed's calls reached our engine, it would accept the aggregates.
    let Scratch { env, dir } = ours;
    drop(env);
    let refusal = open_with_heed(dir.path()).unwrap_err();
    assert!(matches!(
        refusal,
        heed::Error::Mdb(heed::MdbError::VersionMismatch)
    ));
    Ok(())
}
