//! Merging, full copies and retention, none of which loses a run that is to be kept.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use aelmdb_mirror::{Error, Moment, Report, Stop};

use super::{Backup, edit};
use crate::support::{Contents, Site, key};

/// Adds runs, and returns their states.
fn add_runs(backup: &Backup, source: &Site, count: u32) -> Vec<Contents> {
    let first = source.last_commit() as u32;
    let add = |n| {
        backup.add_run(source, first + n);
        source.contents()
    };
    (0..count).map(add).collect()
}

#[track_caller]
fn assert_restores(backup: &Backup, states: &[Contents], runs: impl IntoIterator<Item = usize>) {
    for run in runs {
        let restored = backup.restore(Moment::Run(run as u64)).unwrap();
        assert!(restored.contents() == states[run - 1], "run {run}");
    }
}

#[test]
fn merged_files_keep_every_run() {
    let (backup, source) = (Backup::new(), Site::filled(50));
    let states = add_runs(&backup, &source, 580);
    let names = backup.names();
    assert_eq!(names[1], "000000000002-000000000513.changes");
    assert_eq!(names[2], "000000000514-000000000577.changes");
    assert_eq!(names.len(), 6);
    assert_restores(&backup, &states, (1..=580).step_by(3).chain(512..=515));
    backup.assert_verified();
}

#[test]
fn runs_are_restored_while_merges_lag_far_behind() {
    let (backup, source) = (Backup::new(), Site::filled(50));
    let mut states = add_runs(&backup, &source, 1);
    let merging = fs::File::open(backup.file(".unfinished/merge.lock")).unwrap();
    merging.lock().unwrap();
    states.extend(add_runs(&backup, &source, 199));
    assert_eq!(backup.names().len(), 200);
    assert_restores(&backup, &states, [128, 129, 170, 200]);
    backup.assert_verified();
    drop(merging);
    backup.run(&source);
    assert_eq!(backup.names().len(), 11);
}

#[test]
fn a_full_copy_ends_a_long_line_of_changes() {
    let (backup, source) = (Backup::new(), Site::filled(50));
    let mut value = vec![0; 1 << 20];
    let add = |_| {
        fastrand::fill(&mut value);
        source.put("data", [(key(0), value.clone())]);
        backup.run(&source);
        source.contents()
    };
    let states = Vec::from_iter((1..=18).map(add));
    let expected = [
        "000000000001.base",
        "000000000002-000000000017.changes",
        "000000000017.full",
        "000000000018-000000000018.changes",
    ];
    assert_eq!(backup.names(), expected);
    assert_restores(&backup, &states, [1, 9, 16]);
    fs::remove_file(backup.file(expected[0])).unwrap();
    fs::remove_file(backup.file(expected[1])).unwrap();
    assert_restores(&backup, &states, [17, 18]);
}

/// Returns a moment early in the pause, between runs 30 and 31.
fn runs_around_a_pause(backup: &Backup, source: &Site) -> (Vec<Contents>, SystemTime) {
    let mut states = add_runs(backup, source, 30);
    let moment = SystemTime::now();
    thread::sleep(Duration::from_secs(2));
    states.extend(add_runs(backup, source, 40));
    (states, moment)
}

#[test]
fn pruning_keeps_the_state_that_the_oldest_moment_had() {
    let (backup, source) = (Backup::new(), Site::filled(50));
    let (states, moment) = runs_around_a_pause(&backup, &source);
    let before = backup.runs();
    backup.prune(moment.elapsed().unwrap());
    assert_eq!(backup.runs(), before[29..]);
    assert_eq!(
        backup.names()[..2],
        ["000000000030.base", "000000000031-000000000065.changes"]
    );
    assert_restores(&backup, &states, 30..=70);
    assert!(backup.restore(Moment::Time(moment)).unwrap().contents() == states[29]);
    for (moment, words) in [
        (Moment::Run(29), "has been dropped"),
        (Moment::Run(71), "the newest is run 70"),
        (Moment::Time(before[28].time), "before run 30"),
    ] {
        assert!(
            backup
                .restore(moment)
                .is_err_and(|error| error.to_string().contains(words))
        );
    }

    backup.prune(Duration::ZERO);
    assert_eq!(backup.names(), ["000000000070.base"]);
    assert!(!backup.add_run(&source, 999).closed_gap);
    assert!(backup.restore(Moment::Run(71)).unwrap().contents() == source.contents());
}

