//! Readers see exactly their snapshots while a writer commits, and a side that
//! takes a fresh snapshot each round is right about all that did not change.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use aelmdb::{Cursor, Environment, Transaction};
use aelmdb_negentropy::{
    AelmdbStorage, Initiator, Options, Record, RecordDatabase, Responder, open_database,
};
use fastrand::Rng;

use crate::support::replica::{self, Replica};
use crate::support::session::{drive, reconcile, vector};
use crate::support::sets::{Pair, Shape, difference, records, sorted};

/// Tells a child process which environment to work on.
const CHILD_PATH: &str = "AELMDB_TEST_CHILD_PATH";

/// A map so large that old snapshots never make the writer grow it.
const ROOMY: usize = if usize::BITS > 32 { 8 << 30 } else { 1 << 30 };

/// Runs one of this module's tests again, in a process that takes the child's part.
fn spawn_child(test: &str, path: &Path) -> std::process::Child {
    let (_, module) = module_path!().split_once("::").unwrap();
    // Under an emulator, this name starts the emulator too.
    Command::new(std::env::args_os().next().unwrap())
        .args(["--exact", &format!("{module}::{test}"), "--include-ignored"])
        .env(CHILD_PATH, path)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap()
}

fn assert_passed(child: std::process::Child) {
    let output = child.wait_with_output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(
        output.status.success() && report.contains(" 1 passed"),
        "{report}"
    );
}

/// In a child process, the database of its parent.
fn parents_database() -> Option<(Environment, RecordDatabase)> {
    let env = replica::open(std::env::var_os(CHILD_PATH)?.as_ref());
    let db = open_database(&env, None).unwrap();
    Some((env, db))
}

/// What the writer commits: a window that slides around a ring of records, and
/// one last record whose timestamp tells how far it has come.
struct History {
    ring: Vec<Record>,
}

impl History {
    const WINDOW: usize = 3000;
    const STRIDE: usize = 25;
    const CLOCK: u64 = 1 << 40;

    fn new() -> Self {
        let ring = records(&mut Rng::with_seed(1), Shape::Seconds, Self::WINDOW + 500);
        Self { ring }
    }

    fn clock(generation: usize) -> Record {
        let mut id = [0xc1; 32];
        id[..8].copy_from_slice(&(generation as u64).to_le_bytes());
        Record::new(Self::CLOCK + generation as u64, id).unwrap()
    }

    /// Some records of a generation's window, and its clock.
    fn part(&self, generation: usize, part: std::ops::Range<usize>) -> Vec<Record> {
        let at = |i| self.ring[(generation * Self::STRIDE + i) % self.ring.len()];
        part.map(at).chain([Self::clock(generation)]).collect()
    }

    fn at(&self, generation: usize) -> Vec<Record> {
        self.part(generation, 0..Self::WINDOW)
    }

    fn write_until(&self, replica: &Replica, mut done: impl FnMut() -> bool) {
        for generation in (1..).take_while(|_| !done()) {
            let insert = self.part(generation, Self::WINDOW - Self::STRIDE..Self::WINDOW);
            replica.change(&insert, &self.part(generation - 1, 0..Self::STRIDE));
            thread::sleep(Duration::from_micros(200));
        }
    }

    /// Reconciles snapshots in both roles, with commits between all rounds.
    fn read(&self, env: &Environment, db: RecordDatabase, sessions: usize) {
        let await_commit = || {
            let last = || env.info().unwrap().last_txnid();
            let (seen, since) = (last(), Instant::now());
            while last() == seen {
                assert!(since.elapsed().as_secs() < 60, "the writer has stopped");
                thread::sleep(Duration::from_micros(100));
            }
        };
        let (fixed, options) = (
            vector(&self.at(0)),
            Options::default().frame_limit(Some(8192)),
        );
        for _ in 0..sessions {
            let txn = env.begin_ro_txn().unwrap();
            // Read with a plain cursor, which knows nothing of aggregates.
            let mut cursor = txn.open_ro_cursor(*db).unwrap();
            let mut from_clock = cursor.iter_from(Self::CLOCK.to_be_bytes());
            let clock = Record::from_key(from_clock.next().unwrap().unwrap().0).unwrap();
            let model = self.at((clock.timestamp() - Self::CLOCK) as usize);
            let added = difference(&model, fixed.records());
            let removed = difference(fixed.records(), &model);

            let snapshot = AelmdbStorage::new(&txn, db).unwrap();
            let mut responder = Responder::new(options).unwrap();
            let outcome = drive(&fixed, options, |query| {
                await_commit();
                responder.respond(&snapshot, query).unwrap()
            });
            outcome.assert_found(&removed, &added, &snapshot);
            reconcile(&snapshot, &fixed, options).assert_found(&added, &removed, &fixed);
        }
    }

    fn replica(&self) -> Replica {
        let replica = Replica::new(&self.at(0));
        replica.env.set_map_size(ROOMY).unwrap();
        replica
    }
}

fn reader_threads(sessions: usize) {
    let history = History::new();
    let replica = history.replica();
    thread::scope(|scope| {
        let read = || history.read(&replica.env, replica.db, sessions);
        let readers = [(); 3].map(|()| scope.spawn(read));
        history.write_until(&replica, || {
            readers.iter().all(|reader| reader.is_finished())
        });
    });
}

