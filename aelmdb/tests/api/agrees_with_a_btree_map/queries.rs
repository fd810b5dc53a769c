//! Asks every kind of query, and answers each again by scanning the model.

use std::cmp::Ordering;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use aelmdb::rsos::{AggDatabase, Aggregate, HashSlice, KeyRef, Point, View, Window};
use aelmdb::{Cursor, Pivot, Result, Transaction};
use fastrand::Rng;

use super::{All, Model};
use crate::support::{Owned, owned};

struct Place(Vec<u8>, Option<Vec<u8>>);

impl Pivot for Place {
    fn parts(&self) -> (&[u8], Option<&[u8]>) {
        (&self.0, self.1.as_deref())
    }
}

struct Oracle<'a> {
    model: &'a Model,
    records: &'a [Owned],
}

pub fn compare(
    model: &Model,
    db: AggDatabase<All>,
    txn: &impl Transaction,
    rng: &mut Rng,
) -> Result<()> {
    let records = &model.records();
    let oracle = Oracle { model, records };
    let view = db.view(txn)?;
    assert_eq!(db.check_aggregates(txn), Ok(()));
    assert_eq!(
        (view.len()?, view.is_empty()?),
        (records.len() as u64, records.is_empty())
    );
    assert_eq!(view.key_count()?, model.map.len() as u64);
    oracle.check_aggregate(view.aggregate(..)?, records);
    assert!(
        view.range(..)?
            .map(Result::unwrap)
            .eq(records.iter().map(|(k, v)| (&k[..], &v[..])))
    );

    for _ in 0..10 {
        oracle.check_ranks(view, rng)?;
        let (lower, upper) = (oracle.bound(rng), oracle.bound(rng));
        let inside = oracle.inside(&lower, &upper);
        let copy = |bound: &Bound<Place>| bound.as_ref().map(|p| Place(p.0.clone(), p.1.clone()));
        let range = || (copy(&lower), copy(&upper));
        oracle.check_aggregate(view.aggregate(range())?, inside);
        assert_eq!(view.count(range())?, inside.len() as u64);
        assert_eq!(view.range(range())?.len(), inside.len());
        check_iterator(view.range(range())?, inside, rng)?;
        check_iterator(db.range(txn, range())?, inside, rng)?;
        oracle.check_window(view.window(range())?, inside, rng)?;
    }
    if !model.has_duplicates() {
        oracle.check_walk(view, rng)?;
    }
    Ok(())
}

/// Takes from both ends, in steps and jumps, until nothing is left.
fn check_iterator<'a>(
    mut actual: impl DoubleEndedIterator<Item = Result<(&'a [u8], &'a [u8])>>,
    expected: &[Owned],
    rng: &mut Rng,
) -> Result<()> {
    let mut expected = expected.iter().cloned();
    loop {
        let jump = rng.usize(..=expected.len() / 4 + 1);
        let (found, wanted) = match rng.u8(..4) {
            0 => (actual.next(), expected.next()),
            1 => (actual.next_back(), expected.next_back()),
            2 => (actual.nth(jump), expected.nth(jump)),
            _ => (actual.nth_back(jump), expected.nth_back(jump)),
        };
        assert_eq!(found.transpose()?.map(owned), wanted);
        if wanted.is_none() {
            assert!(actual.next().is_none() && actual.next_back().is_none());
            return Ok(());
        }
    }
}

