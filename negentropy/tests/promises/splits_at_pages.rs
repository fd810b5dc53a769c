//! Splits that follow the pages find the same differences, with any peer.

use aelmdb_negentropy::{Aggregate, Bound, Options, Record, Storage};
use fastrand::Rng;

use crate::support::published::oracle;
use crate::support::replica::Replica;
use crate::support::session::{drive, reconcile, vector};
use crate::support::sets::{self, Pair, SHAPES, Shape, sorted};

const AT_PAGES: Options = Options::unlimited().split_at_pages(true);

/// Deletions move nodes between pages, which leaves separators that are whole keys.
fn worn(rng: &mut Rng, records: &[Record], shape: Shape) -> Replica {
    let passing = sets::records(rng, shape, records.len());
    let replica = Replica::new(&[records, &passing].concat());
    replica.change(&[], &passing);
    replica
}

#[test]
fn in_every_shape_of_set_and_under_other_options() {
    let mut rng = Rng::with_seed(1);
    for shape in SHAPES {
        // Bounds move only if a 40th of the set fills a page, which may have 16 KiB.
        let pair = Pair::new(&mut rng, shape, 16_000, 20, 30);
        let (a, b) = (Replica::new(&pair.a), worn(&mut rng, &pair.b, shape));
        let (have, need) = (pair.have(), pair.need());
        for options in [
            AT_PAGES,
            AT_PAGES.frame_limit(Some(4096)),
            AT_PAGES.split_factor(2).list_threshold(2),
            AT_PAGES.split_factor(40),
        ] {
            a.read(.., |a| {
                b.read(.., |b| {
                    let outcome = reconcile(a, b, options);
                    outcome.assert_found(&have, &need, b);
                    let exact = reconcile(a, b, options.split_at_pages(false));
                    assert_ne!(outcome.messages, exact.messages, "{shape:?}");
                })
            });
        }
    }
}

#[test]
fn the_published_crate_understands_them() {
    let mut rng = Rng::with_seed(2);
    for shape in SHAPES {
        let pair = Pair::new(&mut rng, shape, 4000, 20, 30);
        let mut responder = oracle(&pair.b, None);
        let outcome = Replica::new(&pair.a).read(.., |a| {
            drive(a, AT_PAGES, |query| responder.reconcile(query).unwrap())
        });
        outcome.assert_found(&pair.have(), &pair.need(), &vector(&pair.b));
    }
}

#[test]
fn a_cut_in_a_slice_moves_no_further_than_its_slack() {
    let mut rng = Rng::with_seed(3);
    let all = sorted(Pair::new(&mut rng, Shape::Seconds, 6000, 0, 0).a);
    let times = all[777].timestamp()..all[5555].timestamp();
    let within = all.iter().filter(|r| times.contains(&r.timestamp()));
    let model = vector(&Vec::from_iter(within.copied()));
    let ranks = Vec::from_iter((201..model.size().unwrap() - 201).step_by(201));
    worn(&mut rng, &all, Shape::Seconds).read(times, |slice| {
        for slack in [0, 5, 100] {
            let mut bounds = vec![Bound::ZERO; ranks.len()];
            let mut prefixes = vec![Aggregate::default(); ranks.len()];
            slice
                .select_near(&ranks, slack, &mut bounds, &mut prefixes)
                .unwrap();
            for ((asked, bound), prefix) in ranks.iter().zip(&bounds).zip(&prefixes) {
                let rank = model.rank(bound).unwrap();
                assert!(rank.abs_diff(*asked) <= slack);
                assert_eq!(*prefix, model.aggregate(0..rank).unwrap());
            }
        }
    });
}

#[test]
fn a_long_key_that_is_gone_is_no_obstacle() {
    let mut rng = Rng::with_seed(4);
    let pair = Pair::new(&mut rng, Shape::Seconds, 4000, 20, 30);
    // A page that ends between a record and its longer twin keeps the twin as a separator.
    let twins = || pair.a.iter().map(|a| [&a.key()[..], &[1]].concat());
    let (a, b) = (Replica::new(&[]), vector(&pair.b));
    a.env
        .with_rw_txn(|txn| {
            for (record, twin) in pair.a.iter().zip(twins()) {
                a.db.insert(txn, record.key(), [0; 100])?;
                a.db.insert(txn, twin, [0; 100])?;
            }
            twins().try_for_each(|twin| a.db.delete(txn, twin).map(drop))
        })
        .unwrap();
    for options in [AT_PAGES.split_at_pages(false), AT_PAGES] {
        let outcome = a.read(.., |a| reconcile(a, &b, options));
        outcome.assert_found(&pair.have(), &pair.need(), &b);
    }
}
