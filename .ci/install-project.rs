//! The new project of `.ci/install`: it reconciles two databases in the directory that it is given.

use std::error::Error;
use std::path::PathBuf;

use aelmdb::{Environment, Transaction};
use aelmdb_negentropy::{AelmdbStorage, Initiator, Options, Record, Responder, create_database};

fn main() -> Result<(), Box<dyn Error>> {
    let dir = PathBuf::from(std::env::args_os().nth(1).ok_or("no directory given")?);
    let env = Environment::new().set_max_dbs(2).open(&dir)?;
    let a = create_database(&env, Some("a"))?;
    let b = create_database(&env, Some("b"))?;

    let mut txn = env.begin_rw_txn()?;
    for n in 0..200 {
        a.insert(&mut txn, Record::new(n.into(), [n; 32])?.key(), "")?;
        b.insert(
            &mut txn,
            Record::new((n + 1).into(), [n + 1; 32])?.key(),
            "",
        )?;
    }
    txn.commit()?;

    let txn = env.begin_ro_txn()?;
    let (a, b) = (AelmdbStorage::new(&txn, a)?, AelmdbStorage::new(&txn, b)?);
    let mut initiator = Initiator::new(Options::default())?;
    let mut responder = Responder::new(Options::default())?;
    let mut next = Some(initiator.initiate(&a)?);
    while let Some(query) = next {
        next = initiator.reconcile(&a, &responder.respond(&b, &query)?)?;
    }
    assert_eq!(initiator.differences().have(), [Record::new(0, [0; 32])?]);
    assert_eq!(initiator.differences().need_ids(), [[200; 32]]);
    println!("The libraries work.");
    Ok(())
}
