//! Stores are compared in lean messages if their ids are hashes, and in the usual ones if not.

use std::ops::RangeInclusive;

use aelmdb_events::{ALL_TIMES, Access, Event, Peer, Result, Store};
use aelmdb_negentropy::{Aggregate, Id, Record};
use fastrand::Rng;

const COUNT: usize = 2000;

fn random_id(rng: &mut Rng) -> Id {
    std::array::from_fn(|_| rng.u8(..))
}

fn hashes(rng: &mut Rng) -> Vec<Id> {
    (0..COUNT).map(|_| random_id(rng)).collect()
}

/// Ids a random step apart. Each looks like a hash, but their sums collide as those of counters do.
fn multiples(rng: &mut Rng) -> Vec<Id> {
    let (mut id, step) = (
        Aggregate::of(&random_id(rng)),
        Aggregate::of(&random_id(rng)),
    );
    let mut next = || {
        id += step;
        id.sum()
    };
    (0..COUNT).map(|_| next()).collect()
}

/// Compares two stores, each without some of the ids, and returns the bytes that it took.
fn assert_finds(ids: &[Id], lacking: [&[usize]; 2], times: &RangeInclusive<u64>) -> Result<u64> {
    let dir = tempfile::tempdir()?;
    let store = |side: usize| -> Result<Store> {
        let store = Store::open(dir.path().join(side.to_string()), Access::Create)?;
        let kept = (0..ids.len()).filter(|at| !lacking[side].contains(at));
        let event = |at: usize| Event::bare(Record::new(at as u64, ids[at]).unwrap());
        store.add(&kept.map(event).collect::<Vec<_>>())?;
        Ok(store)
    };
    let (found, traffic) = Peer::local(&store(1)?)?.compare(&store(0)?, times)?;
    assert_eq!(
        [found.need.count(), found.have.count()],
        lacking.map(|lacked| lacked.len() as u64),
        "without {lacking:?}"
    );
    Ok(traffic.bytes_sent + traffic.bytes_received)
}

/// Two ids less a third equal a fourth, which a lean side would take for the only difference.
#[test]
fn ids_whose_sums_collide_lose_no_difference() -> Result<()> {
    for seed in 0..12 {
        let rng = &mut Rng::with_seed(seed);
        // All ids, the newest alone, or those of the compared times.
        for (patterned, times) in [
            (0..COUNT, ALL_TIMES),
            (COUNT - 200..COUNT, ALL_TIMES),
            (20..240, 20..=239),
        ] {
            let mut ids = hashes(rng);
            ids[patterned.clone()].copy_from_slice(&multiples(rng)[patterned.clone()]);
            let at = rng.usize(patterned.start..patterned.end - 8);
            let (two, one) = ([at, at + 7], [at + rng.usize(1..7)]);
            assert_finds(&ids, [&two, &one], &times)?;
            assert_finds(&ids, [&one, &two], &times)?;
        }
    }
    Ok(())
}

#[test]
fn hashes_take_fewer_bytes() -> Result<()> {
    let rng = &mut Rng::with_seed(0);
    let lacking: [&[usize]; 2] = [&[300, 1100], &[700, 1500]];
    let (lean, usual) = (
        assert_finds(&hashes(rng), lacking, &ALL_TIMES)?,
        assert_finds(&multiples(rng), lacking, &ALL_TIMES)?,
    );
    assert!(2 * lean < usual, "{lean} bytes against {usual}");
    Ok(())
}
