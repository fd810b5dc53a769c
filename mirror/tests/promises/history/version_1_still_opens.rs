//! The fixture was written by the first release that had a history, and is never written again.

use std::path::{Path, PathBuf};

use aelmdb::{DatabaseFlags, WriteFlags};
use aelmdb_mirror::{History, Moment, Stop};

use super::{Backup, copy_files, restore};
use crate::support::Site;

const FIRST: u32 = 3;
const LAST: u32 = 69;

fn fixture() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/history-1")
}

/// Makes the source of the fixture what it was at a run, from what it was at the one before.
fn advance(source: &Site, run: u32) {
    let text = |text: String| text.into_bytes();
    source.put(
        "users",
        [(text(format!("user{}", run % 7)), text(format!("run {run}")))],
    );
    let flags = DatabaseFlags::DUP_SORT | DatabaseFlags::REVERSE_KEY;
    let tags = source.env.create_db(Some("tags"), flags).unwrap();
    let unnamed = source.env.open_db(None).unwrap();
    let scratch = (run == 9 || run == 12).then(|| source.db("scratch"));
    let written = source.env.with_whole_rw_txn(|txn, opener| {
        let put = WriteFlags::empty();
        match (run, scratch) {
            (1, _) => txn.put(unnamed, &"own", &"of the unnamed database", put),
            (2, _) => txn.put(unnamed, &"long", &"many blocks ".repeat(7000), put),
            (5, _) => tags.track(txn).map(drop),
            (6, _) => txn.del(unnamed, &"long", None),
            (9, Some(scratch)) => txn.put(scratch, &"empty", &"", put),
            (_, Some(scratch)) => opener.drop_db(txn, scratch),
            _ if run.is_multiple_of(4) => txn.put(
                tags,
                &["ab", "ba"][run as usize / 4 % 2],
                &run.to_be_bytes(),
                put,
            ),
            _ => Ok(()),
        }
    });
    written.unwrap();
}

#[test]
fn every_run_of_the_fixture_is_restored() {
    let (history, source) = (History::new(fixture()), Site::new());
    for run in 1..=LAST {
        advance(&source, run);
        let restored = restore(&history, Moment::Run(run.into()));
        assert!(restored.ok().map(|it| it.contents()) == (run >= FIRST).then(|| source.contents()));
    }
    let overview = history.verify(&Stop::new(), |_| Ok(())).unwrap();
    assert_eq!((overview.runs, overview.faults.len()), (67, 0));
}

impl Backup {
    pub(super) fn with_fixture() -> Backup {
        let backup = Backup::new();
        copy_files(&fixture(), &backup.history().dir);
        backup
    }
}

#[test]
fn a_mirror_goes_on_where_the_fixture_ends() {
    let (backup, source) = (Backup::with_fixture(), Site::new());
    (1..=LAST).for_each(|run| advance(&source, run));
    aelmdb_mirror::Mirror::new()
        .copy(&source.dir, backup.dest(), |_| {})
        .unwrap();
    advance(&source, LAST + 1);
    let summary = backup.run(&source);
    assert_eq!((summary.history_run, summary.closed_gap), (Some(70), false));
    assert!(backup.restore(Moment::Newest).unwrap().contents() == source.contents());
}
