//! A run is kept as changes only if the history ends with just what the destination held.

use std::fs;

use aelmdb::EnvironmentFlags;
use aelmdb_mirror::{Mirror, Moment, Run, Stop, Summary};

use super::{Backup, edit};
use crate::support::{Site, key, open};

/// It has three runs of a source of 2,000 records.
fn backup() -> (Backup, Site) {
    let (backup, source) = (Backup::new(), Site::filled(2000));
    (1..=3).for_each(|n| _ = backup.add_run(&source, n));
    (backup, source)
}

#[track_caller]
fn assert_kept(backup: &Backup, source: &Site, summary: Summary, run: u64, is_full: bool) {
    assert_eq!(
        (summary.history_run, summary.closed_gap),
        (Some(run), is_full)
    );
    assert_eq!(backup.names().last().unwrap().ends_with(".full"), is_full);
    let mut follows_gap = None;
    let note = |run: &Run| {
        follows_gap = Some(run.follows_gap);
        Ok(())
    };
    backup.history().list(&Stop::new(), note).unwrap();
    assert_eq!(follows_gap, Some(is_full));
    assert!(backup.restore(Moment::Newest).unwrap().contents() == source.contents());
}

fn rot(bytes: &mut [u8], value: &[u8]) {
    for at in 0..bytes.len() {
        bytes[at] ^= u8::from(bytes[at..].starts_with(value));
    }
}

#[test]
fn a_run_that_changes_nothing_adds_nothing() {
    let (backup, source) = backup();
    assert_eq!(backup.run(&source).history_run, None);
    source.put("data", [(key(1), b"new".into())]);
    let mut dry = backup.job();
    dry.request.dry_run = true;
    assert_eq!(
        dry.copy(&source.dir, backup.dest(), |_| {})
            .unwrap()
            .history_run,
        None
    );
    assert_kept(&backup, &source, backup.run(&source), 4, false);
    // No record differs, but a restore would.
    source.track("data");
    assert_kept(&backup, &source, backup.run(&source), 5, false);
}

#[test]
fn it_begins_on_a_mirror_that_exists() {
    let (backup, source) = (Backup::new(), Site::filled(2000));
    Mirror::new()
        .copy(&source.dir, backup.dest(), |_| {})
        .unwrap();
    assert_kept(&backup, &source, backup.add_run(&source, 1), 1, false);
    assert_eq!(backup.names(), ["000000000001.base"]);
}

#[test]
fn after_a_run_without_it() {
    let (backup, source) = backup();
    source.put("data", [(key(1), b"new".into())]);
    Mirror::new()
        .copy(&source.dir, backup.dest(), |_| {})
        .unwrap();
    assert_kept(&backup, &source, backup.run(&source), 4, true);
    // If that changed nothing, reading the history back shows as much.
    Mirror::new()
        .copy(&source.dir, backup.dest(), |_| {})
        .unwrap();
    assert_kept(&backup, &source, backup.add_run(&source, 5), 5, false);
}

#[test]
fn after_another_program_has_written() {
    let (backup, source) = backup();
    let env = open(&backup.dest(), EnvironmentFlags::empty());
    let dir = tempfile::tempdir().unwrap();
    Site { env, dir }.put("data", [(key(5000), b"stray".into())]);
    assert_kept(&backup, &source, backup.add_run(&source, 4), 4, true);
}

#[test]
fn after_the_data_file_was_swapped_for_one_with_as_many_commits_and_records() {
    let (backup, source) = backup();
    let (other, other_source) = (Backup::new(), Site::filled(2000));
    (11..=13).for_each(|n| _ = other.add_run(&other_source, n));
    fs::copy(
        other.dest().join("data.mdb"),
        backup.dest().join("data.mdb"),
    )
    .unwrap();
    assert_kept(&backup, &source, backup.add_run(&source, 4), 4, true);
}

