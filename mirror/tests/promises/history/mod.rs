//! A history brings back each run exactly, or says which file keeps it from that.

mod damage_is_refused;
mod every_run_is_restored;
mod files_stay_few;
mod gaps_are_closed;
mod version_1_still_opens;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use aelmdb::EnvironmentFlags;
use aelmdb::integrity::KeyOrder;
use aelmdb_mirror::{History, Mirror, Moment, Restore, Result, Run, Stop, Summary};
use tempfile::TempDir;

use crate::support::{Site, key, open};

/// A place for a mirror and its history.
struct Backup(TempDir);

impl Backup {
    fn new() -> Backup {
        Backup(tempfile::tempdir().unwrap())
    }

    fn dest(&self) -> PathBuf {
        self.0.path().join("replica")
    }

    fn history(&self) -> History {
        History::new(self.0.path().join("history"))
    }

    fn job(&self) -> Mirror {
        let mut job = Mirror::new();
        job.history = Some(self.history());
        job
    }

    #[track_caller]
    fn run(&self, source: &Site) -> Summary {
        self.job().copy(&source.dir, self.dest(), |_| {}).unwrap()
    }

    /// Gives one of 20 records a new value, and mirrors that.
    #[track_caller]
    fn add_run(&self, source: &Site, n: u32) -> Summary {
        source.put("data", [(key(n % 20), n.to_string().into())]);
        self.run(source)
    }

    fn prune(&self, keep: Duration) {
        let mut history = self.history();
        history.keep = Some(keep);
        history.prune(&Stop::new()).unwrap();
    }

    /// Those of a history that has no fault.
    #[track_caller]
    fn runs(&self) -> Vec<Run> {
        let mut runs = Vec::new();
        let listed = self.history().list(&Stop::new(), |run| {
            runs.push(*run);
            Ok(())
        });
        assert_eq!(format!("{:?}", listed.unwrap().faults), "[]");
        runs
    }

    #[track_caller]
    fn assert_verified(&self) {
        let overview = self.history().verify(&Stop::new(), |_| Ok(())).unwrap();
        assert_eq!(format!("{:?}", overview.faults), "[]");
        assert_eq!(overview.runs, self.runs().len() as u64);
    }

    fn restore(&self, moment: Moment) -> Result<Site> {
        restore(&self.history(), moment)
    }

    fn file(&self, name: &str) -> PathBuf {
        self.history().dir.join(name)
    }

    /// As a tool does that never deletes.
    fn carry_to(&self, archive: &Backup) {
        copy_files(&self.history().dir, &archive.history().dir);
    }

    fn names(&self) -> Vec<String> {
        names(&self.history().dir)
    }
}

fn names(dir: &Path) -> Vec<String> {
    let entries = fs::read_dir(dir).into_iter().flatten();
    let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names = Vec::from_iter(names.filter(|name| !name.starts_with('.')));
    names.sort();
    names
}

/// Changes a file as rot does, which leaves its time alone.
fn edit(path: PathBuf, change: impl FnOnce(&mut Vec<u8>)) {
    let (mut bytes, time) = (
        fs::read(&path).unwrap(),
        path.metadata().unwrap().modified().unwrap(),
    );
    change(&mut bytes);
    fs::write(&path, bytes).unwrap();
    fs::File::options()
        .write(true)
        .open(path)
        .unwrap()
        .set_modified(time)
        .unwrap();
}

fn copy_files(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for name in names(from) {
        fs::copy(from.join(&name), to.join(&name)).unwrap();
    }
}

/// The result must be sound, and a failure must leave nothing.
fn restore(history: &History, moment: Moment) -> Result<Site> {
    let dir = tempfile::tempdir().unwrap();
    let restored = history.restore(&dir, &Restore::new(moment), &Stop::new(), |_, _| {});
    assert_eq!(
        dir.path().read_dir().unwrap().count(),
        restored.is_ok().into()
    );
    restored?;
    let env = open(dir.path(), EnvironmentFlags::empty());
    env.check_file(KeyOrder::Any).unwrap();
    Ok(Site { env, dir })
}
