//! How the program talks: summaries, notes and progress bars.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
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

/// Text from a peer, a file or an argument, with every character that could steer a terminal or
/// start a new line written as an escape such as `\u{1b}`.
pub fn printable(text: impl Display) -> String {
    let mut shown = String::new();
    for c in text.to_string().chars() {
        match steers_terminal(c) {
            true => shown.extend(c.escape_default()),
            false => shown.push(c),
        }
    }
    shown
}

/// The same JSON value, with an escape for each character that could steer a terminal. Those below
/// the space are escapes already, or else white space between tokens.
pub fn printable_json(json: &str) -> String {
    let mut shown = String::new();
    for c in json.chars() {
        match c > ' ' && steers_terminal(c) {
            true => shown += &format!("\\u{:04x}", u32::from(c)),
            false => shown.push(c),
        }
    }
    shown
}

/// Control characters, line separators, and the marks that reorder the text around them.
fn steers_terminal(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// "1 record", "2,000 records".
pub fn plural(count: u64, noun: &str) -> String {
    let ending = if count == 1 { "" } else { "s" };
    format!("{} {noun}{ending}", indicatif::HumanCount(count))
}

/// The start of untrusted text, safe to print.
pub fn excerpt(text: &str) -> String {
    let mut chars = text.chars();
    let mut shown = String::from("`");
    for c in chars.by_ref().take(72) {
        match c {
            '"' | '\'' | '\\' => shown.push(c),
            _ => shown.extend(c.escape_debug()),
        }
    }
    shown + if chars.next().is_some() { "...`" } else { "`" }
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
