//! The files that `import` is given.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

/// The length of them all, unless one is a pipe. It fails at once if a file is missing, and not
/// after an hour of reading the others.
pub fn total_length(paths: &[PathBuf]) -> Result<Option<u64>> {
    let inputs = paths.iter().filter(|path| is_standard_input(path));
    ensure!(inputs.count() <= 1, "`-` can be read only once");
    let mut total = Some(0);
    for path in paths {
        let len = length(path).with_context(|| format!("cannot read {}", name(path)))?;
        total = total.zip(len).map(|(total, len)| total + len);
    }
    Ok(total)
}

fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

pub fn name(path: &Path) -> Cow<'_, str> {
    match is_standard_input(path) {
        true => "standard input".into(),
        false => path.to_string_lossy(),
    }
}

fn length(path: &Path) -> Result<Option<u64>> {
    if is_standard_input(path) {
        return Ok(None);
    }
    let metadata = fs::metadata(path)?;
    ensure!(
        !metadata.is_dir(),
        "it is a directory; the order is `aelmdb import STORE FILE`"
    );
    Ok(metadata.is_file().then_some(metadata.len()))
}

pub fn open(path: &Path) -> Result<Box<dyn Read>> {
    Ok(match is_standard_input(path) {
        true => Box::new(io::stdin().lock()),
        false => Box::new(File::open(path).with_context(|| format!("cannot read {}", name(path)))?),
    })
}
