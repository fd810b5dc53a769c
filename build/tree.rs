//! A directory of source files, held in memory. Each is named by its path, with `/` between folders.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use sha2::{Digest, Sha256};

#[derive(Default)]
pub struct Tree(BTreeMap<String, String>);

impl Tree {
    /// Every file in and below `dir` that is not hidden.
    pub fn read(dir: &Path) -> Result<Self> {
        let mut tree = Self::default();
        for entry in fs::read_dir(dir).with_context(|| format!("listing {}", dir.display()))? {
            let name = entry?.file_name().to_string_lossy().into_owned();
            if name.starts_with('.') {
                continue;
            }
            let path = dir.join(&name);
            if path.is_dir() {
                for (below, text) in Self::read(&path)?.0 {
                    tree.0.insert(format!("{name}/{below}"), text);
                }
            } else {
                tree.0.insert(name, read_text(&path)?);
            }
        }
        Ok(tree)
    }

    /// The files of `dir` named in `checksums`, a list in the format of `sha256sum`.
    pub fn read_pinned(dir: &Path, checksums: &Path) -> Result<Self> {
        let mut tree = Self::default();
        for line in read_text(checksums)?.lines() {
            let (expected, name) = line
                .split_once("  ")
                .with_context(|| format!("bad line in {}: {line}", checksums.display()))?;
            let path = dir.join(name);
            let text = read_text(&path)?;
            let found = format!("{:x}", Sha256::digest(&text));
            ensure!(
                found == expected,
                "{} is not the LMDB source that the patches apply to: \
                 its SHA-256 is {found}, expected {expected}",
                path.display()
            );
            tree.0.insert(name.to_owned(), text);
        }
        Ok(tree)
    }

    /// Names and contents, in order of name.
    pub fn files(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, text)| (&**name, &**text))
    }

    pub fn file_mut(&mut self, name: &str) -> Result<&mut String> {
        self.0
            .get_mut(name)
            .with_context(|| format!("{name} is not among the pinned files"))
    }

    pub fn add(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// Replaces `dir` with these files.
    pub fn write(&self, dir: &Path) -> Result<()> {
        let write = || {
            if dir.exists() {
                fs::remove_dir_all(dir)?;
            }
            self.files().try_for_each(|(name, text)| {
                let path = dir.join(name);
                fs::create_dir_all(path.parent().unwrap_or(dir))?;
                fs::write(path, text)
            })
        };
        write().with_context(|| format!("writing {}", dir.display()))
    }
}

fn read_text(path: &Path) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("reading {}", path.display()))
}
