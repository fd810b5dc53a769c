//! The digests that the engine keeps for a tracked database.

use std::ops::Range;

use aelmdb::rsos::{self, Aggregate, Digests, Schema, View};
use aelmdb::{Database, KeyValue, Transaction};

use crate::Result;
use crate::order::Bound;

/// The number of records before a place, and the sum of their digests.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Point {
    pub(crate) rank: u64,
    pub(crate) sum: u128,
}

impl Point {
    pub(crate) fn add(&mut self, digest: u128) {
        self.rank = self.rank.wrapping_add(1);
        self.sum = self.sum.wrapping_add(digest);
    }

    pub(crate) fn remove(&mut self, digest: u128) {
        self.rank = self.rank.wrapping_sub(1);
        self.sum = self.sum.wrapping_sub(digest);
    }

    fn after(records: Aggregate<Digests>) -> Point {
        Point {
            rank: records.entries(),
            sum: records.sum().digests(),
        }
    }
}

impl From<rsos::Point> for Point {
    fn from(point: rsos::Point) -> Point {
        Point {
            rank: point.rank,
            sum: point.sum.digests(),
        }
    }
}

/// A place at which a range is divided.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cut<'a> {
    pub(crate) bound: Bound<'a>,
    pub(crate) point: Point,
}

impl<'a> Cut<'a> {
    pub(crate) fn all(cuts: Vec<(&'a [u8], rsos::Point)>) -> Vec<Cut<'a>> {
        let cut = |(key, point): (_, rsos::Point)| Cut {
            bound: (key, &[]),
            point: point.into(),
        };
        cuts.into_iter().map(cut).collect()
    }
}

pub(crate) struct Tracked<'txn>(View<'txn, Digests>);

impl<'txn> Tracked<'txn> {
    pub(crate) fn new(txn: &'txn impl Transaction, db: Database) -> Result<Tracked<'txn>> {
        Ok(Tracked(db.with_schema(txn, Schema::new())?.view(txn)?))
    }

    pub(crate) fn total(&self) -> Result<Point> {
        Ok(Point::after(self.0.aggregate(..)?))
    }

    pub(crate) fn before(&self, (key, value): Bound<'_>) -> Result<Point> {
        Ok(Point::after(match value {
            [] => self.0.aggregate(..key)?,
            _ => self.0.aggregate(..KeyValue(key, value))?,
        }))
    }

    pub(crate) fn at_rank(&self, rank: u64) -> Result<Point> {
        Ok(Point::after(self.0.window(..)?.slice(..rank).aggregate()?))
    }

    /// The cuts that take no record to be read.
    pub(crate) fn cuts(
        &self,
        ranks: Range<u64>,
        step: u64,
        limit: usize,
    ) -> Result<Vec<Cut<'txn>>> {
        Ok(Cut::all(self.0.cuts(ranks, step, limit)?))
    }
}
