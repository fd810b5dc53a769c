//! A peer that is dead, silent, garbled, lying or another program leaves the destination as it was.

use std::io::{self, ErrorKind};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use aelmdb::{DatabaseFlags, WriteFlags};
use aelmdb_mirror::{Error, Request, Role, Session};

use crate::support::application::{Application, Rule};
use crate::support::wire::{self, ACCEPTOR, ACCEPTOR_2, FAILURE, LAST, OFFER, STARTER, numbers};
use crate::support::{Site, key, mirror, pull, try_mirror};

const OUR_BYTE_ORDER: u64 = cfg!(target_endian = "big") as u64;

/// A source, and a mirror from which it differs in a way that takes every kind of message.
fn sites() -> (Site, Site) {
    let (source, destination) = (Site::filled(150), Site::new());
    source
        .env
        .create_db(Some("tags"), DatabaseFlags::DUP_SORT)
        .unwrap();
    source.put("tags", (0..100).map(|n| (vec![n / 60], vec![n])));
    source.track("data");
    mirror(&source, &destination);
    source.put("data", [(key(3), vec![1]), (key(999), vec![2])]);
    source.put("tags", [(vec![1], vec![200])]);
    destination.put("data", [(key(998), vec![3])]);
    (source, destination)
}

fn refusal(stream: &[u8]) -> String {
    let destination = Site::new();
    let error = wire::replay(stream, &destination).unwrap_err();
    assert_eq!(destination.last_commit(), 0);
    error.to_string()
}

#[track_caller]
fn assert_refused(stream: &[u8], words: &str) {
    let message = refusal(stream);
    assert!(message.contains(words), "{message}");
}

/// Of one unnamed database: its flags, schema, two sizes of integers, and count of records.
fn catalogue(byte_order: u64, entry: [u64; 5]) -> Vec<u8> {
    [
        numbers(&[byte_order]),
        vec![7; 16],
        numbers(&[1, 0]),
        numbers(&entry),
    ]
    .concat()
}

#[test]
fn a_stream_that_is_cut_or_garbled_anywhere() {
    let (source, destination) = sites();
    let [messages, _] = wire::record(&source, &destination);
    let (stream, commit) = (wire::stream(ACCEPTOR, &messages), destination.last_commit());
    for at in 0..stream.len() {
        let outcome = wire::replay(&stream[..at], &destination);
        assert!(matches!(outcome, Err(Error::Closed)), "{at}: {outcome:?}");
        let mut garbled = stream.clone();
        garbled[at] ^= 1 << (at % 8);
        let outcome = wire::replay(&garbled, &destination);
        assert!(
            matches!(outcome, Err(Error::Protocol(_))),
            "{at}: {outcome:?}"
        );
    }
    assert_eq!(destination.last_commit(), commit);
    wire::replay(&stream, &destination).unwrap();
    assert!(destination.contents() == source.contents());
}

/// Each message with each of its bytes changed in a few ways, under valid checksums.
fn lies(messages: &[Vec<u8>], first: usize) -> impl Iterator<Item = Vec<Vec<u8>>> {
    let places =
        (first..messages.len()).flat_map(|i| (0..messages[i].len()).map(move |at| (i, at)));
    places.flat_map(move |(i, at)| {
        [1, 0x7f, 0x80].map(|bits| {
            let mut messages = messages.to_vec();
            messages[i][at] ^= bits;
            messages
        })
    })
}

#[test]
fn a_source_that_lies_in_any_answer() {
    let (source, destination) = sites();
    let (before, [messages, _]) = (Site::new(), wire::record(&source, &destination));
    mirror(&destination, &before);
    let (goal, mut refused) = (source.contents(), 0);
    for messages in lies(&messages, 1) {
        let commit = destination.last_commit();
        if wire::replay(&wire::stream(ACCEPTOR, &messages), &destination).is_ok() {
            // The lie was in a cut that was never looked at.
            assert!(destination.contents() == goal);
            mirror(&before, &destination);
        } else {
            assert_eq!(destination.last_commit(), commit);
            refused += 1;
        }
    }
    assert!(refused > 200, "{refused}");
}

