//! Every kind of database changes, while processes that mirror and prune are killed at random.
//! `SEED=n` runs one seed, which chooses the changes and the jobs, though not how they interleave.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant, SystemTime};
use std::{env, fs, thread};

use aelmdb::DatabaseFlags;
use aelmdb_mirror::{History, Mirror, Moment, Stop};
use fastrand::Rng;

use super::{Backup, names};
use crate::support::application::{Application, Rule, change};
use crate::support::{Contents, Site, key, random};

/// This test runs again as the process that is killed, with the job in this variable.
const JOB: &str = "HISTORY_JOB";
const TEST: &str = "history::every_run_is_restored::a_few_seeds";

fn work(job: &str) {
    let [words, keep, source, backup] = Vec::from_iter(job.lines())[..] else {
        panic!("no job: {job}");
    };
    let has = |word| words.split(' ').any(|given| given == word);
    let mut history = History::new(Path::new(backup).join("history"));
    history.keep = keep.parse().ok().map(Duration::from_millis);
    if has("prune") {
        return history.prune(&Stop::new()).unwrap();
    }
    let mut mirror = Mirror::new();
    mirror.history = Some(history).filter(|_| !has("forgetful"));
    let request = &mut mirror.request;
    (request.follow, request.attach) = (has("follow"), has("attach"));
    (request.verify, request.overwrite) = (has("verify"), true);
    mirror
        .copy(source, Path::new(backup).join("replica"), |_| {})
        .unwrap();
}

struct Worker(Child);

impl Drop for Worker {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        let status = self.0.wait().unwrap();
        assert!(
            status.code() != Some(101) || thread::panicking(),
            "the job failed"
        );
    }
}

struct Trial {
    rng: Rng,
    source: Option<Site>,
    app: Application,
    backup: Backup,
    /// Each state of the source, and a time before its commit.
    states: Vec<(SystemTime, Contents)>,
    /// Which of those each run was first found to hold.
    recorded: BTreeMap<u64, usize>,
    /// The checksum of each file that was ever seen.
    files: BTreeMap<String, u32>,
    /// How long the last job took that was left to finish.
    job_time: Duration,
}

impl Trial {
    fn source(&self) -> &Site {
        self.source.as_ref().unwrap()
    }

    fn change_source(&mut self, is_small: bool) {
        let (mut source, start) = (self.source.take().unwrap(), SystemTime::now());
        let (app, rng) = (self.app, &mut self.rng);
        source.env.close_stale_dbs().unwrap();
        // The unnamed database's flags or schema may rule out named ones.
        let has_named = source.env.create_db(app.name, app.flags).is_ok();
        self.states.push((start, source.contents()));
        if !has_named || (!is_small && rng.u32(..3) > 0) {
            random::change(&source, rng);
        } else if is_small {
            source.db("small");
            self.states.push((start, source.contents()));
            source.put("small", [(key(rng.u32(..9)), key(rng.u32(..)))]);
        } else {
            source = app.run(source, true, |txn, db| change(app, txn, db, rng));
        }
        self.states.push((start, source.contents()));
        self.source = Some(source);
    }

    fn start(&mut self, words: &str, keep: Option<Duration>) -> Worker {
        let keep = keep
            .map(|keep| keep.as_millis().to_string())
            .unwrap_or_default();
        let [source, backup] = [&self.source().dir, &self.backup.0].map(|dir| dir.path().display());
        let mut command = Command::new(env::current_exe().unwrap());
        command
            .args(["--exact", TEST, "--nocapture"])
            .stdout(Stdio::null());
        let job = format!("{words}\n{keep}\n{source}\n{backup}");
        Worker(command.env(JOB, job).spawn().unwrap())
    }

    /// Returns whether the job came to its end.
    fn run_or_kill(&mut self, words: &str, keep: Option<Duration>) -> bool {
        let (mut worker, start) = (self.start(words, keep), Instant::now());
        if self.rng.u32(..3) == 0 {
            assert!(worker.0.wait().unwrap().success());
            self.job_time = start.elapsed();
            return true;
        }
        thread::sleep(self.job_time.mul_f64(0.2 + self.rng.f64()));
        worker.0.try_wait().unwrap().is_some()
    }

    fn await_history(&self, worker: &mut Worker) {
        let (state, start) = (self.source().contents(), Instant::now());
        while !(self.backup.restore(Moment::Newest)).is_ok_and(|it| it.contents() == state) {
            assert!(
                worker.0.try_wait().unwrap().is_none(),
                "the follower has ended"
            );
            assert!(start.elapsed() < Duration::from_secs(120));
            thread::sleep(Duration::from_millis(5));
        }
    }

