//! Lists the engine's global symbols, so that Rust builds can give them a prefix.

use crate::tree::Tree;

const HEADERS: [&str; 3] = ["lmdb.h", "lmdb_agg.h", "midl.h"];

/// Global in `mdb.c`, though no header declares it.
const UNDECLARED: &str = "mdb_env_sync0";

pub fn exported(tree: &Tree) -> Vec<&str> {
    tree.files()
        .filter(|(name, _)| HEADERS.contains(name))
        .flat_map(|(_, text)| text.lines().filter_map(declared_function))
        .chain([UNDECLARED])
        .collect()
}

/// A prototype starts in the first column; comments, macros and continuations don't.
fn declared_function(line: &str) -> Option<&str> {
    if !line.starts_with(|c: char| c.is_ascii_alphabetic()) || line.starts_with("static") {
        return None;
    }
    let (head, _) = line.split_once('(')?;
    let name = head.rsplit([' ', '\t', '*']).next()?;
    name.starts_with("mdb_").then_some(name)
}
