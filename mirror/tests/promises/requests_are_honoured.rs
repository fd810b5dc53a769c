//! Options, refusals, progress, and what large or lopsided differences cost.

use std::cell::RefCell;
use std::ops::Range;
use std::time::{Duration, Instant};
use std::{io, thread};

use aelmdb::{DatabaseFlags, Environment, EnvironmentFlags};
use aelmdb_mirror::{Change, Error, Session, Snapshot, diff};

use crate::support::wire::{self, ACCEPTOR};
use crate::support::{Site, bytes, converse, counts, key, mirror, pull, try_mirror};

#[test]
fn a_name_that_neither_side_has_is_refused() {
    let (source, destination) = (Site::filled(1), Site::new());
    let mut request = pull();
    request.databases = vec![Some(b"dada".into())];
    let error = try_mirror(&source, &destination, request.clone())
        .1
        .unwrap_err();
    assert_eq!(error.to_string(), "neither side has the database \"dada\"");
    let [old, new] = [&destination, &source].map(|site| Snapshot::of(&site.env).unwrap());
    assert_eq!(
        old.diff(&new, &request.databases).unwrap_err().to_string(),
        error.to_string()
    );

    request.databases = vec![Some(Vec::new())];
    assert!(matches!(
        Session::start(ACCEPTOR, io::sink(), request),
        Err(Error::Unsupported(_))
    ));
}

#[test]
fn a_narrowed_mirror_names_what_stands_in_its_way() {
    let (source, destination) = (Site::filled(1), Site::new());
    let unnamed = destination.env.open_db(None).unwrap();
    let put =
        |txn: &mut aelmdb::RwTransaction<'_>| txn.put(unnamed, &"data", &"", Default::default());
    destination.env.with_rw_txn(put).unwrap();
    let mut request = pull();
    request.databases = vec![Some(b"data".into())];
    let message = try_mirror(&source, &destination, request)
        .1
        .unwrap_err()
        .to_string();
    assert!(
        message.contains("the database \"data\" can't be written"),
        "{message}"
    );
}

#[test]
fn a_narrowed_mirror_gets_its_turn_beside_a_writer_of_other_databases() {
    let (source, destination) = (Site::filled(10), Site::new());
    let unnamed = destination.env.open_db(None).unwrap();
    let put = |numbers: Range<u32>| {
        let written = destination.env.with_rw_txn(|txn| {
            let mut keys = numbers.clone().map(u32::to_be_bytes);
            keys.try_for_each(|key| txn.put(unnamed, &key, &"", Default::default()))
        });
        written.unwrap();
    };
    // Listing the databases reads these, which leaves the writer time for a commit.
    put(0..300_000);
    let mut request = pull();
    request.databases = vec![Some(b"data".into())];

    let deadline = Instant::now() + Duration::from_secs(30);
    thread::scope(|scope| {
        let run = scope.spawn(|| try_mirror(&source, &destination, request).1);
        while !run.is_finished() {
            assert!(Instant::now() < deadline, "it waits for the writer to end");
            put(0..1);
            thread::sleep(Duration::from_micros(100));
        }
        assert_eq!(run.join().unwrap().unwrap().added, 10);
    });
}

#[test]
fn flags_that_the_unnamed_database_cannot_lose_are_refused() {
    let (source, destination) = (Site::filled(1), Site::new());
    destination
        .env
        .create_db(None, DatabaseFlags::REVERSE_KEY)
        .unwrap();
    let message = try_mirror(&source, &destination, pull())
        .1
        .unwrap_err()
        .to_string();
    assert!(
        message.contains("REVERSE_KEY") && message.contains("new environment"),
        "{message}"
    );
}

#[test]
fn each_end_keeps_to_its_role() {
    let site = Site::new();
    let (wrong_source, wrong_destination) = converse(
        pull(),
        |end| end.receive(&site.env),
        |end| end.send(&site.env),
    );
    assert!(matches!(wrong_source, Err(Error::Unsupported(_))));
    assert!(matches!(wrong_destination, Err(Error::Unsupported(_))));
}

#[test]
fn a_refusal_reaches_the_peer() {
    let mut said = Vec::new();
    let request = wire::stream(wire::STARTER, &[vec![0, 0]]);
    Session::accept(&request[..], &mut said)
        .unwrap()
        .refuse("no such file");
    let outcome = wire::replay(&said, &Site::new());
    assert!(matches!(outcome, Err(Error::Peer(reason)) if reason == "no such file"));
}

