//! Assembles the patched engine in `OUT_DIR` and compiles it.

#[path = "build/locate.rs"]
mod locate;
#[path = "build/patch.rs"]
mod patch;
#[path = "build/symbols.rs"]
mod symbols;
#[path = "build/tree.rs"]
mod tree;

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use tree::Tree;

/// Set for the library for C callers, which must share the program's `libaelmdb`.
const EXTERNAL: &str = "AELMDB_EXTERNAL_ENGINE";

fn main() -> Result<()> {
    let out_dir = PathBuf::from(env::var_os("OUT_DIR").context("OUT_DIR is not set")?);
    let fork = Path::new("vendor/aelmdb-c");
    for input in ["include", "patches", "src", "upstream.sha256"] {
        println!("cargo::rerun-if-changed={}", fork.join(input).display());
    }

    let lmdb = locate::lmdb_source(&out_dir)?;
    let mut tree = Tree::read_pinned(&lmdb, &fork.join("upstream.sha256"))?;
    let upstream = out_dir.join("upstream");
    tree.write(&upstream)?;

    patch::apply(&Tree::read(&fork.join("patches"))?, &mut tree)?;
    tree.add(Tree::read(&fork.join("include"))?);
    tree.add(Tree::read(&fork.join("src"))?);
    let patched = out_dir.join("patched");
    tree.write(&patched)?;

    println!("cargo::metadata=upstream={}", upstream.display());
    println!("cargo::metadata=include={}", patched.display());
    println!("cargo::rerun-if-env-changed={EXTERNAL}");
    if env::var_os(EXTERNAL).is_some() {
        println!("cargo::metadata=external=1");
        return Ok(());
    }
    compile(&patched, &symbols::exported(&tree))
}

fn compile(sources: &Path, exported: &[&str]) -> Result<()> {
    let mut build = cc::Build::new();
    build
        .file(sources.join("mdb.c"))
        .file(sources.join("midl.c"))
        // As with Rust's own files, no program that the process starts inherits the data file.
        .define("MDB_OPEN_FLAGS", "O_CLOEXEC")
        .warnings(false);
    for symbol in exported {
        build.define(symbol, format!("aelmdb_{symbol}").as_str());
    }
    if env::var_os("CARGO_CFG_WINDOWS").is_some() {
        println!("cargo::rustc-link-lib=advapi32");
    }
    build.try_compile("aelmdb").context("compiling the engine")
}
