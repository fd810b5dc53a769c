//! A set with some of its records left out, answered from the aggregates of both.

use std::ops::{Range, RangeInclusive};

use aelmdb_negentropy::{Aggregate, Bound, Record, Result, Storage, VectorStorage};

pub struct Remainder<'a, S> {
    all: &'a S,
    left_out: &'a VectorStorage,
    /// The ranks in `left_out` of the records that are in `all`.
    ranks: Range<u64>,
}

impl<'a, S: Storage> Remainder<'a, S> {
    /// `all` is a slice of `times`, and has every record of `left_out` that lies in them.
    pub fn new(all: &'a S, left_out: &'a VectorStorage, times: &RangeInclusive<u64>) -> Self {
        let records = left_out.records();
        let start = records.partition_point(|record| record.timestamp() < *times.start());
        let end = records.partition_point(|record| record.timestamp() <= *times.end());
        let ranks = start as u64..end.max(start) as u64;
        Self {
            all,
            left_out,
            ranks,
        }
    }

    pub fn left_out(&self) -> u64 {
        self.ranks.end - self.ranks.start
    }

    /// How many remaining records precede the left-out record of this number.
    fn gap_position(&self, number: u64) -> Result<u64> {
        if number == self.left_out() {
            return self.size();
        }
        let record = self.left_out.select(self.ranks.start + number)?;
        Ok(self.all.rank(&record.into())? - number)
    }

    /// How many left-out records precede the remaining record of this rank.
    fn gaps_before(&self, rank: u64) -> Result<u64> {
        let (mut low, mut high) = (0, self.left_out());
        while low < high {
            let middle = low.midpoint(high);
            match self.gap_position(middle)? <= rank {
                true => low = middle + 1,
                false => high = middle,
            }
        }
        Ok(low)
    }

    fn prefix(&self, rank: u64) -> Result<Aggregate> {
        let (gaps, first) = (self.gaps_before(rank)?, self.ranks.start);
        Ok(self.all.aggregate(0..rank + gaps)? - self.left_out.aggregate(first..first + gaps)?)
    }
}

impl<S: Storage> Storage for Remainder<'_, S> {
    fn size(&self) -> Result<u64> {
        Ok(self.all.size()? - self.left_out())
    }

    fn rank(&self, bound: &Bound) -> Result<u64> {
        let Range { start, end } = self.ranks;
        Ok(self.all.rank(bound)? - (self.left_out.rank(bound)?.clamp(start, end) - start))
    }

    fn select(&self, rank: u64) -> Result<Record> {
        self.all.select(rank + self.gaps_before(rank)?)
    }

    fn aggregate(&self, ranks: Range<u64>) -> Result<Aggregate> {
        Ok(self.prefix(ranks.end)? - self.prefix(ranks.start)?)
    }

    fn enumerate(&self, mut ranks: Range<u64>, records: &mut Vec<Record>) -> Result<()> {
        while !ranks.is_empty() {
            let gaps = self.gaps_before(ranks.start)?;
            let end = self.gap_position(gaps)?.clamp(ranks.start + 1, ranks.end);
            self.all
                .enumerate(ranks.start + gaps..end + gaps, records)?;
            ranks.start = end;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_answers_like_the_set_that_remains() {
        let mut random = fastrand::Rng::with_seed(1);
        for share in [0.0, 0.1, 0.5, 0.9, 1.0] {
            let records = (0..90).map(|n| Record::new(u64::from(n / 3), [n; 32]).unwrap());
            let (out, kept): (Vec<_>, Vec<_>) = records.clone().partition(|_| random.f64() < share);
            let times = 5..=24;
            let in_times = |record: &Record| times.contains(&record.timestamp());
            let all: VectorStorage = records.clone().filter(in_times).collect();
            let model: VectorStorage = kept.into_iter().filter(in_times).collect();
            let out = out.into();
            let remainder = Remainder::new(&all, &out, &times);

            let size = model.size().unwrap();
            assert_eq!(remainder.size().unwrap(), size);
            for bound in records.map(Bound::from) {
                assert_eq!(remainder.rank(&bound).unwrap(), model.rank(&bound).unwrap());
            }
            for start in 0..size {
                assert_eq!(
                    remainder.select(start).unwrap(),
                    model.select(start).unwrap()
                );
                let ranks = start..random.u64(start..=size);
                let sum = remainder.aggregate(ranks.clone()).unwrap();
                assert_eq!(sum, model.aggregate(ranks.clone()).unwrap());
                let mut listed = Vec::new();
                remainder.enumerate(ranks.clone(), &mut listed).unwrap();
                assert_eq!(listed, model.records()[start as usize..ranks.end as usize]);
            }
        }
    }
}
