//! How the program talks: summaries, notes and progress bars.

use std::fmt::{self, Display};
use std::io::{self, Write};

use aelmdb_events::text::{plural, printable, printable_json};
use anyhow::{Context, Result};
use indicatif::{HumanBytes, ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

/// Whether summaries are for people or for programs.
#[derive(Clone, Copy)]
pub enum Style {
    Text,
    Json,
}

impl Style {
    pub fn render(self, summary: &(impl Display + Serialize)) -> Result<String> {
        Ok(match self {
            Self::Text => summary.to_string(),
            Self::Json => printable_json(&serde_json::to_string(summary)?),
        })
    }

    pub fn print(self, summary: &(impl Display + Serialize)) -> Result<()> {
        still_read(writeln!(io::stdout(), "{}", self.render(summary)?)).map(drop)
    }
}

/// What a conversation cost, in a summary.
#[derive(Default, Serialize)]
pub struct Traffic {
    pub rounds: u64,
    pub bytes_sent: u64,
    pub bytes_received: u64,
}

impl From<aelmdb_events::Traffic> for Traffic {
    fn from(traffic: aelmdb_events::Traffic) -> Self {
        Self {
            rounds: traffic.rounds,
            bytes_sent: traffic.bytes_sent,
            bytes_received: traffic.bytes_received,
        }
    }
}

impl From<&aelmdb_mirror::Summary> for Traffic {
    fn from(run: &aelmdb_mirror::Summary) -> Self {
        Self {
            rounds: run.rounds,
            bytes_sent: run.bytes_sent,
            bytes_received: run.bytes_received,
        }
    }
}

impl Display for Traffic {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{}, {} sent, {} received",
            plural(self.rounds, "round"),
            HumanBytes(self.bytes_sent),
            HumanBytes(self.bytes_received)
        )
    }
}

/// Judges a write to standard output. A reader that has left, as `head` does, is no error.
pub fn still_read(written: io::Result<()>) -> Result<bool> {
    match written {
        Ok(()) => Ok(true),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        Err(error) => Err(error).context("cannot write to standard output"),
    }
}

/// Writes one line to standard error, made [`printable`]. Unlike `eprintln!`, it does not panic
/// if standard error is closed.
pub fn note(message: impl Display) {
    let line = printable(message) + "\n";
    io::stderr().write_all(line.as_bytes()).ok();
}

/// The name of a database as text. Two that are not UTF-8 can look the same.
pub fn lossy(name: &Option<Vec<u8>>) -> Option<String> {
    name.as_deref()
        .map(|name| String::from_utf8_lossy(name).into())
}

pub fn database_name(name: &Option<String>) -> String {
    name.as_ref()
        .map_or("(unnamed)".into(), |name| name.escape_debug().to_string())
}

/// A bar that counts records. Like the others, it shows only if standard error is a terminal.
pub fn record_bar(task: &'static str, total: u64) -> ProgressBar {
    bar(
        task,
        Some(total),
        "{wide_bar} {human_pos}/{human_len}, {eta} left",
    )
}

/// Makes the callback that shows a job's progress. At the first call a bar replaces `before`.
pub fn progress(task: &'static str, before: ProgressBar) -> impl FnMut(aelmdb_events::Progress) {
    let mut bar = None;
    move |now| {
        let bar = bar.get_or_insert_with(|| {
            before.finish_and_clear();
            record_bar(task, now.total)
        });
        bar.set_position(now.done);
    }
}

pub fn byte_bar(task: &'static str, total: Option<u64>) -> ProgressBar {
    match total {
        Some(_) => bar(task, total, "{wide_bar} {bytes}/{total_bytes}, {eta} left"),
        None => bar(task, total, "{spinner} {bytes}"),
    }
}

/// For work whose size is not known beforehand.
pub fn spinner(task: &'static str) -> ProgressBar {
    let spinner = bar(task, None, "{spinner} {elapsed} {msg}");
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(std::time::Duration::from_millis(100));
    }
    spinner
}

fn bar(task: &'static str, total: Option<u64>, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{task} {template}"));
    total
        .map_or_else(ProgressBar::no_length, ProgressBar::new)
        .with_style(style.expect("the templates are fixed"))
        .with_finish(ProgressFinish::AndClear)
}

/// Whether standard output goes to a file. Otherwise a bar could get in the way of what a
/// terminal, `head` or a pager shows of it.
pub fn output_is_file() -> bool {
    std::fs::metadata("/dev/stdout").is_ok_and(|metadata| metadata.is_file())
}