    fn step(&mut self) {
        let age = self.states[0]
            .0
            .elapsed()
            .unwrap()
            .mul_f64(0.3 + self.rng.f64());
        let keep = Some(age).filter(|_| self.rng.u32(..6) == 0);
        let words = match self.rng.u32(..16) {
            0 => "forgetful",
            1 => "verify",
            2 if !self.recorded.is_empty() => {
                self.run_or_kill("prune", Some(age));
                return;
            }
            3 => return self.follow(keep),
            4 if self.rng.bool() => return drop(fs::remove_dir_all(self.backup.dest())),
            _ => "",
        };
        if self.rng.u32(..5) > 0 {
            self.change_source(false);
        }
        if self.run_or_kill(words, keep) && words != "forgetful" {
            let newest = self.backup.restore(Moment::Newest).unwrap();
            assert!(newest.contents() == self.source().contents());
        }
    }

    fn follow(&mut self, keep: Option<Duration>) {
        let words = if self.rng.bool() {
            "follow"
        } else {
            "follow attach"
        };
        let mut worker = self.start(words, keep);
        for _ in 0..self.rng.choice([3, 80]).unwrap() {
            let is_small = self.rng.u32(..8) > 0;
            self.change_source(is_small);
            thread::sleep(Duration::from_millis(self.rng.u64(..25)));
            if !self.recorded.is_empty() && self.rng.u32(..10) == 0 {
                self.assert_is_a_state(&self.backup.restore(Moment::Newest).unwrap());
            }
        }
        if self.rng.bool() {
            self.await_history(&mut worker);
        }
    }

    /// Adds enough runs for a merge, and leaves that to the jobs that may be killed.
    fn pile_up_runs(&mut self) {
        let mut job = self.backup.job();
        job.request.overwrite = true;
        let run = |source: &Site| job.copy(&source.dir, self.backup.dest(), |_| {}).unwrap();
        run(self.source());
        let (dest, merging) = (
            self.backup.dest(),
            self.backup.file(".unfinished/merge.lock"),
        );
        let merging = fs::File::open(merging).unwrap();
        merging.lock().unwrap();
        let mut added = 0;
        while added < 66 {
            let is_small = self.rng.bool();
            self.change_source(is_small);
            let summary = job.copy(&self.source().dir, &dest, |_| {}).unwrap();
            added += u32::from(summary.history_run.is_some());
        }
    }

    fn assert_is_a_state(&self, restored: &Site) {
        let held = restored.contents();
        assert!(self.states.iter().rev().any(|(_, state)| *state == held));
    }

    fn check(&mut self, is_thorough: bool) {
        let dir = self.backup.history().dir;
        for name in names(&dir) {
            let checksum = crc32fast::hash(&fs::read(dir.join(&name)).unwrap());
            assert_eq!(*self.files.entry(name).or_insert(checksum), checksum);
        }
        if self.files.is_empty() {
            return;
        }
        let runs = self.backup.runs();
        assert!(runs.last().map(|run| &run.number) >= self.recorded.keys().last());
        for run in runs {
            let known = self.recorded.get(&run.number).copied();
            if known.is_some() && !is_thorough {
                continue;
            }
            let restored = self.backup.restore(Moment::Run(run.number)).unwrap();
            let held = restored.contents();
            // No run goes back to an earlier state, or has one that came after its time.
            let earliest = self.recorded.values().last().copied().unwrap_or_default();
            let fits = |&at: &usize| self.states[at].0 <= run.time && self.states[at].1 == held;
            let state = known.or_else(|| (earliest..self.states.len()).find(fits));
            assert!(
                state.as_ref().is_some_and(fits),
                "run {} is wrong",
                run.number
            );
            self.recorded.insert(run.number, state.unwrap());
            let records = held.values().map(|table| table.records.len() as u64);
            assert_eq!(run.records, records.sum());
            if held.contains_key(&self.app.name.map(Vec::from)) && known.is_none() {
                let app = self.app;
                app.run(restored, false, |txn, db| drop(app.search_all(txn, db)));
            }
        }
        self.backup.assert_verified();
    }
}

fn run(seed: u64) {
    println!("SEED={seed}");
    let (mut rng, source) = (Rng::with_seed(seed), Site::new());
    if rng.u32(..6) == 0 {
        source.env.create_db(None, random::flags(&mut rng)).unwrap();
    }
    let duplicates = rng.choice([DatabaseFlags::empty(), DatabaseFlags::DUP_SORT]);
    let mut trial = Trial {
        app: Application {
            name: Some("own order"),
            flags: duplicates.unwrap(),
            rules: [Rule::random(&mut rng), Rule::random(&mut rng)],
        },
        states: vec![(SystemTime::now(), source.contents())],
        source: Some(source),
        backup: Backup::new(),
        recorded: BTreeMap::new(),
        files: BTreeMap::new(),
        job_time: Duration::from_millis(20),
        rng,
    };
    for step in 1..=40 {
        trial.step();
        if step == 22 {
            trial.pile_up_runs();
        }
        trial.check(step % 15 == 10);
    }
    assert!(trial.recorded.len() > 50);
}

#[test]
fn a_few_seeds() {
    match (env::var(JOB), env::var("SEED")) {
        (Ok(job), _) => work(&job),
        (_, Ok(seed)) => run(seed.parse().unwrap()),
        _ => (0..2).for_each(run),
    }
}

#[test]
#[ignore = "long"]
fn many_seeds() {
    (2..100).for_each(run);
}
