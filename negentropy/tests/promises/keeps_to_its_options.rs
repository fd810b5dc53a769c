//! Defaults protect a server, budgets end a session, and any valid options reconcile.

use aelmdb_negentropy::{Error, Initiator, Options, Record, Responder, VectorStorage};
use fastrand::Rng;

use crate::support::messages::{id_list, wrong_fingerprint};
use crate::support::session::{drive, reconcile, vector};
use crate::support::sets::{Pair, Shape};

#[test]
fn by_default_five_bytes_get_a_bounded_reply_and_the_sync_still_finishes() {
    let pair = Pair::new(&mut Rng::with_seed(1), Shape::Seconds, 0, 0, 100_000);
    let (a, b) = (vector(&pair.a), vector(&pair.b));
    let bounded = reconcile(&a, &b, Options::default());
    assert_eq!(bounded.messages[0].len(), 5);
    assert!(
        bounded
            .messages
            .iter()
            .all(|message| message.len() <= 1 << 20)
    );
    assert_eq!(bounded.rounds(), 4);
    bounded.assert_found(&[], &pair.need(), &b);

    let reply = Responder::new(Options::unlimited())
        .unwrap()
        .respond(&b, &id_list(&[]));
    assert!(reply.unwrap().len() > 32 * 100_000);
}

#[test]
#[ignore = "long tier"]
fn the_default_budget_is_ample_for_millions_of_differences() {
    let pair = Pair::new(
        &mut Rng::with_seed(2),
        Shape::Seconds,
        4_000_000,
        1_000_000,
        1_000_000,
    );
    let (a, b) = (vector(&pair.a), vector(&pair.b));
    for frame_limit in [Options::DEFAULT_FRAME_LIMIT, 60_000] {
        let outcome = reconcile(&a, &b, Options::default().frame_limit(Some(frame_limit)));
        outcome.assert_found(&pair.have(), &pair.need(), &b);
        println!(
            "{} rounds with frames of {frame_limit} bytes",
            outcome.rounds()
        );
        assert!(outcome.rounds() < Options::DEFAULT_MAX_ROUNDS / 10);
    }
}

#[test]
fn a_peer_that_never_converges_spends_the_budget() {
    let storage = vector(&Pair::new(&mut Rng::with_seed(3), Shape::Seconds, 3, 0, 0).a);
    let message = wrong_fingerprint();
    let adjusted = Options::default().max_rounds(Some(7));
    for (options, budget) in [(Options::default(), 100_000), (adjusted, 7)] {
        let mut initiator = Initiator::new(options).unwrap();
        let mut responder = Responder::new(options).unwrap();
        for _ in 0..budget {
            assert!(initiator.reconcile(&storage, &message).unwrap().is_some());
            responder.respond(&storage, &message).unwrap();
        }
        for _ in 0..2 {
            let spent = |error| matches!(error, Error::TooManyRounds(rounds) if rounds == budget);
            assert!(spent(initiator.reconcile(&storage, &message).unwrap_err()));
            assert!(spent(responder.respond(&storage, &message).unwrap_err()));
        }
    }
}

#[test]
fn refused_messages_spend_the_budget_too() {
    let storage = vector(&[]);
    let mut responder = Responder::new(Options::default().max_rounds(Some(2))).unwrap();
    assert!(matches!(
        responder.respond(&storage, &[]),
        Err(Error::Malformed(_))
    ));
    assert_eq!(responder.respond(&storage, &[0x62]).unwrap(), [0x61]);
    assert!(matches!(
        responder.respond(&storage, &[0x61]),
        Err(Error::TooManyRounds(2))
    ));
}

#[test]
fn options_that_cannot_work_are_refused() {
    let small_frames = Options::default().frame_limit(Some(4096));
    for options in [
        Options::default().frame_limit(Some(4095)),
        Options::default().frame_limit(Some(0)),
        Options::default().split_factor(1),
        Options::default().list_threshold(1),
        Options::default().split_factor(usize::MAX),
        small_frames.split_factor(65),
        small_frames.list_threshold(125),
    ] {
        assert!(
            matches!(Initiator::new(options), Err(Error::InvalidOptions(_))),
            "{options:?}"
        );
        assert!(
            matches!(Responder::new(options), Err(Error::InvalidOptions(_))),
            "{options:?}"
        );
    }
}

#[test]
fn the_split_factor_and_list_threshold_shape_the_messages() {
    let storage: VectorStorage = (0..10)
        .map(|n| Record::new(n.into(), [n; 32]).unwrap())
        .collect();
    let opening = |options| {
        Initiator::new(options)
            .unwrap()
            .initiate(&storage)
            .unwrap()
            .len()
    };
    let options = Options::default().split_factor(3);
    assert_eq!(opening(options.list_threshold(11)), 1 + 4 + 10 * 32);
    assert_eq!(opening(options.list_threshold(10)), 1 + 3 * (3 + 16));
}

#[test]
fn the_sides_need_not_agree_on_options() {
    for seed in 0..300 {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let pair = Pair::arbitrary(rng, 1500);
        let mut options = || {
            Options::default()
                .split_factor([2, 3, 15, 16, 17, 33, 64][rng.usize(..7)])
                .list_threshold([2, 3, 32, 118][rng.usize(..4)])
                .frame_limit(rng.bool().then_some(4096))
        };
        let (a, b) = (vector(&pair.a), vector(&pair.b));
        let mut responder = Responder::new(options()).unwrap();
        let outcome = drive(&a, options(), |query| responder.respond(&b, query).unwrap());
        outcome.assert_found(&pair.have(), &pair.need(), &b);
    }
}