fn reader_processes(test: &str, sessions: usize) {
    let history = History::new();
    if let Some((env, db)) = parents_database() {
        env.set_map_size(ROOMY).unwrap();
        return history.read(&env, db, sessions);
    }
    let replica = history.replica();
    let mut readers = [(); 2].map(|()| spawn_child(test, replica.dir.path()));
    history.write_until(&replica, || {
        readers
            .iter_mut()
            .all(|reader| reader.try_wait().unwrap().is_some())
    });
    readers.into_iter().for_each(assert_passed);
}

#[test]
fn threads_see_their_snapshots() {
    reader_threads(20);
}

#[test]
fn processes_see_their_snapshots() {
    reader_processes("processes_see_their_snapshots", 20);
}

#[test]
#[ignore = "long tier"]
fn threads_see_their_snapshots_for_long() {
    reader_threads(1000);
}

#[test]
#[ignore = "long tier"]
fn processes_see_their_snapshots_for_long() {
    reader_processes("processes_see_their_snapshots_for_long", 1000);
}

/// Takes a fresh snapshot for every call, and runs `between` after each. Returns
/// the ids of have and of need, having checked that none came twice.
fn reconcile_afresh(
    a: &Replica,
    b: &Replica,
    options: Options,
    mut between: impl FnMut(),
) -> [BTreeSet<[u8; 32]>; 2] {
    let mut initiator = Initiator::new(options).unwrap();
    let mut responder = Responder::new(options).unwrap();
    let mut next = Some(a.read(.., |a| initiator.initiate(a).unwrap()));
    while let Some(query) = next {
        between();
        let reply = b.read(.., |b| responder.respond(b, &query).unwrap());
        between();
        next = a.read(.., |a| initiator.reconcile(a, &reply).unwrap());
    }
    let found = initiator.differences();
    let (have, need) = (
        ids(found.have()),
        BTreeSet::from_iter(found.need_ids().iter().copied()),
    );
    assert_eq!(
        (have.len(), need.len()),
        (found.have().len(), found.need_ids().len())
    );
    [have, need]
}

fn ids(records: &[Record]) -> BTreeSet<[u8; 32]> {
    records.iter().map(|record| *record.id()).collect()
}

fn fresh_snapshots(seeds: std::ops::Range<u64>) {
    for seed in seeds {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let pair = Pair::arbitrary(rng, 2000);
        let replicas = [Replica::new(&pair.a), Replica::new(&pair.b)];
        let mut held = [&pair.a, &pair.b].map(|set| BTreeSet::from_iter(set.iter().copied()));
        let all = sorted(held[0].union(&held[1]).copied());
        let options = Options::default().frame_limit(rng.bool().then_some(4096));
        // The responder always changes, and the initiator in every other session.
        let first_side = usize::from(rng.bool());

        let mut changed = BTreeSet::new();
        let found = reconcile_afresh(&replicas[0], &replicas[1], options, || {
            let side = rng.usize(first_side..2);
            let flipped = rng.choose_multiple(all.iter().copied(), 1 + all.len() / 100);
            changed.extend(ids(&flipped));
            let (delete, insert): (Vec<_>, Vec<_>) = flipped
                .into_iter()
                .partition(|record| held[side].remove(record));
            held[side].extend(&insert);
            replicas[side].change(&insert, &delete);
        });
        for (found, expected) in found.iter().zip([pair.have(), pair.need()]) {
            assert_eq!(found - &changed, &ids(&expected) - &changed);
        }
    }
}

#[test]
fn fresh_snapshots_are_right_about_unchanged_records() {
    fresh_snapshots(0..60);
}

#[test]
#[ignore = "long tier"]
fn many_fresh_snapshots_are_right_about_unchanged_records() {
    fresh_snapshots(60..3000);
}

#[test]
fn another_process_may_grow_the_map_between_rounds() {
    let rng = &mut Rng::with_seed(2);
    let pair = Pair::new(rng, Shape::Seconds, 3000, 40, 40);
    let late = records(rng, Shape::Milliseconds, 60_000);
    if let Some((env, db)) = parents_database() {
        return replica::change(&env, db, &late, &[]);
    }
    let (a, b) = (Replica::new(&pair.a), Replica::new(&pair.b));
    let map_size = || b.env.info().unwrap().map_size();
    let (small, mut calls) = (map_size(), 0);
    let [have, need] = reconcile_afresh(&a, &b, Options::default(), || {
        calls += 1;
        if calls == 2 {
            let test = "another_process_may_grow_the_map_between_rounds";
            assert_passed(spawn_child(test, b.dir.path()));
            assert_eq!(b.env.begin_ro_txn().err(), Some(aelmdb::Error::MapResized));
        }
    });
    assert!(calls > 2 && map_size() > small);
    assert_eq!(
        (have, &need - &ids(&late)),
        (ids(&pair.have()), ids(&pair.need()))
    );

    let [_, need] = reconcile_afresh(&a, &b, Options::default(), || ());
    assert_eq!(need, &ids(&pair.need()) | &ids(&late));
}

#[test]
fn another_process_may_grow_the_map_before_the_database_is_opened() {
    let all = records(&mut Rng::with_seed(3), Shape::Seconds, 60_000);
    if let Some((env, db)) = parents_database() {
        return replica::change(&env, db, &all, &[]);
    }
    let Replica { env, dir, .. } = Replica::new(&[]);
    let test = "another_process_may_grow_the_map_before_the_database_is_opened";
    assert_passed(spawn_child(test, dir.path()));
    let db = open_database(&env, None).unwrap();
    let txn = env.begin_ro_txn().unwrap();
    assert_eq!(db.view(&txn).unwrap().len(), Ok(60_000));
}
