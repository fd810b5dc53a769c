use std::collections::BTreeSet;

use aelmdb_negentropy::{Initiator, Options, Responder};
use fastrand::Rng;

use crate::support::session::{reconcile, vector};
use crate::support::sets::{Pair, Shape};

/// Returns the most records of ours that were reported at once.
fn assert_streams(pair: &Pair, options: Options) -> usize {
    let (a, b) = (vector(&pair.a), vector(&pair.b));
    let mut initiator = Initiator::new(options).unwrap();
    let mut responder = Responder::new(options).unwrap();
    let (mut have, mut need, mut most) = (BTreeSet::new(), BTreeSet::new(), 0);
    let mut messages = Vec::new();
    let mut next = Some(initiator.initiate(&a).unwrap());
    while let Some(query) = next {
        let reply = responder.respond(&b, &query).unwrap();
        next = initiator
            .reconcile_streaming(&a, &reply, |found| {
                most = most.max(found.have().len());
                have.extend(found.have().iter().copied());
                need.extend(found.need().flat_map(|need| need.find(&b).unwrap()));
            })
            .unwrap();
        messages.extend([query, reply]);
    }
    assert_eq!(Vec::from_iter(have), pair.have());
    assert_eq!(Vec::from_iter(need), pair.need());
    assert!(initiator.differences().is_empty());
    assert!(messages == reconcile(&a, &b, options).messages);
    most
}

#[test]
fn with_the_same_messages() {
    let rng = &mut Rng::with_seed(1);
    for limit in [None, Some(4096)].repeat(20) {
        let options = Options::default().frame_limit(limit);
        assert_streams(&Pair::arbitrary(rng, 1000), options);
    }
}

#[test]
fn a_few_at_a_time_against_an_almost_empty_peer() {
    let pair = Pair::new(&mut Rng::with_seed(2), Shape::OneTimestamp, 5, 20_000, 5);
    assert!(assert_streams(&pair, Options::default().split_factor(2)) <= 4096);
}
