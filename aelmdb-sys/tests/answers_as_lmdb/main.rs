//! On plain databases, every valid call gives what it gives in the LMDB of `lmdb-rkv-sys`: the
//! system's if pkg-config finds one, and otherwise 0.9.24. Now and then the two swap their files.
//!
//! The calls keep clear of the cases in `docs/lmdb-repairs.md`.

mod engine;
mod kind;
mod steps;

use std::collections::VecDeque;
use std::ffi::{CStr, c_uint};
use std::fs;

use aelmdb_sys::*;
use fastrand::Rng;
use tempfile::TempDir;

use engine::{Answer, Call, DATABASES, Record, ours, theirs};
use kind::Kind;

/// Both libraries, which get each call in turn.
struct Pair {
    ours: ours::Engine,
    theirs: theirs::Engine,
    seed: u64,
    calls: u64,
    recent: VecDeque<Call>,
    rng: Rng,
    kinds: Vec<Kind>,
}

/// LMDB has refused a valid put with `MDB_PAGE_FULL`, so its transaction can only be aborted.
struct PageFull;

impl Pair {
    fn call(&mut self, call: Call) -> Result<Answer, PageFull> {
        // SAFETY: `run` opens the environment, transactions and databases before it uses them.
        let (ours, theirs) = unsafe { (self.ours.call(&call), self.theirs.call(&call)) };
        self.calls += 1;
        if theirs.code == MDB_PAGE_FULL && ours.code == 0 {
            return Err(PageFull);
        }
        if self.recent.len() == 8 {
            self.recent.pop_front();
        }
        self.recent.push_back(call);
        assert_eq!(ours, theirs, "seed {}, after {:?}", self.seed, self.recent);
        Ok(ours)
    }

    fn succeed(&mut self, call: Call) {
        assert!(self.call(call).is_ok_and(|answer| answer.code == 0));
    }

    fn open_envs(&mut self, dirs: &[TempDir; 2], flags: c_uint) {
        let [ours, theirs] = dirs.each_ref().map(|dir| dir.path().to_owned());
        // SAFETY: opening needs no handle.
        unsafe {
            assert_eq!(self.ours.call(&Call::OpenEnv(ours, flags)).code, 0);
            assert_eq!(self.theirs.call(&Call::OpenEnv(theirs, flags)).code, 0);
        }
    }

    fn open_db(&mut self, db: usize, flags: c_uint) {
        const NAMES: [&CStr; DATABASES] = [c"one", c"two", c"three"];
        let name = (self.kinds.len() > 1).then_some(NAMES[db]);
        self.succeed(Call::OpenDb(db, name, flags));
    }

    /// Fills a write transaction that has just begun, and ends it.
    fn write(&mut self, may_nest: bool) {
        let mut outcome = Ok(());
        for _ in 0..self.rng.usize(..30) {
            if may_nest && self.rng.u8(..20) == 0 {
                self.succeed(Call::Begin(0));
                let may_nest = self.rng.bool();
                self.write(may_nest);
            } else {
                outcome = self.write_step();
            }
            if outcome.is_err() {
                break;
            }
        }
        let commit = outcome.is_ok() && self.rng.u8(..5) != 0;
        self.succeed(if commit { Call::Commit } else { Call::Abort });
    }

    fn read_all(&mut self) {
        self.succeed(Call::Begin(MDB_RDONLY));
        for db in 0..self.kinds.len() {
            self.succeed(Call::Describe(db));
            let next = || Call::Move(db, MDB_NEXT, Record::default());
            while self.call(next()).is_ok_and(|answer| answer.code == 0) {}
        }
        self.succeed(Call::Abort);
    }
}

fn swap_files(dirs: &[TempDir; 2]) {
    let [ours, theirs] = dirs.each_ref().map(|dir| dir.path().join("data.mdb"));
    let aside = ours.with_extension("aside");
    for (from, to) in [(&ours, &aside), (&theirs, &ours), (&aside, &theirs)] {
        fs::rename(from, to).unwrap();
    }
}

/// Returns the number of calls.
fn run(seed: u64) -> u64 {
    let mut rng = Rng::with_seed(seed);
    let dirs = [(); 2].map(|()| TempDir::new().unwrap());
    let write_map = rng.u8(..5) == 0;
    let kinds = (0..rng.usize(1..=DATABASES)).map(|_| Kind::choose(&mut rng));
    let mut pair = Pair {
        ours: ours::Engine::new(),
        theirs: theirs::Engine::new(),
        seed,
        calls: 0,
        recent: VecDeque::new(),
        kinds: kinds.collect(),
        rng,
    };
    for _ in 0..3 {
        pair.open_envs(&dirs, MDB_NOSYNC | if write_map { MDB_WRITEMAP } else { 0 });
        pair.succeed(Call::Begin(0));
        for db in 0..pair.kinds.len() {
            if pair.kinds.len() > 1 && pair.rng.u8(..6) == 0 {
                pair.open_db(db, MDB_CREATE);
                pair.succeed(Call::Drop(db, true));
                pair.kinds[db] = Kind::choose(&mut pair.rng);
            }
            pair.open_db(db, MDB_CREATE | pair.kinds[db].flags);
        }
        pair.succeed(Call::Commit);
        for _ in 0..pair.rng.usize(..6) {
            pair.succeed(Call::Begin(0));
            pair.write(!write_map);
        }
        pair.read_all();
        pair.succeed(Call::CloseEnv);
        if pair.rng.bool() {
            swap_files(&dirs);
        }
    }
    pair.calls
}

fn compare(least_calls: u64) {
    let first = std::env::var("TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
    let (mut seed, mut calls) = (first, 0);
    while calls < least_calls {
        calls += run(seed);
        seed += 1;
    }
    println!("{calls} calls in {} pairs of files", seed - first);
}

#[test]
fn valid_calls_get_the_same_answers() {
    compare(300_000);
}

#[test]
#[ignore = "the long tier"]
fn many_valid_calls_get_the_same_answers() {
    compare(20_000_000);
}