#[test]
fn progress_is_reported_on_the_way() {
    let (source, destination) = (Site::filled(3000), Site::new());
    let (from_source, to_destination) = io::pipe().unwrap();
    let (from_destination, to_source) = io::pipe().unwrap();
    let seen = RefCell::new(Vec::new());
    let (sent, received) = std::thread::scope(|scope| {
        let sent =
            scope.spawn(|| Session::accept(from_destination, to_destination)?.send(&source.env));
        let mut session = Session::start(from_source, to_source, pull()).unwrap();
        session.on_progress(|summary| seen.borrow_mut().push(summary.added));
        let received = session.receive(&destination.env).unwrap();
        (sent.join().unwrap().unwrap(), received)
    });
    let mut seen = seen.into_inner();
    seen.dedup();
    assert!(
        seen.is_sorted() && seen.len() > 4 && seen.ends_with(&[3000]),
        "{seen:?}"
    );
    assert_eq!(
        (sent.bytes_sent, sent.rounds),
        (received.bytes_received, received.rounds)
    );
}

#[test]
fn a_map_that_has_to_move_does_so_first_or_starts_the_run_again() {
    let (source, dir) = (Site::filled(20_000), tempfile::tempdir().unwrap());
    let mut builder = Environment::new();
    builder
        .set_max_dbs(1)
        .set_flags(EnvironmentFlags::NO_SYNC)
        .set_reserve(0);
    let env = builder.set_map_size(1 << 20).open(dir.path()).unwrap();
    let destination = Site { env, dir };
    let summary = mirror(&source, &destination);
    assert!(
        summary.added == 20_000 && summary.rounds == 2,
        "{summary:?}"
    );

    // Replacing every record takes more room than the source has.
    let source = Site::new();
    source.put("data", (0..20_000).map(|n| (key(n), vec![!n as u8; 101])));
    destination.env.set_map_size(1).unwrap();
    let summary = mirror(&source, &destination);
    let is_sent_again = summary.bytes_received > 20_000 * 117 * 5 / 4;
    assert!(summary.changed == 20_000 && is_sent_again, "{summary:?}");
}

#[test]
fn large_values_that_stay_are_not_sent() {
    for is_tracked in [false, true] {
        let (source, destination) = (Site::filled(1000), Site::new());
        source.put("data", (0..10).map(|n| (vec![n], vec![n; 100_000])));
        if is_tracked {
            source.track("data");
        }
        mirror(&source, &destination);
        source.put("data", [(vec![4], Vec::new())]);
        assert!(bytes(&mirror(&source, &destination)) < 2000);

        // Here the destination has far too many records in the range to list them.
        destination.put(
            "data",
            (0..5000).map(|n| ([vec![5], key(n)].concat(), Vec::new())),
        );
        let summary = mirror(&source, &destination);
        assert!(
            summary.removed == 5000 && bytes(&summary) < 110_000,
            "{summary:?}"
        );
    }
}

#[test]
fn long_keys_make_no_long_bounds() {
    let (source, destination) = (Site::new(), Site::new());
    source.put("data", (0..3000).map(|n| (key(n).repeat(20), Vec::new())));
    source.track("data");
    mirror(&source, &destination);
    source.put("data", [(key(1).repeat(20), vec![1])]);
    assert!(bytes(&mirror(&source, &destination)) < 1500);
}

#[test]
#[ignore = "long"]
fn more_differences_than_one_round_holds() {
    let (source, destination) = (Site::new(), Site::new());
    let all = |value| (0..600_000_u32).map(move |n| (n.to_be_bytes().to_vec(), vec![value]));
    source.put("data", all(1));
    destination.put("data", all(2));
    assert_eq!(counts(&mirror(&source, &destination)), [0, 0, 600_000, 0]);
}

#[test]
fn a_writer_can_compare_with_the_last_commit() {
    let site = Site::filled(3000);
    site.track("data");
    let db = site.db("data");
    let (before, mut txn) = (
        site.env.begin_ro_txn().unwrap(),
        site.env.begin_rw_txn().unwrap(),
    );
    txn.del(db, &key(9), None).unwrap();
    let changes: Vec<_> = diff(&before, db, &txn, db)
        .unwrap()
        .map(Result::unwrap)
        .collect();
    assert_eq!(
        changes,
        [Change::Removed {
            key: &key(9),
            value: &[9; 100]
        }]
    );
}
