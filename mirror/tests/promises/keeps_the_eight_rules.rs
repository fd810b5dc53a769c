//! The eight rules of mirroring, with a test for each.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use aelmdb::rsos::{Entries, Keys, Schema, Secret};
use aelmdb::{EnvironmentFlags, Transaction, WriteFlags};
use aelmdb_mirror::{Error, Request, Role, Snapshot};
use aelmdb_sys::MDB_val;
use heed::types::Bytes;

use crate::support::wire::{self, ACCEPTOR};
use crate::support::{Site, bytes, converse, counts, key, mirror, open, pull, try_mirror};

fn open_with_stock_lmdb(dir: &tempfile::TempDir) -> heed::Result<heed::Env> {
    // SAFETY: nothing else has the environment open.
    unsafe {
        heed::EnvOpenOptions::new()
            .max_dbs(1)
            .map_size(1 << 24)
            .open(dir.path())
    }
}

fn close(site: Site) -> tempfile::TempDir {
    site.dir
}

#[test]
fn rule_1_any_lmdb_file_works_as_it_is() {
    let dir = tempfile::tempdir().unwrap();
    let stock = open_with_stock_lmdb(&dir).unwrap();
    let mut txn = stock.write_txn().unwrap();
    let db = stock
        .create_database::<Bytes, Bytes>(&mut txn, Some("data"))
        .unwrap();
    (0..10_000).for_each(|n| db.put(&mut txn, &key(n), &[1; 100]).unwrap());
    txn.commit().unwrap();
    stock.prepare_for_closing().wait();

    let env = open(dir.path(), EnvironmentFlags::READ_ONLY);
    let (source, destination) = (Site { env, dir }, Site::new());
    let file = source.file();
    assert_eq!(counts(&mirror(&source, &destination)), [10_000, 0, 0, 1]);
    destination.put("data", [(key(5), vec![2])]);
    let summary = mirror(&source, &destination);
    assert!(
        summary.changed == 1 && bytes(&summary) < 1500,
        "{summary:?}"
    );
    assert!(source.file() == file);

    let dir = close(destination);
    let stock = open_with_stock_lmdb(&dir).unwrap();
    let txn = stock.read_txn().unwrap();
    let db = stock
        .open_database::<Bytes, Bytes>(&txn, Some("data"))
        .unwrap()
        .unwrap();
    assert_eq!(db.get(&txn, &key(5)).unwrap(), Some(&[1; 100][..]));
}

/// Damages a value behind the engine's back. A side that scanned would find it.
fn damage(site: Site, value: &[u8]) -> Site {
    let (mut file, dir) = (site.file(), close(site));
    let at = file
        .windows(value.len())
        .position(|bytes| bytes == value)
        .unwrap();
    file[at] ^= 1;
    std::fs::write(dir.path().join("data.mdb"), file).unwrap();
    let env = open(dir.path(), EnvironmentFlags::empty());
    Site { env, dir }
}

#[test]
fn rule_2_with_digests_only_what_differs_is_read() {
    let (source, destination) = (Site::filled(10_000), Site::new());
    let (first, last) = (vec![0], vec![0xff; 17]);
    source.put("data", [(first, b"far from the change".into())]);
    let db = source.db("data");
    source
        .env
        .with_rw_txn(|txn| db.convert(txn, Schema::<(Entries, Keys)>::new()))
        .unwrap();
    source.track("data");
    mirror(&source, &destination);
    let secret = |site: &Site| {
        Secret::of(&site.env.begin_ro_txn().unwrap())
            .unwrap()
            .unwrap()
    };
    assert_eq!(secret(&destination), secret(&source));

    let source = damage(source, b"far from the change");
    let destination = damage(destination, b"from the change");
    source.put("data", [(last, Vec::new())]);
    {
        let [old, new] = [&destination, &source].map(|site| Snapshot::of(&site.env).unwrap());
        assert_eq!(old.diff(&new, &[]).unwrap().count(), 1);
    }
    let summary = try_mirror(&source, &destination, pull()).1.unwrap();
    assert_eq!(counts(&summary), [1, 0, 0, 0]);
    assert!(bytes(&summary) < 2000 && summary.rounds <= 4, "{summary:?}");
}

