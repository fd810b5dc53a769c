//! What a write transaction does.

use std::ffi::c_uint;

use aelmdb_sys::*;

use crate::engine::{Call, Record};
use crate::{PageFull, Pair};

impl Pair {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn put_flags(&mut self, db: usize) -> c_uint {
        let special = match self.kinds[db].has(MDB_DUPSORT) {
            true => self.pick(&[MDB_NODUPDATA, MDB_APPENDDUP]),
            false => MDB_RESERVE,
        };
        self.pick(&[0, 0, 0, MDB_NOOVERWRITE, MDB_APPEND, special])
    }

    pub fn write_step(&mut self) -> Result<(), PageFull> {
        let db = self.rng.usize(..self.kinds.len());
        let kind = self.kinds[db];
        let what = self.rng.u8(..100);
        let repeats = self.pick(&[1, 10, 100]);
        for _ in 0..repeats {
            let mut record = kind.record(&mut self.rng);
            let call = match what {
                0..40 => Call::Put(db, record, self.put_flags(db)),
                40..50 => Call::Delete(db, record.key, self.rng.bool().then_some(record.value)),
                50..55 => Call::Get(db, record.key),
                55..57 => {
                    record.key = vec![1; self.pick(&[0, 512])];
                    Call::Put(db, record, 0)
                }
                57 if repeats == 1 => Call::Drop(db, false),
                57..60 => Call::Describe(db),
                _ => return self.use_cursor(db),
            };
            self.call(call)?;
        }
        Ok(())
    }

    /// Places the cursor, then moves it and writes through it.
    fn use_cursor(&mut self, db: usize) -> Result<(), PageFull> {
        let kind = self.kinds[db];
        let mut seeks = vec![MDB_FIRST, MDB_LAST, MDB_SET, MDB_SET_KEY, MDB_SET_RANGE];
        let mut moves = vec![MDB_NEXT, MDB_PREV, MDB_NEXT_NODUP, MDB_PREV_NODUP];
        let has_duplicates = kind.has(MDB_DUPSORT);
        if has_duplicates {
            seeks.extend([MDB_GET_BOTH, MDB_GET_BOTH_RANGE]);
            moves.extend([MDB_NEXT_DUP, MDB_PREV_DUP, MDB_FIRST_DUP, MDB_LAST_DUP]);
        }
        let mut placed = false;
        for _ in 0..self.rng.usize(..60) {
            let record = kind.record(&mut self.rng);
            if !placed || self.rng.u8(..10) == 0 {
                let seek = self.pick(&seeks);
                placed = self.call(Call::Move(db, seek, record))?.code == 0;
                // A step back after a failed seek is the usual way to the last key below a bound,
                // but 0.9.24 botches it among duplicates. And once at the end, its cursor needs
                // such a step, or it may report the end too early.
                if (!placed && seek == MDB_SET_RANGE && !has_duplicates) || seek == MDB_LAST {
                    placed = self.step(db, MDB_PREV)?;
                }
                continue;
            }
            let current = self.call(Call::Move(db, MDB_GET_CURRENT, Record::default()))?;
            placed = match self.rng.u8(..12) {
                0 => {
                    let flags = self.put_flags(db);
                    self.call(Call::CursorPut(db, record, flags))?.code == 0 && flags != MDB_APPEND
                }
                1 => self.replace(db, current.record, record.value)?,
                2 | 3 => self.delete_and_step(db)?,
                4 => self.call(Call::Count(db)).map(|_| true)?,
                5 if kind.has(MDB_DUPFIXED) => self.put_multiple(db, record)?,
                6 if kind.has(MDB_DUPFIXED) => self.get_multiple(db, current.record)?,
                _ => {
                    let step = self.pick(&moves);
                    self.step(db, step)? || (!has_duplicates && self.step(db, MDB_PREV)?)
                }
            };
        }
        Ok(())
    }

    fn step(&mut self, db: usize, op: c_uint) -> Result<bool, PageFull> {
        Ok(self.call(Call::Move(db, op, Record::default()))?.code == 0)
    }

    fn delete_and_step(&mut self, db: usize) -> Result<bool, PageFull> {
        let has_duplicates = self.kinds[db].has(MDB_DUPSORT);
        let whole_key = has_duplicates && self.rng.u8(..8) == 0;
        let key_goes = whole_key || self.call(Call::Count(db))?.numbers[0] == 1;
        let flags = if whole_key { MDB_NODUPDATA } else { 0 };
        self.call(Call::CursorDelete(db, flags))?;
        // 0.9.24 then misreads the duplicates of the next key.
        if key_goes {
            return Ok(false);
        }
        let step = self.pick(&[MDB_NEXT, MDB_NEXT, MDB_PREV]);
        self.step(db, step)
    }

    /// A duplicate may only be replaced by one that sorts in its place.
    fn replace(&mut self, db: usize, mut record: Record, value: Vec<u8>) -> Result<bool, PageFull> {
        if !self.kinds[db].has(MDB_DUPSORT) {
            record.value = value;
        }
        Ok(self.call(Call::CursorPut(db, record, MDB_CURRENT))?.code == 0)
    }

    fn put_multiple(&mut self, db: usize, record: Record) -> Result<bool, PageFull> {
        let values = self.kinds[db].values;
        let (first, count) = (self.rng.u64(..values.count), self.rng.u64(1..40));
        // LMDB stops early at a value that is its key's only one, so give the key two.
        for number in 0..2 {
            let (key, value) = (record.key.clone(), values.item(number));
            self.call(Call::Put(db, Record { key, value }, 0))?;
        }
        let value = (first..first + count).flat_map(|number| values.item(number));
        let record = Record {
            value: value.collect(),
            ..record
        };
        Ok(self.call(Call::PutMultiple(db, record, count as _))?.code == 0)
    }

    /// Reads a key's values a page at a time. LMDB gives no page for a single value.
    fn get_multiple(&mut self, db: usize, record: Record) -> Result<bool, PageFull> {
        self.call(Call::Move(db, MDB_SET, record))?;
        if self.call(Call::Count(db))?.numbers[0] > 1 {
            self.call(Call::GetMultiple(db))?;
        }
        Ok(false)
    }
}
