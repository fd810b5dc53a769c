//! An initiator refuses a message and reports nothing, or answers it as the
//! oracle does and reports the same differences, less those it reported before.
//! A lean one answers with something true, and may find more records of its own.

#![no_main]

use std::collections::BTreeSet;

use aelmdb_fuzz::messages::Session;
use aelmdb_negentropy::{Error, Id, Initiator};

fn set(ids: &[negentropy::Id]) -> BTreeSet<&Id> {
    ids.iter().map(negentropy::Id::as_bytes).collect()
}

libfuzzer_sys::fuzz_target!(|session: Session| {
    let mut initiator = Initiator::new(session.options()).unwrap();
    let mut oracle = session.oracle();
    oracle.set_initiator();
    let (mut have, mut need) = (Vec::new(), Vec::new());
    for reply in session.messages() {
        match initiator.reconcile(session.storage(), &reply) {
            Ok(next) => {
                let len = next.as_ref().map_or(0, Vec::len);
                assert!(len <= session.frame_limit().unwrap_or(usize::MAX));
                let expected = oracle.reconcile_with_ids(&reply, &mut have, &mut need);
                match (session.lean, expected.unwrap()) {
                    (true, _) => next.iter().for_each(|next| session.assert_true(next)),
                    (false, expected) => assert_eq!(next, expected),
                }
            }
            Err(error) => {
                assert!(matches!(
                    error,
                    Error::Malformed(_) | Error::UnsupportedVersion(_)
                ));
                assert!(initiator.new_differences().is_empty());
            }
        }
    }

    let found = initiator.differences();
    let our_have: BTreeSet<_> = found.have().iter().map(|record| record.id()).collect();
    assert_eq!(our_have.len(), found.have().len());
    // A lean reply fills its frame at another range, and so ends its reading elsewhere.
    if !session.lean {
        assert_eq!(our_have, set(&have));
        assert_eq!(BTreeSet::from_iter(found.need_ids()), set(&need));
    } else if session.frame_limit().is_none() {
        assert!(our_have.is_superset(&set(&have)));
        assert_eq!(BTreeSet::from_iter(found.need_ids()), set(&need));
    }
    assert!(found.need().flat_map(|need| need.ids).eq(found.need_ids()));
});