#[test]
fn rule_3_readers_see_whole_snapshots() {
    let (source, destination) = (Site::new(), Site::new());
    let names = ["left", "right"];
    let dbs = names.map(|name| source.db(name));
    source.track("left");
    // Each commit gives all records of both databases its own number.
    let commit = |number: u32| {
        let written = source.env.with_rw_txn(|txn| {
            let mut places = dbs
                .iter()
                .flat_map(|&db| (0..300).map(move |n| (db, key(n))));
            places.try_for_each(|(db, key)| {
                txn.put(db, &key, &number.to_le_bytes(), WriteFlags::empty())
            })
        });
        written.unwrap();
    };
    commit(0);
    mirror(&source, &destination);
    let copies = names.map(|name| destination.db(name));
    let read = || {
        let txn = destination.env.begin_ro_txn().unwrap();
        let records = copies.iter().flat_map(|db| db.range(&txn, ..).unwrap());
        let values: Vec<_> = records.map(|record| record.unwrap().1).collect();
        assert_eq!(values, [values[0]; 600]);
    };

    let (next, done) = (std::sync::Mutex::new(1..), AtomicBool::new(false));
    let commit_next = || commit(next.lock().unwrap().next().unwrap());
    // Meanwhile another thread writes to the source and reads the destination.
    let (sent, received) = converse(
        pull(),
        |end| {
            (0..5).try_for_each(|_| {
                commit_next();
                end.send(&source.env).map(drop)
            })
        },
        |end| {
            thread::scope(|scope| {
                scope.spawn(|| {
                    while !done.load(Relaxed) {
                        commit_next();
                        read();
                    }
                });
                let changed = (0..5).map(|_| end.receive(&destination.env).map(|run| run.changed));
                let changed = changed.collect::<Result<Vec<_>, _>>();
                done.store(true, Relaxed);
                changed
            })
        },
    );
    assert_eq!(received.unwrap(), [600; 5]);
    sent.unwrap();
    read();
}

#[test]
fn rule_4_nothing_wrong_is_committed() {
    for is_tracked in [false, true] {
        let (source, destination) = (Site::filled(200), Site::new());
        if is_tracked {
            source.track("data");
        }
        mirror(&source, &destination);
        source.put("data", [(key(1), b"the true value".into())]);
        let [mut messages, _] = wire::record(&source, &destination);
        let edits = messages.last_mut().unwrap();
        let at = edits.windows(4).position(|bytes| bytes == b"true").unwrap();
        edits[at..][..4].copy_from_slice(b"fake");

        // The destination finds the totals wrong and asks again, but the recording has ended.
        let commit = destination.last_commit();
        let outcome = wire::replay(&wire::stream(ACCEPTOR, &messages), &destination);
        assert!(matches!(outcome, Err(Error::Closed)), "{outcome:?}");
        assert_eq!(destination.last_commit(), commit);
    }

    // One record, whose digest is not the sum that was announced, sent again at the retry.
    let catalogue = [
        vec![cfg!(target_endian = "big") as u8],
        vec![7; 16],
        vec![1, 0, 0, 0, 0, 0, 1],
    ];
    let record = b"\x00\x01k\x01v".to_vec();
    let messages = [catalogue.concat(), vec![0; 16], record.clone(), record];
    let destination = Site::new();
    let outcome = wire::replay(&wire::stream(ACCEPTOR, &messages), &destination);
    assert!(matches!(outcome, Err(Error::Mismatch(_))), "{outcome:?}");
    assert_eq!(destination.last_commit(), 0);
}

#[test]
fn rule_5_swapped_ends_destroy_nothing() {
    let (original, empty) = (Site::filled(10), Site::new());
    let contents = original.contents();
    for role in [Role::Source, Role::Destination] {
        let (sent, received) = try_mirror(&empty, &original, Request::new(role));
        assert!(matches!(received, Err(Error::NotEmpty)));
        assert!(matches!(sent, Err(Error::Peer(reason)) if reason.contains("holds data")));
        assert_eq!(original.contents(), contents);
    }

    try_mirror(&original, &empty, Request::new(Role::Source))
        .1
        .unwrap();
    original.put("data", [(key(0), Vec::new())]);
    let (_, received) = converse(
        Request::new(Role::Source),
        |end| end.send(&original.env),
        |end| {
            end.allow_overwrite();
            end.receive(&empty.env)
        },
    );
    assert_eq!(received.unwrap().changed, 1);
}

