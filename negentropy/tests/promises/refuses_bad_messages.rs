//! A bad message gets a typed error, changes nothing and costs no more than its length.

use aelmdb_negentropy::Malformed::*;
use aelmdb_negentropy::{
    Error, Id, Initiator, Malformed, Options, Record, Responder, find_requested,
};
use fastrand::Rng;

use crate::support::heap;
use crate::support::messages::{bytes, id_list, varint, wrong_fingerprint};
use crate::support::session::{Outcome, reconcile, vector};
use crate::support::sets::{Pair, Shape, random_id, records};

const BAD: &[(&str, Malformed)] = &[
    ("", Empty),
    ("00", NotNegentropy(0)),
    ("5f", NotNegentropy(0x5f)),
    ("70 000000", NotNegentropy(0x70)),
    ("e1 000000", NotNegentropy(0xe1)),
    ("61 00", Truncated),
    ("61 80", Truncated),
    ("61 0000", Truncated),
    ("61 0000 80", Truncated),
    ("61 0000 02", Truncated),
    ("61 0000 02 81", Truncated),
    ("61 0502aa", Truncated),
    ("61 0000 01 0102030405060708090a0b0c0d0e0f", Truncated),
    ("61 82808080808080808000 00 00", VarintOverflow),
    ("61 00 ffffffffffffffffffff7f", VarintOverflow),
    ("61 0000 82808080808080808001", VarintOverflow),
    ("61 0000 02 82808080808080808000", VarintOverflow),
    ("61 81ffffffffffffffff7f0000 030000", TimestampOverflow),
    ("61 0521", PrefixTooLong(33)),
    ("61 05 9080808000 00", PrefixTooLong(1 << 32)),
    ("61 0000 03", UnknownMode(3)),
    ("61 0000 8201", UnknownMode(257)),
    ("61 0000 02 01", IdListTooLong(1)),
    ("61 0000 02 c080808000", IdListTooLong(1 << 34)),
    ("61 0000 02 888080808080808000", IdListTooLong(1 << 59)),
    ("61 0000 02 81ffffffffffffffff7f", IdListTooLong(u64::MAX)),
    ("61 050180 00 01017f 0200", BoundsOutOfOrder),
    ("61 050101 00 0100 0200", BoundsOutOfOrder),
];

fn pair() -> Pair {
    Pair::new(&mut Rng::with_seed(1), Shape::Seconds, 3000, 200, 200)
}

fn small_frames() -> Options {
    Options::default().frame_limit(Some(4096))
}

#[track_caller]
fn assert_malformed<T: std::fmt::Debug>(result: Result<T, Error>, expected: Malformed) {
    match result {
        Err(Error::Malformed(fault)) => assert_eq!(fault, expected),
        other => panic!("expected {expected:?}, got {other:?}"),
    }
}

#[test]
fn each_fault_is_named_and_the_session_goes_on() {
    let pair = pair();
    let (a, b) = (vector(&pair.a), vector(&pair.b));
    let mut initiator = Initiator::new(small_frames()).unwrap();
    let mut responder = Responder::new(small_frames()).unwrap();
    let mut messages = Vec::new();
    let mut next = Some(initiator.initiate(&a).unwrap());
    while let Some(query) = next {
        for &(message, fault) in BAD {
            let message = bytes(message);
            let ((), usage) = heap::measure(|| {
                assert_malformed(responder.respond(&b, &message), fault);
                assert_malformed(initiator.reconcile(&a, &message), fault);
            });
            assert!(usage.bytes < 4096, "{usage:?} for {fault:?}");
        }
        let reply = responder.respond(&b, &query).unwrap();
        next = initiator.reconcile(&a, &reply).unwrap();
        messages.extend([query, reply]);
    }
    assert_eq!(messages, reconcile(&a, &b, small_frames()).messages);
    Outcome {
        initiator,
        messages,
    }
    .assert_found(&pair.have(), &pair.need(), &b);
}

