//! An AELMDB storage answers as a vector of its slice does, and refuses other databases.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use aelmdb::rsos::{Entries, HashSlice, HashSum, Keys, Schema};
use aelmdb::{DatabaseFlags, WriteFlags};
use aelmdb_negentropy::{
    AelmdbStorage, Aggregate, Bound, Error, Initiator, Need, Options, Record, Responder, SCHEMA,
    Storage, VectorStorage, create_database, open_database,
};
use fastrand::Rng;

use crate::support::heap;
use crate::support::messages::id_list;
use crate::support::replica::{Replica, environment};
use crate::support::session::{reconcile, vector};
use crate::support::sets::{Pair, SHAPES, Shape, records, sorted};

fn assert_same_answers(rng: &mut Rng, ours: &dyn Storage, model: &VectorStorage, all: &[Record]) {
    let size = model.size().unwrap();
    assert_eq!(ours.size().unwrap(), size);
    assert_eq!(ours.fingerprint().unwrap(), model.fingerprint().unwrap());

    let mut bounds = vec![Bound::ZERO, Bound::INFINITY];
    for record in rng.choose_multiple(all, 40) {
        bounds.extend(Bound::new(
            record.timestamp(),
            &record.id()[..rng.usize(..=32)],
        ));
    }
    bounds.sort_by_key(|bound| *bound.key());
    let ranks = sorted(rng.choose_multiple(1..size, 40));
    let start = rng.u64(..=size);
    let range = start..rng.u64(start..=size);
    let answers = |storage: &dyn Storage| {
        let mut at_bounds = vec![Aggregate::default(); bounds.len()];
        storage.rank_many(&bounds, &mut at_bounds).unwrap();
        let mut cuts = vec![Bound::ZERO; ranks.len()];
        let mut at_cuts = vec![Aggregate::default(); ranks.len()];
        storage
            .select_many(&ranks, &mut cuts, &mut at_cuts)
            .unwrap();
        let ranked = Vec::from_iter(bounds.iter().map(|bound| storage.rank(bound).unwrap()));
        let mut records = Vec::from_iter(ranks.iter().map(|&rank| storage.select(rank).unwrap()));
        storage.enumerate(range.clone(), &mut records).unwrap();
        (
            at_bounds,
            cuts,
            at_cuts,
            ranked,
            records,
            storage.aggregate(range.clone()).unwrap(),
        )
    };
    assert_eq!(answers(ours), answers(model));

    for storage in [ours, model] {
        let (cuts, prefixes) = (&mut [Bound::ZERO], &mut [Aggregate::default()]);
        for result in [
            storage.select(size).map(drop),
            storage.aggregate(0..size + 1).map(drop),
            storage.enumerate(size + 1..size, &mut Vec::new()),
            storage.select_many(&[0], cuts, prefixes),
            storage.select_many(&[size], cuts, prefixes),
        ] {
            assert!(matches!(result, Err(Error::RankOutOfRange { .. })));
        }
    }
}

#[test]
fn a_slice_holds_its_timestamps_and_no_others() {
    let rng = &mut Rng::with_seed(1);
    for shape in SHAPES {
        for count in [0, 1, 5000] {
            let all = records(rng, shape, count);
            let replica = Replica::new(&all);
            for _ in 0..40 {
                let mut end = || {
                    let near = rng.choice(&all).map_or(5, Record::timestamp);
                    let timestamp = [near, near, near + 1, 0, u64::MAX][rng.usize(..5)];
                    [Included(timestamp), Excluded(timestamp), Unbounded][rng.usize(..3)]
                };
                let slice = (end(), end());
                let inside = all
                    .iter()
                    .filter(|record| slice.contains(&record.timestamp()));
                let model = inside.copied().collect();
                replica.read(slice, |ours| assert_same_answers(rng, ours, &model, &all));
            }
        }
    }
}

#[test]
fn a_write_transaction_reconciles_its_own_writes() {
    let pair = Pair::new(&mut Rng::with_seed(2), Shape::Seconds, 3000, 30, 30);
    let (replica, b) = (Replica::new(&pair.a), vector(&pair.b));
    let mut txn = replica.env.begin_rw_txn().unwrap();
    for record in pair.need() {
        replica
            .db
            .insert(&mut txn, record.key(), "payload")
            .unwrap();
    }
    let a = AelmdbStorage::new(&txn, replica.db).unwrap();
    reconcile(&a, &b, Options::default()).assert_found(&pair.have(), &[], &b);
}

#[test]
fn a_need_finds_its_records_in_a_range_that_holds_little_else() {
    let pair = Pair::new(&mut Rng::with_seed(3), Shape::Seconds, 20_000, 50, 50);
    Replica::new(&pair.b).read(.., |b| {
        let outcome = reconcile(&vector(&pair.a), b, Options::default());
        assert_eq!(outcome.initiator.differences().need_ids().len(), 50);
        for need in outcome.initiator.differences().need() {
            let size = b.rank(&need.upper).unwrap() - b.rank(&need.lower).unwrap();
            assert!(size <= 32 * need.ids.len() as u64);

            let [lower, upper] = [need.lower, need.upper].map(|bound| Bound::from_key(bound.key()));
            let ids = [need.ids, need.ids, &[[0; 32]]].concat();
            let found = Need::new(lower, upper, &ids).find(b).unwrap();
            assert!(found.iter().map(Record::id).eq(need.ids));
            assert_eq!(Need::new(upper, lower, &ids).find(b).unwrap(), []);
        }
    });
}

