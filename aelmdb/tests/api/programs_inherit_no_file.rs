//! A program that this process starts gets no descriptor of an environment's files.
#![cfg(target_os = "linux")]

use std::process::Command;

use aelmdb::{EnvironmentFlags, Result};

use crate::support::open;

#[test]
fn whether_it_is_open_for_writing_or_reading() -> Result<()> {
    let dir = tempfile::tempdir().unwrap();
    let name = dir.path().file_name().unwrap().to_str().unwrap();
    let descriptors_of = |process: &str| {
        let listing = Command::new("ls")
            .args(["-l", &format!("/proc/{process}/fd/")])
            .output()
            .unwrap();
        String::from_utf8_lossy(&listing.stdout).into_owned()
    };
    let own = std::fs::read_link("/proc/self").unwrap();
    for flags in [EnvironmentFlags::empty(), EnvironmentFlags::READ_ONLY] {
        let _env = open(dir.path(), flags, 1 << 20)?;
        assert!(descriptors_of(own.to_str().unwrap()).contains(name));
        let inherited = descriptors_of("self");
        assert!(!inherited.contains(name), "{inherited}");
    }
    Ok(())
}
