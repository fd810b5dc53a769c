//! The kinds of database, and records that suit them.

use std::ffi::c_uint;

use aelmdb_sys::*;
use fastrand::Rng;

use crate::engine::Record;

/// A family of keys or values. Each has a number, so that the same ones come up again.
#[derive(Clone, Copy)]
pub struct Family {
    pub count: u64,
    shortest: usize,
    longest: usize,
}

impl Family {
    fn choose(rng: &mut Rng, integer: bool, fixed: bool, limit: usize) -> Self {
        let longest = match integer {
            true => [size_of::<c_uint>(), size_of::<usize>()][rng.usize(..2)],
            false => [4, 12, 60, limit][rng.usize(..4)],
        };
        Family {
            count: [4, 40, 400, 4000][rng.usize(..4)],
            shortest: if integer || fixed { longest } else { 1 },
            longest,
        }
    }

    pub fn item(&self, number: u64) -> Vec<u8> {
        let mut noise = Rng::with_seed(number % self.count);
        let mut item = vec![0; noise.usize(self.shortest..=self.longest)];
        let marked = item.len().min(8);
        noise.fill(&mut item[..marked]);
        item.rotate_left(noise.usize(..2) * marked);
        item
    }
}

#[derive(Clone, Copy)]
pub struct Kind {
    pub flags: c_uint,
    pub keys: Family,
    pub values: Family,
}

impl Kind {
    pub fn choose(rng: &mut Rng) -> Self {
        const FIXED: c_uint = MDB_DUPSORT | MDB_DUPFIXED;
        let order = [0, 0, MDB_REVERSEKEY, MDB_INTEGERKEY][rng.usize(..4)];
        let duplicates = [
            0,
            0,
            0,
            MDB_DUPSORT,
            MDB_DUPSORT | MDB_REVERSEDUP,
            FIXED,
            FIXED | MDB_INTEGERDUP,
        ][rng.usize(..7)];
        let keys = Family::choose(rng, order == MDB_INTEGERKEY, false, 511);
        let mut values = Family::choose(
            rng,
            duplicates & MDB_INTEGERDUP != 0,
            duplicates & MDB_DUPFIXED != 0,
            if duplicates == 0 { 9000 } else { 511 },
        );
        if duplicates == 0 {
            values.shortest = 0;
        }
        Kind {
            flags: order | duplicates,
            keys,
            values,
        }
    }

    pub fn has(&self, flag: c_uint) -> bool {
        self.flags & flag != 0
    }

    pub fn record(&self, rng: &mut Rng) -> Record {
        Record {
            key: self.keys.item(rng.u64(..)),
            value: self.values.item(rng.u64(..)),
        }
    }
}
