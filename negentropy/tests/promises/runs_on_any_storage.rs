//! Four plain methods make a storage, and its failures reach the caller.

use std::cell::Cell;
use std::ops::Range;

use aelmdb_negentropy::{
    Aggregate, Bound, Error, Initiator, Options, Record, Responder, Result, Storage,
};
use fastrand::Rng;

use crate::support::messages::bytes;
use crate::support::session::{Outcome, reconcile, vector};
use crate::support::sets::{Pair, Shape, sorted};

/// Scans a list for every answer, and can fail at a chosen call.
struct Plain {
    records: Vec<Record>,
    calls_until_failure: Cell<Option<u64>>,
}

impl Plain {
    fn new(records: &[Record]) -> Self {
        Self {
            records: sorted(records.iter().copied()),
            calls_until_failure: Cell::new(None),
        }
    }

    fn records(&self) -> Result<&[Record]> {
        let calls = self.calls_until_failure.get();
        self.calls_until_failure
            .set(calls.and_then(|calls| calls.checked_sub(1)));
        match calls {
            Some(0) => Err(Error::storage("the disk is gone")),
            _ => Ok(&self.records),
        }
    }
}

impl Storage for Plain {
    fn size(&self) -> Result<u64> {
        Ok(self.records()?.len() as u64)
    }

    fn rank(&self, bound: &Bound) -> Result<u64> {
        Ok(self
            .records()?
            .iter()
            .filter(|record| record.key() < bound.key())
            .count() as u64)
    }

    fn select(&self, rank: u64) -> Result<Record> {
        Ok(self.records()?[rank as usize])
    }

    fn aggregate(&self, ranks: Range<u64>) -> Result<Aggregate> {
        let records = &self.records()?[ranks.start as usize..ranks.end as usize];
        Ok(records
            .iter()
            .map(|record| Aggregate::of(record.id()))
            .sum())
    }
}

#[test]
fn the_provided_batch_methods_give_the_same_messages() {
    for seed in 0..60 {
        let rng = &mut Rng::with_seed(seed);
        let pair = Pair::arbitrary(rng, 600);
        let options = Options::default().frame_limit(rng.bool().then_some(4096));
        let plain = reconcile(&Plain::new(&pair.a), &Plain::new(&pair.b), options);
        let batched = reconcile(&vector(&pair.a), &vector(&pair.b), options);
        assert_eq!(plain.messages, batched.messages, "seed {seed}");
    }
}

/// Makes `call` fail at each of its questions to `storage` in turn, and then lets it through.
fn despite_failures<T>(storage: &Plain, mut call: impl FnMut() -> Result<T>) -> T {
    for calls in 0.. {
        storage.calls_until_failure.set(Some(calls));
        let result = call();
        let failed = storage.calls_until_failure.take().is_none();
        match result {
            Ok(value) if !failed => return value,
            Ok(_) => panic!("a failure was swallowed"),
            Err(error) => assert_eq!(error.to_string(), "the disk is gone"),
        }
    }
    unreachable!()
}

#[test]
fn a_failed_call_can_be_made_again() {
    let pair = Pair::new(&mut Rng::with_seed(1), Shape::Seconds, 500, 20, 100);
    let (a, b) = (Plain::new(&pair.a), Plain::new(&pair.b));
    let options = Options::default().frame_limit(Some(4096));
    let mut initiator = Initiator::new(options).unwrap();
    let mut responder = Responder::new(options).unwrap();
    let mut messages = Vec::new();
    let mut next = Some(despite_failures(&a, || initiator.initiate(&a)));
    while let Some(query) = next {
        let reply = despite_failures(&b, || responder.respond(&b, &query));
        next = despite_failures(&a, || initiator.reconcile(&a, &reply));
        messages.extend([query, reply]);
    }
    assert_eq!(messages, reconcile(&a, &b, options).messages);
    Outcome {
        initiator,
        messages,
    }
    .assert_found(&pair.have(), &pair.need(), &b);
}

#[test]
fn a_storage_whose_ranks_descend_is_an_error() {
    struct Descending;

    impl Storage for Descending {
        fn size(&self) -> Result<u64> {
            Ok(10)
        }
        fn rank(&self, bound: &Bound) -> Result<u64> {
            Ok(10u64.saturating_sub(bound.timestamp()))
        }
        fn select(&self, rank: u64) -> Result<Record> {
            Record::new(10 - rank, [0; 32])
        }
        fn aggregate(&self, ranks: Range<u64>) -> Result<Aggregate> {
            Ok(Aggregate::new(ranks.end - ranks.start, &[0; 32]))
        }
    }

    let mut responder = Responder::new(Options::default()).unwrap();
    let reply = responder.respond(&Descending, &bytes("61 0200 00 0200 0200"));
    assert!(matches!(reply, Err(Error::StorageOutOfOrder)));
}
