//! Finds LMDB's source where Cargo has put the pinned dependency.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};

const PACKAGE: &str = "lmdb-master-sys";
const VERSION: &str = "0.2.6";
const SOURCE_IN_PACKAGE: &str = "lmdb/libraries/liblmdb";
const OVERRIDE: &str = "AELMDB_LMDB_SRC";

/// The directory that holds `mdb.c`.
pub fn lmdb_source(out_dir: &Path) -> Result<PathBuf> {
    println!("cargo::rerun-if-env-changed={OVERRIDE}");
    if let Some(dir) = env::var_os(OVERRIDE) {
        let dir = PathBuf::from(dir);
        ensure!(
            dir.join("mdb.c").is_file(),
            "{OVERRIDE} is {}, which holds no mdb.c",
            dir.display()
        );
        return Ok(dir);
    }

    let our_package = env::current_dir()?;
    let mut tried = String::new();
    for candidate in siblings(&our_package) {
        match source_in(&candidate) {
            Ok(dir) => return Ok(dir),
            Err(error) => tried += &format!("\n- {error:#}"),
        }
    }
    // Cargo reads its configuration, such as a vendored source, from the working directory
    // upwards. Either of these may lie inside the user's project.
    for config_dir in [out_dir, &our_package] {
        match ask_cargo(out_dir, config_dir).and_then(|package| source_in(&package)) {
            Ok(dir) => return Ok(dir),
            Err(error) => tried += &format!("\n- {error:#}"),
        }
    }
    bail!(
        "cannot find the LMDB source of {PACKAGE} {VERSION}. \
         Set {OVERRIDE} to that crate's {SOURCE_IN_PACKAGE} directory. Tried:{tried}"
    )
}

/// Where the package is when we came from the same registry or `cargo vendor` directory.
fn siblings(our_package: &Path) -> [PathBuf; 2] {
    [format!("{PACKAGE}-{VERSION}"), PACKAGE.to_owned()]
        .map(|name| our_package.with_file_name(name))
}

fn source_in(package: &Path) -> Result<PathBuf> {
    let dir = package.join(SOURCE_IN_PACKAGE);
    ensure!(dir.join("mdb.c").is_file(), "{}: no mdb.c", dir.display());
    Ok(dir)
}

/// Resolves a scratch manifest that names only the package.
fn ask_cargo(out_dir: &Path, config_dir: &Path) -> Result<PathBuf> {
    let manifest = out_dir.join("locate/Cargo.toml");
    fs::create_dir_all(out_dir.join("locate"))?;
    fs::write(
        &manifest,
        format!(
            "[workspace]\n\
             [package]\nname = \"locate\"\nversion = \"0.0.0\"\nedition = \"2021\"\n\
             [lib]\npath = \"lib.rs\"\n\
             [dependencies]\n{PACKAGE} = \"={VERSION}\"\n"
        ),
    )?;
    let output = Command::new(env::var_os("CARGO").context("CARGO is not set")?)
        .args(["metadata", "--offline", "--format-version=1"])
        .args(["--filter-platform", &env::var("HOST")?])
        .arg("--manifest-path")
        .arg(&manifest)
        .current_dir(config_dir)
        .output()
        .context("running cargo metadata")?;
    ensure!(
        output.status.success(),
        "cargo metadata in {}: {}",
        config_dir.display(),
        String::from_utf8_lossy(&output.stderr).trim()
    );

    let metadata: serde_json::Value = serde_json::from_slice(&output.stdout)?;
    let mut packages = metadata["packages"].as_array().into_iter().flatten();
    packages
        .find(|package| package["name"] == PACKAGE)
        .and_then(|package| Path::new(package["manifest_path"].as_str()?).parent())
        .map(Path::to_owned)
        .with_context(|| format!("cargo metadata does not list {PACKAGE}"))
}