/// As a copy that never deletes has them, or a prune that was killed.
#[test]
fn files_that_should_have_gone_do_no_harm() {
    let (backup, archive, source) = (Backup::new(), Backup::new(), Site::filled(50));
    let (states, moment) = runs_around_a_pause(&backup, &source);
    backup.carry_to(&archive);
    backup.prune(moment.elapsed().unwrap());
    backup.carry_to(&archive);
    // Its own retention is longer, so what lies before the base is still wanted.
    archive.prune(Duration::from_secs(3600));
    archive.assert_verified();
    assert_restores(&archive, &states, [1, 29, 30, 31, 70]);
    // The base now stands in the middle of a merged file.
    fs::remove_file(archive.file("000000000031-000000000065.changes")).unwrap();
    fs::remove_file(archive.file("000000000001.base")).unwrap();
    archive.assert_verified();
    assert_restores(&archive, &states, [30, 31, 50, 70]);
    archive.prune(moment.elapsed().unwrap());
    assert_eq!(archive.names(), backup.names());
    assert_restores(&archive, &states, [30, 31, 50, 70]);
}

#[test]
fn pruning_and_restoring_go_on_beside_a_follower() {
    let (backup, source) = (Backup::new(), Site::filled(50));
    backup.run(&source);
    let (mut job, is_done) = (backup.job(), AtomicBool::new(false));
    job.request.follow = true;
    let counter = |site: &Site| site.contents()[&Some(b"count".into())].records[0].1.clone();
    source.put("count", [(vec![1], 0_u32.to_be_bytes().into())]);
    backup.run(&source);
    thread::scope(|scope| {
        let follower = scope.spawn(|| {
            job.copy(&source.dir, backup.dest(), |report| match report {
                Report::Run { summary, .. } => assert!(!summary.closed_gap),
                Report::HistoryTrouble(error) => panic!("{error}"),
                _ => {}
            })
        });
        let pruner = scope.spawn(|| {
            while !is_done.load(Relaxed) {
                backup.prune(Duration::from_millis(fastrand::u64(..60)));
            }
        });
        let reader = scope.spawn(|| {
            let (mut last, start) = (Vec::new(), Instant::now());
            for n in 1_u32..=100 {
                source.put("count", [(vec![1], n.to_be_bytes().into())]);
                let now = counter(&backup.restore(Moment::Newest).unwrap());
                assert!(now >= std::mem::replace(&mut last, now.clone()));
                let overview = backup.history().verify(&Stop::new(), |_| Ok(())).unwrap();
                assert!(
                    overview.runs > 0 && overview.faults.is_empty(),
                    "{overview:?}"
                );
            }
            while counter(&backup.restore(Moment::Newest).unwrap()) != counter(&source) {
                assert!(start.elapsed() < Duration::from_secs(120));
            }
        });
        let read = reader.join();
        is_done.store(true, Relaxed);
        job.stop.request();
        assert!(matches!(follower.join().unwrap(), Err(Error::Stopped)));
        read.and(pruner.join()).unwrap();
    });
    assert!(backup.runs()[0].number > 2);
}

/// It has every file that a history of 65 runs ever had, and a base of the last.
fn archive() -> (Backup, Vec<Contents>) {
    let (backup, archive, source) = (Backup::new(), Backup::new(), Site::filled(50));
    let mut states = add_runs(&backup, &source, 64);
    backup.carry_to(&archive);
    let merging = fs::File::open(backup.file(".unfinished/merge.lock")).unwrap();
    merging.lock().unwrap();
    states.extend(add_runs(&backup, &source, 1));
    backup.carry_to(&archive);
    drop(merging);
    backup.prune(Duration::MAX);
    backup.carry_to(&archive);
    backup.prune(Duration::ZERO);
    backup.carry_to(&archive);
    (archive, states)
}