impl Oracle<'_> {
    fn place(&self, rng: &mut Rng) -> Place {
        let (key, value) = match rng.choice(self.records).filter(|_| rng.u8(..4) > 0) {
            Some(record) => record.clone(),
            None if rng.u8(..10) == 0 => Owned::default(),
            None => (self.model.new_key(rng), self.model.new_value(rng)),
        };
        let values = [
            None,
            None,
            Some(value),
            Some(self.model.new_value(rng)),
            Some(Vec::new()),
        ];
        Place(key, rng.choice(values).flatten())
    }

    fn bound(&self, rng: &mut Rng) -> Bound<Place> {
        match rng.u8(..5) {
            0 => Unbounded,
            1 | 2 => Included(self.place(rng)),
            _ => Excluded(self.place(rng)),
        }
    }

    /// How many records come before a place, counting those at it if `inclusive`.
    fn before(&self, records: &[Owned], place: &Place, inclusive: bool) -> usize {
        let value = place.1.as_ref().filter(|_| self.model.has_duplicates());
        records.partition_point(|record| {
            let by_value = value.map_or(Ordering::Equal, |value| record.1.cmp(value));
            let order = record.0.cmp(&place.0).then(by_value);
            order.is_lt() || (inclusive && order.is_eq())
        })
    }

    fn inside(&self, lower: &Bound<Place>, upper: &Bound<Place>) -> &[Owned] {
        let mut records = self.records;
        if let Included(place) | Excluded(place) = lower {
            records = &records[self.before(records, place, matches!(lower, Excluded(_)))..];
        }
        if let Included(place) | Excluded(place) = upper {
            records = &records[..self.before(records, place, matches!(upper, Included(_)))];
        }
        records
    }

    /// Adds byte by byte, so as not to rely on the arithmetic under test.
    fn sum(&self, records: &[Owned]) -> [u8; 32] {
        let mut columns = [0u64; 32];
        for (key, value) in records {
            let (bytes, offset) = match self.model.slice {
                HashSlice::Key(offset) => (key, isize::from(offset)),
                HashSlice::Value(offset) => (value, isize::from(offset)),
            };
            let start = if offset < 0 {
                bytes.len() as isize - 31 + offset
            } else {
                offset
            };
            for (column, byte) in columns.iter_mut().zip(&bytes[start as usize..]) {
                *column += u64::from(*byte);
            }
        }
        let mut carry = 0;
        columns.map(|column| {
            let total = column + carry;
            carry = total >> 8;
            total as u8
        })
    }

    fn check_aggregate(&self, found: Aggregate<All>, records: &[Owned]) {
        let keys = records.chunk_by(|a, b| a.0 == b.0).count();
        assert_eq!(
            (found.entries(), found.keys()),
            (records.len() as u64, keys as u64)
        );
        assert_eq!(found.sum().to_bytes(), self.sum(records));
    }

    fn check_ranks(&self, view: View<'_, All>, rng: &mut Rng) -> Result<()> {
        let (records, map) = (self.records, &self.model.map);
        let place = self.place(rng);
        let [rank, past] =
            [false, true].map(|inclusive| self.before(records, &place, inclusive) as u64);
        assert_eq!(
            view.key_rank(&place.0)?,
            map.keys().take_while(|key| **key < place.0).count() as u64
        );
        assert_eq!(view.rank(Place(place.0.clone(), place.1.clone()))?, rank);
        assert_eq!(view.position(place)?, (past > rank).then_some(rank));

        let rank = rng.usize(..=records.len());
        assert_eq!(
            view.select(rank as u64)?.map(owned).as_ref(),
            records.get(rank)
        );
        let next = view
            .cursor_at(rank as u64)?
            .and_then(|mut cursor| cursor.iter().next());
        assert_eq!(next.transpose()?.map(owned).as_ref(), records.get(rank + 1));

        let rank = rng.usize(..=map.len());
        let first = map
            .iter()
            .nth(rank)
            .map(|(key, values)| (&key[..], &values.first().unwrap()[..]));
        assert_eq!(view.select_key(rank as u64)?, first);
        Ok(())
    }

    fn check_window(
        &self,
        window: Window<'_, All>,
        records: &[Owned],
        rng: &mut Rng,
    ) -> Result<()> {
        let len = records.len();
        assert_eq!(window.len(), len as u64);
        let place = self.place(rng);
        let expected = self.before(records, &place, false) as u64;
        assert_eq!(window.rank(place)?, expected);

        let (start, end) = (rng.usize(..len + 2), rng.usize(..len + 2));
        assert_eq!(
            window.select(start as u64)?.map(owned).as_ref(),
            records.get(start)
        );
        let part = records.get(start..end.min(len)).unwrap_or_default();
        self.check_aggregate(window.slice(start as u64..end as u64).aggregate()?, part);

        // The paper's cuts, without the repeated ones.
        let parts = rng.usize(1..20);
        let mut cuts: Vec<usize> = (0..=parts).map(|j| j * len / parts).collect();
        cuts.dedup();
        assert_eq!(window.split(parts).len(), (cuts.len() - 1).max(1));
        for (part, ends) in window.split(parts).zip(cuts.windows(2)) {
            self.check_aggregate(part.aggregate()?, &records[ends[0]..ends[1]]);
        }
        Ok(())
    }

    fn check_walk(&self, view: View<'_, All>, rng: &mut Rng) -> Result<()> {
        let records = self.records;
        let key_at = |rank: usize| records.get(rank).map_or(&[][..], |record| &record.0);
        let mut walk = view.walk()?;
        let mut points = [Point::START; 4];

        let keys = [(); 4].map(|()| {
            self.model
                .old_key(rng)
                .filter(|_| rng.bool())
                .unwrap_or_else(|| self.model.new_key(rng))
        });
        walk.rank(&keys.each_ref().map(|key| KeyRef::new(key)), &mut points)?;
        for (key, point) in keys.into_iter().zip(points) {
            let rank = self.before(records, &Place(key, None), false);
            assert_eq!(
                (point.rank, point.sum.to_bytes()),
                (rank as u64, self.sum(&records[..rank]))
            );
        }

        let mut ranks = [
            0,
            rng.usize(..=records.len()),
            rng.usize(..=records.len()),
            records.len(),
        ];
        ranks.sort();
        let mut neighbours = [[KeyRef::EMPTY; 2]; 4];
        walk.select_with_neighbours(&ranks.map(|rank| rank as u64), &mut points, &mut neighbours)?;
        assert_eq!(points.map(|point| point.rank as usize), ranks);
        assert_eq!(
            (points[2].sum - points[1].sum).to_bytes(),
            self.sum(&records[ranks[1]..ranks[2]])
        );
        assert_eq!(
            points[1].sum + (points[3].sum - points[1].sum),
            points[3].sum
        );
        assert_eq!(
            neighbours.map(|pair| pair.map(KeyRef::as_bytes)),
            ranks.map(|rank| [key_at(rank.wrapping_sub(1)), key_at(rank)])
        );

        let mut keys = vec![KeyRef::EMPTY; ranks[2] - ranks[1]];
        walk.keys(ranks[1] as u64, &mut keys)?;
        assert!(
            keys.into_iter()
                .map(KeyRef::as_bytes)
                .eq((ranks[1]..ranks[2]).map(key_at))
        );
        Ok(())
    }
}
