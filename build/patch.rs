//! Applies unified diffs that have no context lines. Each is made against pristine LMDB, so
//! changing one patch, or leaving it out, never moves another.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::{Context, Result, ensure};

use crate::tree::Tree;

struct Hunk<'a> {
    patch: &'a str,
    /// The pristine lines to replace, counted from 0.
    lines: Range<usize>,
    old: String,
    new: String,
}

/// Applies each `*.patch` in `patches`: a free header, then the output of `diff -U0`. Lines that
/// several insert at one place follow in the order of their file names, whatever their folders.
pub fn apply(patches: &Tree, tree: &mut Tree) -> Result<()> {
    let mut patches: Vec<_> = patches.files().collect();
    patches.retain(|(name, _)| name.ends_with(".patch"));
    patches.sort_by_key(|(name, _)| name.rsplit('/').next());

    let mut hunks_by_file = BTreeMap::<_, Vec<_>>::new();
    for (name, text) in patches {
        for (file, hunk) in parse(name, text).with_context(|| format!("reading {name}"))? {
            hunks_by_file.entry(file).or_default().push(hunk);
        }
    }
    for (file, mut hunks) in hunks_by_file {
        hunks.sort_by_key(|hunk| (hunk.lines.start, hunk.lines.end));
        let text = tree.file_mut(file)?;
        *text = rewrite(text, &hunks).with_context(|| format!("patching {file}"))?;
    }
    Ok(())
}

fn rewrite(pristine: &str, sorted_hunks: &[Hunk]) -> Result<String> {
    let lines: Vec<_> = pristine.split_inclusive('\n').collect();
    let (mut patched, mut done, mut previous) = (String::new(), 0, "");
    for hunk in sorted_hunks {
        let (patch, line) = (hunk.patch, hunk.lines.start + 1);
        ensure!(
            hunk.lines.start >= done,
            "{previous} and {patch} both change line {line}"
        );
        ensure!(
            lines
                .get(hunk.lines.clone())
                .is_some_and(|old| old.concat() == hunk.old),
            "line {line} is not what {patch} expects"
        );
        patched += &lines[done..hunk.lines.start].concat();
        patched += &hunk.new;
        (done, previous) = (hunk.lines.end, patch);
    }
    Ok(patched + &lines[done..].concat())
}

/// The hunks of a patch, each with the name of its file.
fn parse<'a>(patch: &'a str, text: &'a str) -> Result<Vec<(&'a str, Hunk<'a>)>> {
    let mut lines = text.split_inclusive('\n');
    let (mut file, mut hunks) = (None, Vec::new());
    while let Some(line) = lines.next() {
        if let Some(name) = line.strip_prefix("+++ b/") {
            file = Some(name.trim_end());
        } else if line.starts_with("@@ ") {
            let hunk = parse_hunk(patch, line, &mut lines)
                .with_context(|| format!("in the hunk {}", line.trim_end()))?;
            hunks.push((file.context("a hunk comes before any file name")?, hunk));
        }
    }
    ensure!(!hunks.is_empty(), "it changes no file");
    Ok(hunks)
}

fn parse_hunk<'a>(
    patch: &'a str,
    header: &str,
    body: &mut impl Iterator<Item = &'a str>,
) -> Result<Hunk<'a>> {
    let mut spans = header.split(' ').skip(1);
    let (line, removed) = parse_span(spans.next(), '-')?;
    let (_, added) = parse_span(spans.next(), '+')?;
    // An empty span names the line before it.
    let start = line.saturating_sub(usize::from(removed > 0));
    Ok(Hunk {
        patch,
        lines: start..start + removed,
        old: take_lines(body, removed, '-')?,
        new: take_lines(body, added, '+')?,
    })
}

/// `-LINE,COUNT`, where a count of one may be left out.
fn parse_span(span: Option<&str>, sign: char) -> Result<(usize, usize)> {
    let span = span
        .and_then(|span| span.strip_prefix(sign))
        .context("malformed header")?;
    let (line, count) = span.split_once(',').unwrap_or((span, "1"));
    Ok((line.parse()?, count.parse()?))
}

fn take_lines<'a>(
    body: &mut impl Iterator<Item = &'a str>,
    count: usize,
    sign: char,
) -> Result<String> {
    (0..count)
        .map(|_| body.next()?.strip_prefix(sign))
        .collect::<Option<String>>()
        .with_context(|| format!("expected {count} lines that start with '{sign}'"))
}
