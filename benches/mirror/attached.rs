//! `--follow --attach` on a plain source, whose application keeps running.

use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{fs, thread};

use aelmdb::EnvironmentFlags;
use aelmdb_benches::table::{Table, duration, figure, size, times};
use aelmdb_benches::timing::median;
use anyhow::{Result, ensure};

use crate::application::{Application, Record};
use crate::commands::{Commands, Mirror, rsync, rsync_target};
use crate::follower::{Follower, Replica};
use crate::processes::{self, Processes};
use crate::source::Source;

/// Between one-record commits, on average. The polling in that time is charged to the commit.
const PAUSE: Duration = Duration::from_millis(50);
const IDLE: Duration = Duration::from_secs(3);
/// At a thousand a second.
const BUSY_COMMITS: usize = 20_000;

/// A source with its application, and a follower that has finished its first run.
struct Scene {
    // It ends before its files go.
    follower: Follower,
    replica: Replica,
    application: Application,
    source: Source,
    processes: Processes,
    _mirror: Mirror,
}

/// Seconds.
struct Costs {
    idle_cpu: f64,
    commit_cpu: f64,
    delay: f64,
}

impl Scene {
    fn new(commands: &Commands, original: &Source, options: &[&str]) -> Result<Scene> {
        processes::await_none()?;
        let source = original.copy()?;
        let application = source.application(EnvironmentFlags::empty())?;
        let (mirror, _) = commands.copy(&source)?;
        let mut follower = Follower::start(commands, &source, &mirror, options)?;
        let replica = follower.replica()?;
        Ok(Scene {
            processes: Processes::all_but(application.id())?,
            source,
            replica,
            follower,
            application,
            _mirror: mirror,
        })
    }

    /// Commits new values, and returns how long they then take to become readable.
    fn change(&mut self, count: usize) -> Result<f64> {
        // Commits must not keep step with the follower's polling.
        thread::sleep(PAUSE.mul_f64(2.0 * fastrand::f64()));
        let records = self.source.new_values(count);
        self.application.commit(records.clone())?;
        self.replica.delay_of(&records[0], Instant::now())
    }

    fn costs(&mut self, commits: usize) -> Result<Costs> {
        let start = self.processes.cpu_seconds()?;
        let delays = (0..commits).map(|_| self.change(1));
        let delay = median(delays.collect::<Result<_>>()?);
        // The last run goes on after its commit.
        thread::sleep(PAUSE);
        let worked = self.processes.cpu_seconds()?;
        thread::sleep(IDLE);
        Ok(Costs {
            idle_cpu: (self.processes.cpu_seconds()? - worked) / IDLE.as_secs_f64(),
            commit_cpu: (worked - start) / commits as f64,
            delay,
        })
    }

    /// The seconds for 100 changes: ours, and rsync's.
    fn beside_rsync(&mut self) -> Result<[f64; 2]> {
        let copy = rsync_target(&self.source)?;
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        for _ in 0..11 {
            ours.push(self.change(100)?);
            theirs.push(rsync(&self.source, copy.path())?.time.as_secs_f64());
        }
        Ok([median(ours), median(theirs)])
    }
}

pub fn table(commands: &Commands, source: &Source) -> Result<Table> {
    processes::adopt_orphans()?;
    let columns = ["Plain files", "Attached", "Beside", "Its figure", "Ratio"];
    let mut table = Table::new("mirror-attach", &columns);
    let mut row = |name: &str, ours: String, peer: &str, theirs: String, ratio: String| {
        table.plain_row(name.into(), [ours, peer.into(), theirs, ratio]);
    };
    let percent =
        |part: u64, whole: u64| format!("{}%", figure(100.0 * part as f64 / whole as f64));

    let scanning = Scene::new(commands, source, &[])?.costs(20)?;
    let mut scene = Scene::new(commands, source, &["--attach"])?;
    let attached = scene.costs(100)?;
    let [hundred, rsyncs] = scene.beside_rsync()?;
    let memory = scene.processes.anonymous_memory()?;
    ensure!(scene.follower.later_scans()? == 0, "it has scanned again");
    let file = fs::metadata(scene.source.file())?.len();
    drop(scene);

    let scans = "a follower that scans";
    for (name, ours, peer, theirs) in [
        (
            "CPU for one record",
            attached.commit_cpu,
            scans,
            scanning.commit_cpu,
        ),
        (
            "CPU for an idle second",
            attached.idle_cpu,
            scans,
            scanning.idle_cpu,
        ),
        ("Delay of one record", attached.delay, scans, scanning.delay),
        ("Delay of 100 records", hundred, "rsync", rsyncs),
    ] {
        row(
            name,
            duration(ours),
            peer,
            duration(theirs),
            times(theirs / ours),
        );
    }
    let largest = memory.iter().copied().max().unwrap_or(0);
    for (name, bytes) in [
        ("Memory, all processes", memory.iter().sum()),
        ("Memory, the largest", largest),
    ] {
        row(
            name,
            size(bytes),
            "the file",
            size(file),
            percent(bytes, file),
        );
    }

    let (alone, _) = busy(source, None)?;
    let (followed, lags) = busy(source, Some(commands))?;
    let longest = lags.iter().copied().fold(0.0, f64::max);
    for (name, lag) in [
        ("Busy: median lag", median(lags)),
        ("Busy: longest lag", longest),
    ] {
        row(name, duration(lag), "", String::new(), String::new());
    }
    let growth = format!("+{}", percent(followed.saturating_sub(alone), alone));
    row(
        "Busy: the source's file",
        size(followed),
        "no follower",
        size(alone),
        growth,
    );
    Ok(table)
}

/// The size of a copy of the source after a thousand commits a second, and the lags of a follower
/// that starts along with them. Its first scan therefore holds a snapshot while they go on.
fn busy(original: &Source, commands: Option<&Commands>) -> Result<(u64, Vec<f64>)> {
    let mut source = original.copy()?;
    let mut application = source.application(EnvironmentFlags::NO_SYNC)?;
    let records = source.new_values(BUSY_COMMITS.min(source.records));
    let mirror = commands
        .map(|commands| commands.copy(&source))
        .transpose()?;
    let (samples, sampled) = mpsc::channel();
    let lags = thread::scope(|scope| {
        let writer = scope.spawn(move || commit_steadily(&mut application, records, samples));
        let mut lags = Vec::new();
        if let (Some(commands), Some((mirror, _))) = (commands, &mirror) {
            let mut follower = Follower::start(commands, &source, mirror, &["--attach"])?;
            let replica = follower.replica()?;
            for (record, committed) in &sampled {
                lags.push(replica.delay_of(&record, committed)?);
            }
        }
        writer.join().expect("it does not panic").map(|_| lags)
    })?;
    Ok((fs::metadata(source.file())?.len(), lags))
}

/// Sends every 97th record, which keeps no step with any polling, and when it was committed.
fn commit_steadily(
    application: &mut Application,
    records: Vec<Record>,
    samples: mpsc::Sender<(Record, Instant)>,
) -> Result<()> {
    let (start, planned) = (Instant::now(), Duration::from_millis(records.len() as u64));
    for (n, record) in (0..).zip(records) {
        thread::sleep(Duration::from_millis(n).saturating_sub(start.elapsed()));
        application.commit([record.clone()])?;
        if n % 97 == 0 {
            samples.send((record, Instant::now()))?;
        }
    }
    let kept_pace = start.elapsed() < planned.mul_f64(1.05);
    ensure!(kept_pace, "the writer can't make 1,000 commits a second");
    Ok(())
}
