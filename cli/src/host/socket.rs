//! Where a host listens. Whoever reaches it can read its environment, so only its user may.

use std::fs::DirBuilder;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::PathBuf;
use std::{env, io};

use nix::unistd::geteuid;

pub fn address(service: impl Hash) -> io::Result<PathBuf> {
    let user = geteuid().as_raw();
    let dir = env::temp_dir().join(format!("aelmdb-{user}"));
    DirBuilder::new().mode(0o700).create(&dir).ok();
    let found = dir.symlink_metadata()?;
    if !found.is_dir() || found.uid() != user || found.mode() & 0o077 != 0 {
        let cause = format!("{} is not a private directory", dir.display());
        return Err(io::Error::other(cause));
    }
    // After an upgrade the old program must serve no more, and containers may share the directory.
    let (program, root) = (env::current_exe()?.metadata()?, std::fs::metadata("/")?);
    let mut hasher = DefaultHasher::new();
    (service, env::current_dir()?, root.dev(), root.ino()).hash(&mut hasher);
    (program.dev(), program.ino(), program.modified()?).hash(&mut hasher);
    Ok(dir.join(format!("{:016x}", hasher.finish())))
}