#[test]
fn with_other_databases() {
    let (backup, source) = backup();
    let mut job = backup.job();
    job.request.databases = vec![Some(b"data".into())];
    source.put("data", [(key(1), b"new".into())]);
    assert_kept(
        &backup,
        &source,
        job.copy(&source.dir, backup.dest(), |_| {}).unwrap(),
        4,
        true,
    );
    assert_kept(&backup, &source, backup.add_run(&source, 5), 5, true);
}

/// As a kill leaves it, between the destination's commit and the naming of the file.
#[test]
fn a_draft_that_the_destination_holds_gets_its_name() {
    let (backup, source) = backup();
    let third = source.contents();
    fs::rename(
        backup.file(&backup.names()[2]),
        backup.file(".unfinished/run"),
    )
    .unwrap();
    assert_kept(&backup, &source, backup.add_run(&source, 4), 4, false);
    assert!(backup.restore(Moment::Run(3)).unwrap().contents() == third);
}

/// As a kill leaves it just before that commit.
#[test]
fn a_draft_that_it_does_not_hold_is_dropped() {
    let (backup, source) = backup();
    let before = fs::read(backup.dest().join("data.mdb")).unwrap();
    backup.add_run(&source, 4);
    fs::rename(
        backup.file(&backup.names()[3]),
        backup.file(".unfinished/run"),
    )
    .unwrap();
    fs::write(backup.dest().join("data.mdb"), before).unwrap();
    assert_kept(&backup, &source, backup.add_run(&source, 5), 4, false);
}

#[test]
fn after_a_file_was_lost_or_cut() {
    for is_cut in [false, true] {
        let (backup, source) = backup();
        let second = backup.file(&backup.names()[1]);
        match is_cut {
            true => edit(second, |bytes| bytes.truncate(100)),
            false => fs::remove_file(second).unwrap(),
        }
        assert_kept(&backup, &source, backup.run(&source), 4, true);
    }
}

#[test]
fn verifying_finds_rot_in_the_history() {
    let (backup, source) = backup();
    edit(backup.file("000000000001.base"), |bytes| bytes[500] ^= 1);
    let mut job = backup.job();
    job.request.verify = true;
    assert_kept(
        &backup,
        &source,
        job.copy(&source.dir, backup.dest(), |_| {}).unwrap(),
        4,
        true,
    );
}

#[test]
fn rot_that_a_merge_meets_is_an_error_and_the_next_run_mends_it() {
    let (backup, source) = backup();
    edit(backup.file(&backup.names()[1]), |bytes| bytes[33] ^= 1);
    (4..=64).for_each(|n| _ = backup.add_run(&source, n));
    source.put("data", [(key(1), b"new".into())]);
    let error = backup
        .job()
        .copy(&source.dir, backup.dest(), |_| {})
        .unwrap_err();
    assert!(
        error
            .to_string()
            .contains("000000000002.changes is damaged")
    );
    assert_kept(&backup, &source, backup.run(&source), 66, true);
}

#[test]
fn rot_in_the_destination_does_not_reach_the_history() {
    for is_tracked in [false, true] {
        let (backup, source) = backup();
        source.put("data", [(vec![0], b"about to rot".into())]);
        if is_tracked {
            source.track("data");
        }
        backup.run(&source);
        edit(backup.dest().join("data.mdb"), |bytes| {
            rot(bytes, b"about to rot")
        });
        source.put("data", [(vec![0xff; 17], b"far from it".into())]);
        assert_kept(&backup, &source, backup.run(&source), 5, false);
        backup.assert_verified();

        // A full copy is taken from the destination, where digests may hide the rot.
        fs::remove_dir_all(backup.history().dir).unwrap();
        let copied = backup.job().copy(&source.dir, backup.dest(), |_| {});
        assert_eq!(
            copied.is_err_and(|error| error.to_string().contains("--verify")),
            is_tracked
        );
    }
}

#[test]
fn a_refused_run_adds_nothing() {
    let (backup, _) = backup();
    let mut job = backup.job();
    job.request.max_delete = Some(0);
    assert!(
        job.copy(&Site::filled(5).dir, backup.dest(), |_| {})
            .is_err()
    );
    assert_eq!(backup.runs().len(), 3);
    assert!(!backup.file(".unfinished/run").exists());
}
