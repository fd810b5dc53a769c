//! The options for a relay, and the secret key that they lead to.

use std::env;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use aelmdb_nostr::{Filter, SecretKey};
use anyhow::{Context, Result, ensure};
use clap::Args;

const VARIABLE: &str = "AELMDB_NOSTR_KEY";
pub const HOW_TO_AUTHENTICATE: &str = "give a secret key with --key-file or in AELMDB_NOSTR_KEY";

#[derive(Args)]
pub struct RelayOptions {
    /// With a relay, only the events that match this NIP-01 filter, such as '{"authors":["HEX"]}'
    #[arg(help_heading = "Nostr", long, value_name = "JSON")]
    pub filter: Option<Filter>,
    /// Answer a relay's NIP-42 challenge with the secret key (hex or nsec) in this file, and not
    /// with that in $AELMDB_NOSTR_KEY
    #[arg(help_heading = "Nostr", long, value_name = "FILE")]
    pub key_file: Option<PathBuf>,
}

impl RelayOptions {
    /// The key in the file, or else that in the environment, if any. No error quotes it.
    pub fn key(&self) -> Result<Option<SecretKey>> {
        let (source, text) = match (&self.key_file, env::var_os(VARIABLE)) {
            (Some(path), _) => (path.display().to_string(), read(path)?),
            (None, Some(text)) if !text.is_empty() => (VARIABLE.into(), text.display().to_string()),
            (None, _) => return Ok(None),
        };
        let key = text.parse().map(Some);
        key.with_context(|| format!("{source} does not hold a secret key"))
    }
}

fn read(path: &Path) -> Result<String> {
    let name = path.to_string_lossy();
    ensure!(
        path.exists() || !(name.starts_with("nsec1") || name.parse::<SecretKey>().is_ok()),
        "--key-file takes the name of a file, never the key itself: others can see arguments"
    );
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(1024).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {name}"))?;
    Ok(String::from_utf8_lossy(&bytes).into())
}
