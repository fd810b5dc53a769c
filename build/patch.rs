//! Applies unified diffs that have no context lines.

use anyhow::{Context, Result, ensure};

use crate::tree::Tree;

/// Applies `patch`, a free-text header followed by the output of `diff -U0`.
pub fn apply(patch: &str, tree: &mut Tree) -> Result<()> {
    let mut lines = patch.split_inclusive('\n');
    let mut file = None;
    while let Some(line) = lines.next() {
        if let Some(name) = line.strip_prefix("+++ b/") {
            file = Some(name.trim_end());
        } else if line.starts_with("@@ ") {
            let text = tree.file_mut(file.context("a hunk comes before any file name")?)?;
            apply_hunk(line, &mut lines, text)
                .with_context(|| format!("in the hunk {}", line.trim_end()))?;
        }
    }
    ensure!(file.is_some(), "it changes no file");
    Ok(())
}

fn apply_hunk<'a>(
    header: &str,
    body: &mut impl Iterator<Item = &'a str>,
    text: &mut String,
) -> Result<()> {
    let mut spans = header.split(' ').skip(1);
    let (_, removed) = parse_span(spans.next(), '-')?;
    let (line, added) = parse_span(spans.next(), '+')?;
    let old = take_lines(body, removed, '-')?;
    let new = take_lines(body, added, '+')?;

    // Earlier hunks are in place, so the new file's numbering holds. An empty span
    // names the line before it.
    let lines_before = line.saturating_sub(usize::from(added > 0));
    let before = text.split_inclusive('\n').take(lines_before);
    let start = before.map(str::len).sum();
    ensure!(
        text[start..].starts_with(&old),
        "the lines to remove are not there"
    );
    text.replace_range(start..start + old.len(), &new);
    Ok(())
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
