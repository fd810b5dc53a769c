//! With address space reserved, the map grows under running transactions.
#![cfg(unix)]

use aelmdb::{EnvironmentFlags, Error, Result, Transaction};

use crate::processes::OtherProcess;
use crate::support::{PUT, options};

const MIB: usize = 1 << 20;
const NONE: EnvironmentFlags = EnvironmentFlags::empty();

#[test]
fn only_the_calls_that_promise_growth_pass_the_size() -> Result<()> {
    let dir = tempfile::tempdir().unwrap();
    let env = options(NONE, MIB).set_reserve(4 * MIB).open(dir.path())?;
    let db = env.open_db(None)?;
    assert_eq!(
        env.begin_rw_txn()?.put(db, b"k", &vec![0; MIB], PUT),
        Err(Error::MapFull)
    );

    // The first fits the reserve, and the second makes the map move.
    for (size, expected_runs) in [(3 * MIB, 1), (2 * MIB, 2)] {
        let mut runs = 0;
        env.with_rw_txn(|txn| {
            runs += 1;
            let mut child = txn.begin_nested_txn()?;
            child.put(db, &size.to_be_bytes(), &vec![0; size], PUT)?;
            child.commit()
        })?;
        assert_eq!(runs, expected_runs);
    }
    assert_eq!(
        env.begin_rw_txn()?.put(db, b"k", &vec![0; 3 * MIB], PUT),
        Err(Error::MapFull)
    );
    Ok(())
}

#[test]
fn a_second_opening_grows_the_map_under_a_reader() -> Result<()> {
    let dir = tempfile::tempdir().unwrap();
    let first = options(NONE, MIB).set_reserve(4 * MIB).open(dir.path())?;
    let _reader = first.begin_ro_txn()?;
    options(NONE, 3 * MIB).open(dir.path())?;
    assert_eq!(first.info()?.map_size(), 3 * MIB);
    Ok(())
}

#[test]
fn a_smaller_write_map_does_not_cut_the_file_of_another_process() -> Result<()> {
    let dir = tempfile::tempdir().unwrap();
    let open = |path: &_, reserve| {
        options(EnvironmentFlags::WRITE_MAP, MIB)
            .set_reserve(reserve)
            .open(path)
    };
    let env = open(dir.path(), 64 * MIB)?;
    let db = env.open_db(None)?;
    env.with_rw_txn(|txn| {
        txn.put(db, b"k", &vec![7; 6 * MIB], PUT)?;
        OtherProcess::start(dir.path(), |path| {
            let other = open(path, 0)?;
            [2 * MIB, MIB, 0]
                .into_iter()
                .try_for_each(|size| other.set_map_size(size))
        })
        .finish();
        assert_eq!(
            dir.path().join("data.mdb").metadata().unwrap().len(),
            8 << 20
        );
        assert_eq!(txn.get(db, b"k")?.last(), Some(&7));
        Ok(())
    })
}
