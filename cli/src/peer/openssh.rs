//! The options that keep OpenSSH's settings for interactive use from breaking a link.
//!
//! Any other remote shell may take its first argument for the host, and an older OpenSSH fails on
//! an option that it doesn't know. Asking the program would run it once more, and `IgnoreUnknown`
//! would displace the user's own. So we read the program's file, which has its keywords.

use std::path::{Path, PathBuf};
use std::{env, fs};

use memchr::memmem;

/// `EscapeChar` needs no entry, since it acts only on a terminal.
const SETTINGS: [(&str, &str); 7] = [
    ("RequestTTY", "no"),
    ("RemoteCommand", "none"),
    ("SessionType", "default"),
    ("StdinNull", "no"),
    ("ForkAfterAuthentication", "no"),
    // Its output would be taken for the peer's.
    ("PermitLocalCommand", "no"),
    // Another session with the host may hold the ports.
    ("ExitOnForwardFailure", "no"),
];

/// OpenSSH's client is far smaller, even when it is linked statically.
const MAX_SIZE: u64 = 32 << 20;

/// None unless `program` is OpenSSH's client. They must come first, since ssh keeps the first
/// value that it gets.
pub fn options(program: &str) -> Vec<String> {
    let file = find(program).filter(|file| file.metadata().is_ok_and(|it| it.len() <= MAX_SIZE));
    let code = file
        .and_then(|file| fs::read(file).ok())
        .unwrap_or_default();
    let has = |text: &str| memmem::find(&code, text.as_bytes()).is_some();
    if !has("usage: ssh ") {
        return Vec::new();
    }
    SETTINGS
        .iter()
        // The end of a C string tells a keyword from a script's mention of it.
        .filter(|(name, _)| has(&format!("{}\0", name.to_ascii_lowercase())))
        .map(|(name, value)| format!("-o{name}={value}"))
        .collect()
}

/// The file that the system would run.
fn find(program: &str) -> Option<PathBuf> {
    let mut name = PathBuf::from(program);
    if name.extension().is_none() {
        name.set_extension(env::consts::EXE_EXTENSION);
    }
    if program.contains(std::path::is_separator) {
        return Some(name).filter(|file| is_program(file));
    }
    env::split_paths(&env::var_os("PATH")?)
        .map(|directory| directory.join(&name))
        .find(|file| is_program(file))
}

#[cfg(unix)]
fn is_program(file: &Path) -> bool {
    use std::os::unix::fs::PermissionsExt;
    file.metadata()
        .is_ok_and(|it| it.is_file() && it.permissions().mode() & 0o111 != 0)
}

#[cfg(not(unix))]
fn is_program(file: &Path) -> bool {
    file.is_file()
}
