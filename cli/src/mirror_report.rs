//! Showing what a mirror or a comparison of environments reports.

use std::path::Path;
use std::sync::mpsc::{self, SyncSender};
use std::thread;

use aelmdb_events::text::plural;
use aelmdb_mirror::{Report, Scan, Summary};
use indicatif::{HumanBytes, ProgressBar};
use serde::Serialize;

use crate::console;

/// Why each side had to read whole databases, in a summary.
#[derive(Default, Serialize)]
pub struct Scans {
    #[serde(skip_serializing_if = "Option::is_none")]
    source_scan: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    destination_scan: Option<&'static str>,
}

impl From<&Summary> for Scans {
    fn from(run: &Summary) -> Self {
        let name = |scan| match scan {
            Scan::Untracked => "untracked",
            Scan::OtherSecret => "other_secret",
            Scan::Distrusted => "distrusted",
            Scan::Overtaken => "overtaken",
            _ => "other",
        };
        Self {
            source_scan: run.source_scan.map(name),
            destination_scan: run.destination_scan.map(name),
        }
    }
}

/// What a summary for people adds. The other reasons for a scan are the user's own choice.
pub fn scan_remark(run: &Summary) -> &'static str {
    match [run.source_scan, run.destination_scan].contains(&Some(Scan::OtherSecret)) {
        true => "; read in full, since the two were tracked separately and have different secrets",
        false => "",
    }
}

/// Shows a run's counts beside a spinner.
pub struct Spinner {
    bar: ProgressBar,
    counts: SyncSender<Summary>,
}

impl Spinner {
    pub fn new(bar: ProgressBar) -> Self {
        // A terminal that is stopped must not hold up the run, and with it the source's snapshot.
        let (counts, posted) = mpsc::sync_channel::<Summary>(1);
        if !bar.is_hidden() {
            let bar = bar.downgrade();
            thread::spawn(move || {
                for run in posted {
                    let Some(bar) = bar.upgrade().filter(|bar| !bar.is_finished()) else {
                        return;
                    };
                    let bytes = HumanBytes(run.bytes_sent + run.bytes_received);
                    bar.set_message(match run.added + run.removed + run.changed {
                        // The source learns these counts only at the end.
                        0 => bytes.to_string(),
                        records => format!("{bytes}, {}", plural(records, "record")),
                    });
                }
            });
        }
        Self { bar, counts }
    }

    pub fn show(&self, run: &Summary) {
        self.counts.try_send(*run).ok();
    }
}

impl Drop for Spinner {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

/// Prints the warnings in a report. A server's reach the user through the remote shell.
pub fn warn(report: Report) {
    tell(report, &console::note);
}

/// Hands them to `note`.
pub fn tell(report: Report, note: &dyn Fn(String)) {
    match report {
        Report::Run {
            summary,
            path,
            is_dry_run: false,
            ..
        } => warn_of_run(summary, path, note),
        Report::StillTrying(error) => note(format!("aelmdb: {error}; still trying")),
        Report::HistoryTrouble(error) => note(format!("aelmdb: warning: {error}")),
        Report::MostlyScanning => note(
            "aelmdb: most of the time goes into scanning; with --attach each run costs only what \
             has changed"
                .into(),
        ),
        Report::Reconnecting { cause, pause, .. } => {
            note(format!("aelmdb: {cause}; reconnecting in {pause:?}"));
        }
        _ => {}
    }
}

fn warn_of_run(run: &Summary, path: &Path, note: &dyn Fn(String)) {
    let path = path.display();
    let say = |text: &str| note(format!("aelmdb: warning: {path} {text}"));
    if run.replaced_while_open {
        note(format!(
            "aelmdb: warning: programs that have {path} open see the damaged file until they open \
             it again"
        ));
    }
    if run.repaired {
        say("was damaged or in another order than its source, and has been repaired");
    }
    if run.left_order {
        say(
            "now has its source's records out of their usual order; unless the application has a \
             comparator of its own, the source is damaged, and `aelmdb check` shows where",
        );
    }
    if run.undid_writes {
        say(
            "had been written by something else since the last run, which is undone in what is \
             mirrored; --if-unchanged refuses that",
        );
    }
    if run.emptied > 0 {
        let databases = plural(run.emptied, "database");
        say(&format!(
            "had {databases} emptied or dropped; --max-delete limits what a run removes"
        ));
    }
    match run.history_run.filter(|_| run.closed_gap) {
        Some(1) => say("had a history, but that directory had none, so it begins again with run 1"),
        Some(number) => say(&format!(
            "and its history could not be shown to agree, so run {number} is a full copy"
        )),
        None => {}
    }
    if run.brought_digests {
        say("now has its source's digests, so stock LMDB refuses it; --plain keeps it readable");
    }
}
