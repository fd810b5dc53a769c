//! One session carries a run for each commit, and rests in between.

use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use aelmdb::{DatabaseFlags, Environment, Transaction, WriteFlags};
use aelmdb_mirror::{Error, Request, Role, Session};

use crate::support::wire::{self, ACCEPTOR, HEARTBEAT};
use crate::support::{MAX_DBS, Site, converse, key, mirror, pull};

const LONG: Duration = Duration::from_secs(600);

#[test]
fn through_more_databases_than_it_has_slots_for() {
    let (source, destination) = (Site::new(), Site::new());
    let days = 3 * MAX_DBS;
    let (sent, received) = converse(
        Request::new(Role::Source),
        |end| {
            for day in 0..days {
                let yesterday = source.env.open_named_dbs()?;
                source.env.close_stale_dbs()?;
                source.env.with_whole_rw_txn(|txn, opener| {
                    yesterday
                        .iter()
                        .try_for_each(|&(_, db)| opener.drop_db(txn, db))?;
                    let name = day.to_string();
                    let db =
                        opener.create_db(txn, Some(name.as_bytes()), DatabaseFlags::empty())?;
                    txn.put(db, &"key", &name, WriteFlags::empty())
                })?;
                assert!(end.await_commit(&source.env, LONG)?);
                end.send(&source.env)?;
                assert!(!end.await_commit(&source.env, Duration::ZERO)?);
            }
            Ok(())
        },
        |end| {
            for _ in 0..days {
                assert_eq!(end.receive(&destination.env)?.added, 1);
            }
            Ok(end.receive(&destination.env))
        },
    );
    assert!(matches!(received.unwrap(), Err(Error::Closed)));
    sent.unwrap();
    assert_eq!(destination.contents(), source.contents());
}

#[test]
fn beside_a_reader_of_a_database_that_is_replaced() {
    let (source, destination) = (Site::filled(50), Site::new());
    mirror(&source, &destination);
    let (old, copy) = (source.db("data"), destination.db("data"));
    let replaced = source.env.with_whole_rw_txn(|txn, opener| {
        opener.drop_db(txn, old)?;
        opener.create_db(txn, Some(b"data"), DatabaseFlags::INTEGER_KEY)
    });
    replaced.unwrap();

    let txn = destination.env.begin_ro_txn().unwrap();
    thread::scope(|scope| {
        scope
            .spawn(|| mirror(&source, &destination))
            .join()
            .unwrap()
    });
    assert_eq!(txn.get(copy, &key(7)).unwrap(), [7; 100]);
}

#[test]
fn holding_no_snapshot_or_lock_while_it_rests() {
    let (source, destination) = (Site::filled(10), Site::new());
    let (sent, received) = converse(
        pull(),
        |end| {
            end.send(&source.env)?;
            assert!(!end.await_commit(&source.env, Duration::from_millis(50))?);
            // Both fail while this process has any transaction.
            source.env.set_map_size(1 << 22)?;
            Ok(destination.env.set_map_size(1 << 22)?)
        },
        |end| {
            end.receive(&destination.env)
                .and_then(|_| end.receive(&destination.env))
        },
    );
    sent.unwrap();
    assert!(matches!(received, Err(Error::Closed)));
}

/// A durable commit shows in the environment's `info` before any reader can see it.
#[test]
fn missing_no_commit_that_is_being_flushed() {
    let (dir, destination) = (tempfile::tempdir().unwrap(), Site::new());
    let source = Environment::new().open(dir.path()).unwrap();
    let (original, copy) = (
        source.open_db(None).unwrap(),
        destination.env.open_db(None).unwrap(),
    );
    let (sent, _) = converse(
        pull(),
        |end| {
            for n in 0..20 {
                let put = || {
                    source.with_rw_txn(|txn| txn.put(original, &"key", &[n], WriteFlags::empty()))
                };
                thread::scope(|scope| {
                    let writer = scope.spawn(put);
                    loop {
                        let was_finished = writer.is_finished();
                        if end.await_commit(&source, Duration::ZERO)? {
                            end.send(&source)?;
                        } else if was_finished {
                            return Ok::<_, Error>(());
                        }
                    }
                })?;
                assert_eq!(destination.env.begin_ro_txn()?.get(copy, &"key")?, [n]);
            }
            Ok(())
        },
        |end| (0..).try_for_each(|_| end.receive(&destination.env).map(drop)),
    );
    sent.unwrap();
}

#[test]
fn into_an_environment_that_is_chosen_when_the_snapshot_comes() {
    let (source, is_offered) = (Site::filled(10), AtomicBool::new(false));
    let (sent, received) = converse(
        pull(),
        |end| {
            end.send(&source.env)?;
            // Long enough for a heartbeat.
            assert!(!end.await_commit(&source.env, Duration::from_millis(500))?);
            is_offered.store(true, Relaxed);
            end.send(&source.env)
        },
        |end| {
            end.receive(&Site::new().env)?;
            end.await_snapshot()?;
            assert!(is_offered.load(Relaxed));
            end.await_snapshot()?;
            assert_eq!(end.receive(&Site::new().env)?.added, 10);
            Ok(end.await_snapshot())
        },
    );
    sent.unwrap();
    assert!(matches!(received.unwrap(), Err(Error::Closed)));
}

#[test]
fn until_the_destination_goes() {
    let (source, destination) = (Site::filled(10), Site::new());
    let (rested, received) = converse(
        pull(),
        |end| {
            end.send(&source.env)
                .and_then(|_| end.await_commit(&source.env, LONG))
        },
        |end| end.receive(&destination.env),
    );
    received.unwrap();
    assert!(matches!(rested, Err(Error::Closed)), "{rested:?}");
}

#[test]
fn with_heartbeats_while_it_waits_for_the_write_lock() {
    let (source, destination) = (Site::filled(10), Site::new());
    mirror(&source, &destination);
    let [messages, _] = wire::record(&source, &destination);
    let stream = wire::stream(ACCEPTOR, &messages);
    let (mut heard, output) = io::pipe().unwrap();
    let (started, has_started) = mpsc::channel();

    let writer = destination.env.begin_rw_txn().unwrap();
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut session = Session::start(&stream[..], output, pull()).unwrap();
            started.send(()).unwrap();
            session.receive(&destination.env).unwrap();
        });
        has_started.recv().unwrap();
        let request = wire::stream(wire::OFFER, &[vec![8, 0]]);
        let expected = [request, wire::frame(HEARTBEAT, &[])].concat();
        let mut said = vec![0; expected.len()];
        heard.read_exact(&mut said).unwrap();
        writer.abort();
        assert_eq!(said, expected);
    });
}