#[test]
fn either_end_lies_about_records_in_another_order() {
    let app = Application {
        name: Some("data"),
        flags: DatabaseFlags::DUP_SORT,
        rules: [Rule::Descending; 2],
    };
    let [source, before] = [7, 90].map(|missing| {
        app.run(Site::new(), true, |txn, db| {
            for n in (0..150).filter(|&n| n != missing) {
                txn.put(db, &[n / 4], &[n], WriteFlags::empty()).unwrap();
            }
        })
    });
    let (destination, goal, mut refused) = (Site::new(), source.contents(), 0);
    let reset = || try_mirror(&before, &destination, pull()).1.unwrap();
    reset();
    let [answers, queries] = wire::record_with([ACCEPTOR_2, OFFER], &source, &destination);
    for messages in lies(&answers, 1) {
        let commit = destination.last_commit();
        if wire::replay(&wire::stream(ACCEPTOR_2, &messages), &destination).is_ok() {
            assert!(destination.contents() == goal);
            reset();
        } else {
            assert_eq!(destination.last_commit(), commit);
            refused += 1;
        }
    }
    assert!(refused > 100, "{refused}");
    for messages in lies(&queries, 1) {
        let stream = wire::stream(OFFER, &messages);
        let sent = Session::accept(&stream[..], io::sink())
            .unwrap()
            .send(&source.env);
        assert!(
            matches!(
                sent,
                Ok(_) | Err(Error::Protocol(_) | Error::Unsupported(_))
            ),
            "{sent:?}"
        );
    }
}

#[test]
fn a_destination_that_lies_in_any_query() {
    let (source, destination) = sites();
    let [_, messages] = wire::record(&source, &destination);
    let mut refused = 0;
    for messages in lies(&messages, 1) {
        let stream = wire::stream(STARTER, &messages);
        match Session::accept(&stream[..], io::sink())
            .unwrap()
            .send(&source.env)
        {
            Ok(_) => {}
            Err(Error::Protocol(_)) => refused += 1,
            Err(error) => panic!("{error}"),
        }
    }
    assert!(refused > 50, "{refused}");
}

#[test]
fn strangers_and_other_versions() {
    assert_refused(b"Welcome to Ubuntu\n", "does not speak the mirror protocol");
    assert_refused(b"aelmdb sync 2\n", "began with \"aelmdb sy\"");
    assert_refused(b"aelmdb serve 1\n", "too old to mirror");
    assert_refused(
        b"aelmdb serve 2\naelmdb serve 2\n",
        "began with \"aelmdb s\"",
    );
    assert_refused(STARTER, "does not speak the mirror protocol");
    assert_refused(
        b"aelmdb mirroring 3\n",
        "version 3 of the mirror protocol, and this end version 2",
    );

    let mut reply = Vec::new();
    let error = Session::accept(&b"aelmdb mirror 22\n"[..], &mut reply).unwrap_err();
    assert!(error.to_string().contains("version 22"));
    assert_eq!(reply, ACCEPTOR_2);
}

#[test]
fn unknown_additions_are_passed_over_only_if_they_may_be() {
    let with = |addition: &[u64]| {
        let catalogue = [catalogue(OUR_BYTE_ORDER, [0; 5]), numbers(addition)].concat();
        let unknown_frame = wire::frame(200, b"later");
        [
            wire::stream(ACCEPTOR_2, &[catalogue]),
            unknown_frame,
            wire::frame(LAST, &[0; 16]),
        ]
        .concat()
    };
    wire::replay(&with(&[100, 2, 7, 7, 0]), &Site::new()).unwrap();
    assert_refused(&with(&[101, 2, 7, 7, 0]), "upgrade");
    assert_refused(&with(&[2, 9]), "bytes of an addition, above the limit");
    assert_refused(&with(&[100, 0].repeat(300)), "too many additions");
}

#[test]
fn a_peer_of_version_1_is_not_asked_for_what_it_lacks() {
    let options: [fn(&mut Request); 5] = [
        |request| request.verify = true,
        |request| request.plain = true,
        |request| request.if_unchanged = true,
        |request| request.max_delete = Some(0),
        |request| request.single_file = true,
    ];
    for (i, choose) in options.into_iter().enumerate() {
        for role in [Role::Source, Role::Destination] {
            let mut request = Request::new(role);
            choose(&mut request);
            let refusal = Session::start(ACCEPTOR, io::sink(), request).err();
            // A destination of ours heeds all but the first by itself.
            assert_eq!(refusal.is_some(), i == 0 || role == Role::Source);
            assert!(refusal.is_none_or(|error| error.to_string().contains("upgrade")));
        }
    }
}