/// Sorts by bytes, but for "m5", which comes last of all.
unsafe extern "C" fn own_order(a: *const MDB_val, b: *const MDB_val) -> c_int {
    let [a, b] = [a, b].map(|key| {
        // SAFETY: the engine passes two keys.
        let key =
            unsafe { std::slice::from_raw_parts((*key).mv_data.cast::<u8>(), (*key).mv_size) };
        (key == b"m5", key)
    });
    a.cmp(&b) as c_int
}

#[test]
fn rule_6_a_comparator_of_the_application_needs_no_flag() {
    for (is_tracked, is_first_copy) in [(false, false), (false, true), (true, false), (true, true)]
    {
        let (source, destination) = (Site::new(), Site::new());
        let db = source.db("data");
        let txn = source.env.begin_rw_txn().unwrap();
        // SAFETY: the transaction is live, and the database is empty.
        unsafe { aelmdb_sys::mdb_set_compare(txn.txn(), db.dbi(), Some(own_order)) };
        txn.commit().unwrap();
        source.put(
            "data",
            (0..2000).map(|n| (format!("z{n}").into(), vec![0; 100])),
        );
        if is_tracked {
            source.track("data");
        }
        if !is_first_copy {
            mirror(&source, &destination);
        }
        // It is the only record that is sent, and the flags would put it first.
        source.put("data", [(b"m5".into(), Vec::new())]);
        let source = source.reopen(EnvironmentFlags::READ_ONLY);

        let added = if is_first_copy { 2001 } else { 1 };
        {
            let [old, new] = [&destination, &source].map(|site| Snapshot::of(&site.env).unwrap());
            let differences = old.diff(&new, &[]).unwrap().map(Result::unwrap);
            assert_eq!(differences.count(), added + usize::from(is_first_copy));
        }
        let summary = try_mirror(&source, &destination, pull()).1.unwrap();
        assert_eq!(counts(&summary)[..3], [added as u64, 0, 0]);
        assert!(destination.contents() == source.contents());
    }
}

#[test]
fn rule_7_writers_need_know_nothing_of_digests() {
    for flags in [EnvironmentFlags::empty(), EnvironmentFlags::WRITE_MAP] {
        let (source, destination) = (Site::filled(500).reopen(flags), Site::new().reopen(flags));
        source.track("data");
        mirror(&source, &destination);
        let db = source.db("data");
        let written = source.env.with_rw_txn(|txn| {
            for (n, size) in [(1, 100), (2, 50_000), (1000, 0)] {
                txn.reserve(db, &key(n), size, WriteFlags::empty())?
                    .fill(0xaa);
            }
            txn.del(db, &key(3), None)
        });
        written.unwrap();
        assert_eq!(counts(&mirror(&source, &destination)), [1, 1, 2, 0]);
    }
}

/// The higher version of the two meta pages.
fn format(site: &Site) -> u32 {
    let (file, page_size) = (site.file(), site.env.stat().unwrap().page_size() as usize);
    let version = |page: usize| {
        let at = page * page_size + size_of::<usize>() + 12;
        u32::from_ne_bytes(*file[at..].first_chunk().unwrap())
    };
    version(0).max(version(1))
}

#[test]
fn rule_8_a_mirror_has_the_format_of_its_source() {
    let (source, destination) = (Site::filled(100), Site::new());
    let db = source.db("data");
    let format_of_mirror =
        |change: &dyn Fn(&mut aelmdb::RwTransaction<'_>) -> aelmdb::Result<()>| {
            source.env.with_rw_txn(change).unwrap();
            mirror(&source, &destination);
            format(&destination)
        };
    assert_eq!(format_of_mirror(&|_| Ok(())), 1);
    assert_eq!(
        format_of_mirror(&|txn| db.convert(txn, Schema::<Entries>::new()).map(drop)),
        0x4145_0001
    );
    assert_eq!(
        format_of_mirror(&|txn| db.track(txn).map(drop)),
        0x4145_0002
    );
    assert_eq!(format_of_mirror(&|txn| db.untrack(txn)), 0x4145_0001);
    assert_eq!(format_of_mirror(&|txn| db.convert_to_plain(txn)), 1);
    assert_eq!(
        format_of_mirror(&|txn| db.track(txn).map(drop)),
        0x4145_0002
    );
    let refusal = open_with_stock_lmdb(&close(destination)).err();
    assert!(matches!(
        refusal,
        Some(heed::Error::Mdb(heed::MdbError::VersionMismatch))
    ));
}