/// Forty lists of one made-up id each, over the time of [`pair`], then a stray byte.
fn lists_then_a_fault() -> Vec<u8> {
    let mut message = [bytes("61"), varint(1_700_000_000), bytes("00 00")].concat();
    for list in 0..40 {
        message.extend(bytes("50 00 02 01"));
        message.extend([list; 32]);
    }
    message.push(0);
    message
}

#[test]
fn a_refused_message_reports_nothing_and_hides_nothing() {
    let pair = pair();
    let (a, b) = (vector(&pair.a), vector(&pair.b));
    let honest = reconcile(&a, &b, small_frames());
    let mut initiator = Initiator::new(small_frames()).unwrap();
    for reply in honest.messages.iter().skip(1).step_by(2) {
        for bad in [lists_then_a_fault(), [reply, &[0][..]].concat()] {
            assert_malformed(initiator.reconcile(&a, &bad), Truncated);
            assert!(initiator.new_differences().is_empty());
        }
        initiator.reconcile(&a, reply).unwrap();
    }
    Outcome {
        initiator,
        ..honest
    }
    .assert_found(&pair.have(), &pair.need(), &b);
}

#[test]
fn a_fault_beyond_the_frame_cut_is_still_seen() {
    let mut responder = Responder::new(small_frames()).unwrap();
    let reply = responder.respond(&vector(&pair().b), &lists_then_a_fault());
    assert_malformed(reply, Truncated);
}

#[test]
fn another_version_is_negotiated_by_a_responder_and_fails_an_initiator() {
    let storage = vector(&pair().a);
    let mut initiator = Initiator::new(Options::default()).unwrap();
    let mut responder = Responder::new(Options::default()).unwrap();
    for version in (0..16).filter(|&version| version != 1) {
        let message = [0x60 + version, 0xff, 0xff];
        assert_eq!(responder.respond(&storage, &message).unwrap(), [0x61]);
        let result = initiator.reconcile(&storage, &message);
        assert!(matches!(result, Err(Error::UnsupportedVersion(v)) if v == version));
    }
    assert!(
        responder
            .respond(&storage, &wrong_fingerprint())
            .unwrap()
            .len()
            > 16 * 16
    );
    assert_eq!(initiator.reconcile(&storage, &[0x61]).unwrap(), None);
}

#[test]
fn damaged_messages_never_panic_or_overfill_a_frame() {
    let rng = &mut Rng::with_seed(2);
    let pair = Pair::new(rng, Shape::SharedPrefixes, 600, 60, 60);
    let (a, b) = (vector(&pair.a), vector(&pair.b));
    let messages = reconcile(&a, &b, small_frames()).messages;
    let mut initiator = Initiator::new(small_frames()).unwrap();
    let mut responder = Responder::new(small_frames()).unwrap();
    let mut accepted = 0;
    for _ in 0..10_000 {
        let mut message = messages[rng.usize(..messages.len())].clone();
        let at = rng.usize(..message.len());
        match rng.u8(..4) {
            0 => message.truncate(at),
            1 => message.insert(at, rng.u8(..)),
            2 => drop(message.remove(at)),
            _ => message[at] = rng.u8(..),
        }
        let reply = responder.respond(&b, &message);
        let next = initiator.reconcile(&a, &message);
        assert_eq!(
            reply.is_ok(),
            next.is_ok() || matches!(next, Err(Error::UnsupportedVersion(_)))
        );
        if let (Ok(reply), Ok(next)) = (reply, next) {
            assert!(reply.len() <= 4096 && next.unwrap_or_default().len() <= 4096);
            accepted += 1;
        }
    }
    assert!((1000..9000).contains(&accepted), "{accepted} were accepted");
}

#[test]
fn ranges_after_infinity_are_empty() {
    let storage = vector(&pair().b);
    let mut responder = Responder::new(Options::default()).unwrap();
    let query = bytes("61 0001ff 00 0500 0200 0000 0200");
    let reply = responder.respond(&storage, &query).unwrap();
    assert_eq!(reply, bytes("61 0001ff 00 0000 0200 0000 0200"));
}