#[test]
fn sizes_that_are_lies() {
    assert_refused(
        &[ACCEPTOR, &wire::header(LAST, 65_537)].concat(),
        "above the limit of 65536",
    );
    let many = [numbers(&[0]), vec![7; 16], numbers(&[1 << 40])].concat();
    assert_refused(
        &wire::stream(ACCEPTOR, &[many]),
        "databases, above the limit",
    );

    let with_answer = |answer: &[u64]| {
        let catalogue = catalogue(OUR_BYTE_ORDER, [0, 0, 0, 0, u64::MAX]);
        wire::stream(ACCEPTOR, &[catalogue, vec![0; 16], numbers(answer)])
    };
    assert_refused(
        &with_answer(&[0, 1 << 20]),
        "bytes of a key, above the limit",
    );
    assert_refused(
        &with_answer(&[0, 1, 65, 1 << 32]),
        "bytes of a value, above the limit",
    );
    assert_refused(&with_answer(&[0, 1, 65, u32::MAX.into()]), "ends too early");
    assert_refused(&with_answer(&[2, 1, 65, 0]), "shares more");
    assert_refused(&with_answer(&[1, 1]), "not listed");
}

#[test]
fn integers_that_cannot_carry_over() {
    let (keys, values) = (
        DatabaseFlags::INTEGER_KEY,
        DatabaseFlags::DUP_SORT | DatabaseFlags::INTEGER_DUP,
    );
    let stream = |byte_order, flags: DatabaseFlags, [key, value]: [u64; 2]| {
        wire::stream(
            ACCEPTOR,
            &[catalogue(
                byte_order,
                [flags.bits().into(), 0, key, value, 1],
            )],
        )
    };
    let other = 1 - OUR_BYTE_ORDER;
    assert_refused(
        &stream(other, keys, [4, 0]),
        "integer keys of the unnamed database are in the other",
    );
    assert_refused(
        &stream(other, values, [0, 4]),
        "integer values of the unnamed database are in the other",
    );
    let too_wide = 2 * size_of::<usize>() as u64;
    assert_refused(
        &stream(OUR_BYTE_ORDER, keys, [too_wide, 0]),
        "no size of an integer",
    );

    // Without integers the byte order does not matter.
    let source = Site::filled(3);
    let [mut messages, _] = wire::record(&source, &Site::new());
    messages[0][0] = other as u8;
    let mut request = pull();
    request.dry_run = true;
    let stream = wire::stream(ACCEPTOR, &messages);
    let mut session = Session::start(&stream[..], io::sink(), request).unwrap();
    assert_eq!(session.receive(&Site::new().env).unwrap().added, 3);
}

#[test]
fn last_words_cannot_steer_a_terminal() {
    let stream = [ACCEPTOR, &wire::frame(FAILURE, b"disk\x1b[2J full\n")].concat();
    assert_eq!(refusal(&stream), r"the peer reports: disk\u{1b}[2J full\n");
}

#[test]
fn a_silent_peer() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let stream = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    stream
        .set_read_timeout(Some(Duration::from_millis(50)))
        .unwrap();
    let (source, destination) = sites();
    let [messages, _] = wire::record(&source, &destination);
    let beginning = wire::stream(ACCEPTOR, &messages[..3]);
    let mut session =
        Session::start(io::Read::chain(&beginning[..], &stream), &stream, pull()).unwrap();

    let commit = destination.last_commit();
    let outcome = session.receive(&destination.env);
    assert!(
        matches!(&outcome, Err(Error::Io(e)) if e.kind() == ErrorKind::TimedOut),
        "{outcome:?}"
    );
    assert!(matches!(
        session.receive(&destination.env),
        Err(Error::Closed)
    ));
    assert_eq!(destination.last_commit(), commit);
    destination.env.begin_rw_txn().unwrap();
}