#[test]
fn the_heap_follows_the_differences_and_not_the_size_of_the_set() {
    let usage = |common, differences| {
        let pair = Pair::new(
            &mut Rng::with_seed(4),
            Shape::Seconds,
            common,
            differences,
            differences,
        );
        let (a, b) = (Replica::new(&pair.a), Replica::new(&pair.b));
        let run = || {
            a.read(.., |a| {
                b.read(.., |b| reconcile(a, b, Options::unlimited()))
            })
        };
        let (outcome, usage) = heap::measure(run);
        (usage, outcome.messages.concat().len())
    };
    for common in [1000, 100_000] {
        let (usage, _) = usage(common, 1);
        assert!(usage.bytes < 16 * 1024, "{usage:?} for {common} records");
    }
    // Tens of thousands of ranges, in buffers that double.
    let (usage, traffic) = usage(100_000, 2000);
    assert!(
        usage.allocations < 150 && usage.bytes < 5 * traffic,
        "{usage:?}"
    );
}

#[test]
fn other_kinds_of_database_are_refused() {
    let (env, _dir) = environment();
    let none = DatabaseFlags::empty();
    let summing = |slice| Schema::<(Entries, HashSum)>::new().hashing(slice);
    env.create_db(Some("plain"), none).unwrap();
    env.create_agg_db(Some("counted"), none, Schema::<Entries>::new())
        .unwrap();
    let lookalikes = [
        ("offset", none, summing(HashSlice::Key(0))),
        ("values", none, summing(HashSlice::Value(8))),
        ("reversed", DatabaseFlags::REVERSE_KEY, SCHEMA),
    ];
    for (name, flags, schema) in lookalikes {
        let db = env.create_agg_db(Some(name), flags, schema).unwrap();
        let txn = env.begin_ro_txn().unwrap();
        assert!(
            matches!(AelmdbStorage::new(&txn, db), Err(Error::Schema)),
            "{name}"
        );
    }
    for name in ["plain", "counted", "offset", "values", "reversed"] {
        assert!(
            matches!(open_database(&env, Some(name)), Err(Error::Schema)),
            "{name}"
        );
        assert!(
            matches!(create_database(&env, Some(name)), Err(Error::Schema)),
            "{name}"
        );
    }
    let missing = open_database(&env, Some("missing"));
    assert!(matches!(
        missing,
        Err(Error::Database(aelmdb::Error::NotFound))
    ));
}

#[test]
fn a_converted_database_may_keep_more_components() {
    let all = records(&mut Rng::with_seed(5), Shape::Seconds, 1000);
    let (env, _dir) = environment();
    let plain = env
        .create_db(Some("events"), DatabaseFlags::empty())
        .unwrap();
    env.with_rw_txn(|txn| {
        for record in &all {
            txn.put(plain, record.key(), &"payload", WriteFlags::empty())?;
        }
        plain.convert(
            txn,
            Schema::<(Entries, Keys, HashSum)>::new().hashing(HashSlice::Key(8)),
        )
    })
    .unwrap();
    let db = open_database(&env, Some("events")).unwrap();
    let txn = env.begin_ro_txn().unwrap();
    let storage = AelmdbStorage::new(&txn, db).unwrap();
    assert_same_answers(&mut Rng::with_seed(6), &storage, &vector(&all), &all);
}

#[test]
fn a_key_that_is_no_record_is_an_error() {
    for count in [1, 100] {
        let replica = Replica::new(&[]);
        let insert = |key: &[u8]| {
            replica
                .env
                .with_rw_txn(|txn| replica.db.insert(txn, key, []))
        };
        assert_eq!(insert(&[1; 39]), Err(aelmdb::Error::BadValSize));
        (0..count).for_each(|n| assert_eq!(insert(&[n; 41]), Ok(true)));
        replica.read(.., |storage| {
            let opening = Initiator::new(Options::default())
                .unwrap()
                .initiate(storage);
            assert!(matches!(opening, Err(Error::KeyLength(41))));
            let reply = Responder::new(Options::default())
                .unwrap()
                .respond(storage, &id_list(&[]));
            assert!(matches!(reply, Err(Error::KeyLength(41))));
        });
    }
}

#[test]
fn the_timestamp_of_infinity_is_refused() {
    assert!(matches!(
        Record::new(u64::MAX, [0; 32]),
        Err(Error::ReservedTimestamp)
    ));
    assert!(matches!(
        Record::from_key(&[0xff; 40]),
        Err(Error::ReservedTimestamp)
    ));

    let replica = Replica::new(&[Record::new(u64::MAX - 1, [0xff; 32]).unwrap()]);
    let mut txn = replica.env.begin_rw_txn().unwrap();
    replica.db.insert(&mut txn, [0xff; 40], []).unwrap();
    assert!(matches!(
        AelmdbStorage::new(&txn, replica.db),
        Err(Error::ReservedTimestamp)
    ));
    let finite = AelmdbStorage::slice(&txn, replica.db, ..u64::MAX).unwrap();
    assert_eq!(finite.size().unwrap(), 1);
}