fn compare_with_list(ours: &[Record], theirs: &[Id]) -> (Vec<Record>, Vec<Id>) {
    let mut initiator = Initiator::new(Options::default()).unwrap();
    assert_eq!(
        initiator
            .reconcile(&vector(ours), &id_list(theirs))
            .unwrap(),
        None
    );
    let found = initiator.differences();
    (found.have().to_vec(), found.need_ids().to_vec())
}

#[test]
fn a_list_may_be_in_any_order_and_repeat_itself() {
    let rng = &mut Rng::with_seed(3);
    for _ in 0..3000 {
        let count = rng.usize(1..60);
        let mut pool = records(rng, Shape::Seconds, count);
        pool.sort();
        let ours: Vec<_> = pool.iter().copied().filter(|_| rng.u8(..8) > 0).collect();
        let mut theirs: Vec<_> = ours.iter().map(|record| *record.id()).collect();
        for _ in 0..rng.usize(..6) {
            if rng.bool() && !theirs.is_empty() {
                theirs.remove(rng.usize(..theirs.len()));
            } else {
                theirs.insert(rng.usize(..=theirs.len()), *pool[rng.usize(..count)].id());
            }
        }

        let mut have = ours.clone();
        have.retain(|record| !theirs.contains(record.id()));
        let mut need = Vec::new();
        for id in &theirs {
            if !need.contains(id) && ours.iter().all(|record| record.id() != id) {
                need.push(*id);
            }
        }
        assert_eq!(compare_with_list(&ours, &theirs), (have, need));
    }
}

/// Comparing each id with each would take hours.
#[test]
fn one_huge_list_takes_linear_time_and_memory() {
    const COUNT: usize = 300_000;
    let rng = &mut Rng::with_seed(4);
    // Ids that differ in few bytes defeat a table that hashes only part of them.
    let alike = |number: usize, at: usize| {
        let mut id = [0x55; 32];
        id[at..at + 4].copy_from_slice(&(number as u32).to_be_bytes());
        id
    };
    for at in [0, 14, 28] {
        let ours: Vec<_> = (0..COUNT)
            .map(|n| Record::new(1, alike(n, at)).unwrap())
            .collect();
        let mut theirs: Vec<_> = (COUNT / 2..COUNT * 3 / 2).map(|n| alike(n, at)).collect();
        rng.shuffle(&mut theirs);
        let (storage, message) = (vector(&ours), id_list(&theirs));
        let mut initiator = Initiator::new(Options::default()).unwrap();
        let (_, usage) = heap::measure(|| initiator.reconcile(&storage, &message).unwrap());
        let found = initiator.differences();
        assert_eq!(
            (found.have(), found.need_ids().len()),
            (&ours[..COUNT / 2], COUNT / 2)
        );
        assert!(usage.bytes < 10 * message.len(), "{usage:?}");
    }
    let id = random_id(rng);
    assert_eq!(compare_with_list(&[], &vec![id; COUNT]), (vec![], vec![id]));
}

#[test]
fn a_bad_request_for_records_names_its_fault() {
    let record = Record::new(5, [7; 32]).unwrap();
    let find = |hex: &str| find_requested(&vector(&[record]), &bytes(hex));
    let id = "07".repeat(32);
    assert_eq!(find(&format!("01 00 01ff 01{id}")).unwrap(), [record]);
    assert_eq!(find(&format!("01 01ff 00 01{id}")).unwrap(), []);
    let bad = [
        ("", NotARequest),
        ("61 000000", NotARequest),
        (&format!("01 29 {id}{id}"), NotARequest),
        ("01 00", Truncated),
        ("01 00 02ff", Truncated),
        ("01 00 00", Truncated),
        ("01 00 00 c080808000", IdListTooLong(1 << 34)),
    ];
    for (hex, fault) in bad {
        assert!(
            matches!(find(hex), Err(Error::Malformed(found)) if found == fault),
            "{hex}"
        );
    }
}