#[test]
fn no_file_goes_in_favour_of_a_broken_one() {
    let (whole, states) = archive();
    let (merged, base) = ("000000000002-000000000065.changes", "000000000065.base");
    for (name, keep, run) in [(merged, 3600, 64), (base, 0, 65)] {
        for is_cut in [false, true] {
            let archive = Backup::new();
            whole.carry_to(&archive);
            if name == merged {
                fs::remove_file(archive.file(base)).unwrap();
            }
            edit(archive.file(name), |bytes| match is_cut {
                true => bytes.truncate(100),
                false => bytes[100] ^= 1,
            });
            let mut history = archive.history();
            history.keep = Some(Duration::from_secs(keep));
            let error = history.prune(&Stop::new()).unwrap_err();
            assert!(error.to_string().contains(name), "{error}");

            fs::remove_file(archive.file(name)).ok();
            history.prune(&Stop::new()).unwrap();
            assert!(archive.names().len() <= 2);
            assert_restores(&archive, &states, [run]);
        }
    }
}

/// Whichever file breaks and however, the job recovers by itself, and goes on merging.
#[test]
fn one_broken_file_stops_neither_runs_nor_merges() {
    let (whole, source) = (Backup::new(), Site::filled(50));
    add_runs(&whole, &source, 12);
    for (broken, keep) in [(0, 3600), (1, 0), (10, 3600), (11, 3600)] {
        for is_cut in [false, true] {
            let (backup, name) = (Backup::new(), &whole.names()[broken]);
            whole.carry_to(&backup);
            edit(backup.file(name), |bytes| match is_cut {
                true => bytes.truncate(100),
                false => bytes[34] ^= 1,
            });
            let mut job = backup.job();
            job.request.overwrite = true;
            job.history.as_mut().unwrap().keep = Some(Duration::from_secs(keep));
            for _ in 0..66 {
                source.put("data", [(key(0), source.last_commit().to_string().into())]);
                job.copy(&source.dir, backup.dest(), |_| {}).unwrap();
            }
            assert!(backup.names().len() < 20, "{name}: {:?}", backup.names());
            assert!(backup.restore(Moment::Newest).unwrap().contents() == source.contents());
        }
    }
}

#[test]
fn a_follower_checks_a_merged_file_again_before_its_parts_go() {
    let (backup, source) = (Backup::new(), Site::filled(50));
    let mut states = add_runs(&backup, &source, 64);
    source.put("data", [(key(0), b"run 65".into())]);
    states.push(source.contents());
    let (mut job, merged) = (
        backup.job(),
        backup.file("000000000002-000000000065.changes"),
    );
    job.request.follow = true;
    thread::scope(|scope| {
        let follower = scope.spawn(|| job.copy(&source.dir, backup.dest(), |_| {}));
        while !merged.exists() && !follower.is_finished() {
            thread::sleep(Duration::from_millis(5));
        }
        edit(merged.clone(), |bytes| bytes[100] ^= 1);
        job.stop.request();
    });
    fs::remove_file(merged).unwrap();
    assert_restores(&backup, &states, [2, 65]);
}

/// A restore would choose it, though the older files are sound.
#[test]
fn a_broken_base_beside_older_files_is_an_error_once() {
    let (backup, archive, source) = (Backup::new(), Backup::new(), Site::filled(50));
    add_runs(&backup, &source, 2);
    backup.carry_to(&archive);
    backup.prune(Duration::ZERO);
    archive.carry_to(&backup);
    backup.run(&source);
    let base = backup.file("000000000002.base");
    edit(base, |bytes| bytes[34] ^= 1);

    let mut job = backup.job();
    job.history.as_mut().unwrap().keep = Some(Duration::ZERO);
    let error = job.copy(&source.dir, backup.dest(), |_| {}).unwrap_err();
    assert!(error.to_string().contains("2.base is damaged"), "{error}");
    assert!(
        job.copy(&source.dir, backup.dest(), |_| {})
            .unwrap()
            .closed_gap
    );
    assert!(backup.restore(Moment::Newest).unwrap().contents() == source.contents());
}
