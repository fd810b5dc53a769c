use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use aelmdb::{EnvironmentFlags, Error, Result, Stop, Transaction};

use crate::support::{PLAIN, Scratch, open};

#[test]
fn a_request_interrupts_what_is_watched_before_or_after_it_and_nothing_else() {
    let envs = [(); 3].map(|()| Scratch::new());
    let dbs = envs.each_ref().map(|env| env.filled(PLAIN, &[("k", "v")]));
    let read = |i: usize| envs[i].with_ro_txn(|txn| txn.get(dbs[i], b"k").map(drop));
    let stop = Stop::new();
    stop.watch(&Scratch::new());
    stop.watch(&envs[0]);
    assert_eq!((stop.is_requested(), read(0)), (false, Ok(())));

    stop.clone().request();
    stop.watch(&envs[1]);
    assert!(stop.is_requested());
    let stopped = Err(Error::INTERRUPTED);
    assert_eq!([0, 1, 2].map(read), [stopped, stopped, Ok(())]);
}

#[test]
fn a_sleep_lasts_its_time_unless_the_flag_is_set() -> Result<()> {
    let (flag, nap) = (Arc::new(AtomicBool::new(false)), Duration::from_millis(60));
    let (stop, start) = (Stop::from(Arc::clone(&flag)), Instant::now());
    stop.sleep(nap)?;
    assert!(start.elapsed() >= nap);

    let sleeper = thread::spawn(move || stop.sleep(Duration::MAX));
    flag.store(true, SeqCst);
    assert_eq!(sleeper.join().unwrap(), Err(Error::INTERRUPTED));
    Ok(())
}

#[test]
fn another_handle_is_spared_whether_it_comes_before_the_request_or_after() -> Result<()> {
    let job = Scratch::new();
    let db = job.filled(PLAIN, &[("k", "v")]);
    let read = |env: &aelmdb::Environment| env.with_ro_txn(|txn| txn.get(db, b"k").map(drop));
    let join = || open(job.dir.path(), EnvironmentFlags::empty(), 1 << 28);
    let stop = Stop::new();
    stop.watch(&job);
    let early = join()?;
    stop.request();
    assert_eq!(read(&early), Ok(()));

    drop(early);
    assert_eq!(read(&job), Err(Error::INTERRUPTED));
    assert_eq!(read(&join()?), Ok(()));
    assert_eq!(read(&job), Err(Error::INTERRUPTED));
    Ok(())
}

#[test]
fn a_request_interrupts_even_if_an_earlier_one_was_cleared() {
    let job = Scratch::new();
    let db = job.filled(PLAIN, &[("k", "v")]);
    for stop in [Stop::new(), Stop::new()] {
        job.set_interrupt(false);
        stop.watch(&job);
        stop.request();
        let read = job.with_ro_txn(|txn| txn.get(db, b"k").map(drop));
        assert_eq!(read, Err(Error::INTERRUPTED));
    }
}
