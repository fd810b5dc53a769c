//! The directory in which an environment is built, so that it appears whole or not at all.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::Duration;

use tempfile::{TempDir, TempPath};

use super::location::Location;
use super::lock_file;

const PREFIX: &str = ".aelmdb-unfinished-";
/// The builder keeps this file locked. The system unlocks it however the process ends.
const OWNER_FILE: &str = "owner";
/// That file comes a moment after the directory, and older builders make none. Without one, a
/// directory counts as abandoned once nothing in it has changed for this long.
const QUIET: Duration = Duration::from_secs(60);

impl Location {
    /// Creates an environment so that it appears whole or not at all, whatever is killed.
    ///
    /// `build` gets an empty directory, in which it opens, fills, flushes and closes one. The
    /// result is `None`, with nothing changed, if another process was first.
    pub fn create<T, E: From<io::Error>>(
        &self,
        build: impl FnOnce(&Path) -> Result<T, E>,
    ) -> Result<Option<T>, E> {
        let aside = Unfinished::begin(self)?;
        let built = build(aside.path())?;
        Ok(aside.finish()?.then_some(built))
    }
}

/// Removes itself when it is dropped. What a killed process leaves, the next one removes.
pub struct Unfinished {
    // Dropped first, since Windows may not remove an open file.
    _owner: File,
    dir: TempDir,
    destination: Location,
}

impl Unfinished {
    /// Makes an empty directory on the file system of `destination`.
    pub fn begin(destination: &Location) -> io::Result<Self> {
        destination.ensure_lock_is_unused()?;
        Self::remove_abandoned(destination);
        let mut builder = tempfile::Builder::new();
        // What is built may be private.
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let dir = builder
            .prefix(PREFIX)
            .tempdir_in(destination.nearest_directory())?;
        // The file gets its name only once it is locked, or it could pass for abandoned.
        let unnamed = dir.path().join("locking");
        let owner = File::create(&unnamed)?;
        if owner.try_lock().is_ok() {
            fs::rename(unnamed, dir.path().join(OWNER_FILE))?;
        }
        Ok(Self {
            _owner: owner,
            dir,
            destination: destination.clone(),
        })
    }

    pub fn path(&self) -> &Path {
        self.dir.path()
    }

    /// By its name, another user of the directory could later have us give away some other file.
    pub fn create_data_file(&self) -> io::Result<File> {
        File::create_new(Location::new(self.path()).data_file())
    }

    /// Moves the data file, which must be flushed and closed, into place.
    /// Returns false, having changed nothing, if another process was first.
    pub fn finish(self) -> io::Result<bool> {
        fs::create_dir_all(self.destination.directory())?;
        let built = TempPath::try_from_path(Location::new(self.path()).data_file())?;
        match built.persist_noclobber(self.destination.data_file()) {
            Ok(()) => {}
            Err(refused) if refused.error.kind() == ErrorKind::AlreadyExists => return Ok(false),
            Err(refused) => return Err(refused.error),
        }
        self.flush_names().map(|()| true)
    }

    /// As [`finish`](Self::finish), over a data file that is there. Returns whether programs have
    /// that one open. They keep its lock file too, which would mislead those that open the new one.
    pub fn replace(self) -> io::Result<bool> {
        let lock = self.destination.lock_file();
        let is_in_use = lock_file::is_in_use(&lock);
        if is_in_use {
            fs::remove_file(lock)?;
        }
        let old = fs::canonicalize(self.destination.data_file())?;
        fs::rename(Location::new(self.path()).data_file(), old)?;
        self.flush_names().map(|()| is_in_use)
    }

    fn flush_names(&self) -> io::Result<()> {
        let real = fs::canonicalize(self.destination.path())?;
        for dir in real.ancestors().take(2) {
            flush_directory(dir).ok();
        }
        Ok(())
    }

    /// Removes what killed processes have left in or beside `location`, as far as it may.
    pub fn remove_abandoned(location: &Location) {
        let nearest = location.nearest_directory();
        let above = location.path().is_dir().then(|| nearest.join(".."));
        let listings = above.into_iter().chain([nearest]).flat_map(fs::read_dir);
        for entry in listings.flatten().flatten() {
            let name = entry.file_name();
            if name.as_encoded_bytes().starts_with(PREFIX.as_bytes())
                && entry.file_type().is_ok_and(|kind| kind.is_dir())
                && is_abandoned(&entry.path()).unwrap_or(false)
            {
                fs::remove_dir_all(entry.path()).ok();
            }
        }
    }
}

/// Not every system can open or sync a directory.
pub fn flush_directory(dir: &Path) -> io::Result<()> {
    use ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match File::open(dir).and_then(|dir| dir.sync_all()) {
        Err(error)
            if cfg!(windows)
                || matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) =>
        {
            Ok(())
        }
        flushed => flushed,
    }
}

fn is_abandoned(dir: &Path) -> io::Result<bool> {
    match File::options().write(true).open(dir.join(OWNER_FILE)) {
        Ok(owner) => return Ok(owner.try_lock().is_ok()),
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        Err(error) => return Err(error),
    }
    let mut changed = dir.metadata()?.modified()?;
    for entry in fs::read_dir(dir)? {
        changed = changed.max(entry?.metadata()?.modified()?);
    }
    Ok(changed.elapsed().is_ok_and(|quiet| quiet > QUIET))
}
