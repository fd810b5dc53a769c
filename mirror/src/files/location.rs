//! Where an environment's files are.

use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use super::lock_file;
use crate::{Error, Result};

const DATA_FILE: &str = "data.mdb";

/// Where an environment is: a directory with `data.mdb` in it, or a data file of another name.
///
/// It opens and creates environments without harm to the programs that use them.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path();
/// # drop(aelmdb::Environment::new().open(path)?);
/// use aelmdb::Stop;
/// use aelmdb_mirror::Location;
///
/// let count = |env: &aelmdb::Environment| Ok(env.stat()?.entries());
/// assert_eq!(Location::new(path).inspect(0, &Stop::new(), count)?, 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Location {
    /// As the user wrote it, with no link followed.
    given: PathBuf,
    path: PathBuf,
    is_file: bool,
    /// It is never taken for a directory's data file, even under that name.
    is_single_file: bool,
    /// A second lock file, which the programs that use the data file might heed instead.
    rival_lock: Option<PathBuf>,
}

impl Location {
    /// A data file can be opened by its own name, by a link's or by its directory's, and each way
    /// has its own lock file. Processes must agree on one, so this follows the one that exists.
    pub fn new(path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        let ways = match path.is_file() {
            true => Self::ways_to_file(path),
            false => vec![Self::at(path, false), Self::at(&path.join(DATA_FILE), true)],
        };
        Self::among(path, ways)
    }

    fn among(path: &Path, ways: Vec<Self>) -> Self {
        let mut in_use = ways.iter().filter_map(|way| {
            let lock = fs::canonicalize(way.lock_file()).ok()?;
            Some((way, lock))
        });
        let given = path.to_owned();
        let Some((way, lock)) = in_use.next() else {
            let likeliest = ways[0].clone();
            return Self { given, ..likeliest };
        };
        // Naming the directory leaves no doubt.
        let rival = in_use.find(|(_, other)| *other != lock && path.is_file());
        Self {
            given,
            rival_lock: rival.map(|(other, _)| other.lock_file()),
            ..way.clone()
        }
    }

    /// Looks again, since a link may lead elsewhere by now.
    pub(crate) fn afresh(&self) -> Self {
        match self.given.exists() {
            true if self.is_single_file => Self {
                is_single_file: true,
                ..Self::among(&self.given, Self::ways_as_file(&self.given))
            },
            true => Self::new(&self.given),
            false => self.clone(),
        }
    }

    /// The likeliest way comes first.
    fn ways_to_file(path: &Path) -> Vec<Self> {
        let as_file = Self::ways_as_file(path);
        let names = as_file.iter().map(Self::path);
        let by_directory = names
            .filter(|name| name.ends_with(DATA_FILE))
            .map(|name| Self::at(&Path::new(".").join(name).with_file_name(""), false));
        by_directory.chain(as_file.iter().cloned()).collect()
    }

    fn ways_as_file(path: &Path) -> Vec<Self> {
        let target = fs::canonicalize(path).ok().filter(|_| path.is_symlink());
        let names = target.as_deref().into_iter().chain([path]);
        names.map(|name| Self::at(name, true)).collect()
    }

    fn at(path: &Path, is_file: bool) -> Self {
        Self {
            given: path.to_owned(),
            path: path.to_owned(),
            is_file,
            is_single_file: false,
            rival_lock: None,
        }
    }

    /// Where a mirror or a restored copy is, or is to be.
    pub(crate) fn of_destination(path: &Path, single_file: bool) -> Result<Self> {
        match single_file {
            true => Self::of_single_file(path),
            false => Ok(Self::of_mirror(path)),
        }
    }

    /// The place of a mirror that is to be a single file, whatever its name.
    fn of_single_file(path: &Path) -> Result<Self> {
        if path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator) {
            return Err(Error::Unsupported(format!(
                "{} is a directory, and --single-file needs the name of a file",
                path.display()
            )));
        }
        Ok(Self {
            is_single_file: true,
            ..Self::at(path, true)
        }
        .afresh())
    }

    /// Like [`new`](Self::new), but a missing path that ends in `.mdb` is to become a data file.
    fn of_mirror(path: &Path) -> Self {
        // This leaves out a final slash.
        let name = path.components().as_path();
        match name.parent() {
            _ if name.exists() => Self::new(name),
            Some(dir) if name.ends_with(DATA_FILE) => Self::new(Path::new(".").join(dir)),
            _ => Self::at(name, path.as_os_str().as_encoded_bytes().ends_with(b".mdb")),
        }
    }

    /// The directory that the data file is in.
    pub(crate) fn directory(&self) -> PathBuf {
        self.data_file().with_file_name("")
    }

    /// The path by which the environment is opened.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The file that holds the data.
    pub fn data_file(&self) -> PathBuf {
        match self.is_file {
            true => self.path.clone(),
            false => self.path.join(DATA_FILE),
        }
    }

    /// The file that has the data file's name with `suffix` appended.
    pub(super) fn beside_data_file(&self, suffix: &str) -> PathBuf {
        let mut name = self.data_file().into_os_string();
        name.push(suffix);
        name.into()
    }

    pub(super) fn lock_file(&self) -> PathBuf {
        match self.is_file {
            true => self.beside_data_file("-lock"),
            false => self.path.join("lock.mdb"),
        }
    }

    /// Fails if a program still uses the lock file of a data file that was moved away. A new data
    /// file would share that, and LMDB would open it at the other's meta page.
    pub(crate) fn ensure_lock_is_unused(&self) -> io::Result<()> {
        let lock = self.lock_file();
        // Asked second, since another process may just have created and opened the environment.
        if !lock_file::is_in_use(&lock) || self.exists() {
            return Ok(());
        }
        Err(io::Error::other(format!(
            "a program still uses {} for a data file that was moved away; move or delete it too",
            lock.display()
        )))
    }

    /// Whether there is a data file. If that can't be told, the attempt to open it will say why.
    pub fn exists(&self) -> bool {
        self.data_file().try_exists().unwrap_or(true)
    }

    pub(crate) fn ensure_exists(&self) -> Result<()> {
        match self.exists() {
            true => Ok(()),
            false => Err(Error::Missing(self.path.clone())),
        }
    }

    /// That of the data file, which is the same before and after it is created.
    pub(crate) fn real_path(&self) -> io::Result<PathBuf> {
        let path = std::path::absolute(self.data_file())?;
        let real = |part: &Path| {
            Some(
                part.canonicalize()
                    .ok()?
                    .join(path.strip_prefix(part).ok()?),
            )
        };
        Ok((path.ancestors().skip(1).find_map(real)).unwrap_or(path.clone()))
    }

    /// Whether both lead to one data file.
    pub fn is_same_as(&self, other: &Self) -> bool {
        let real = |location: &Self| fs::canonicalize(location.data_file()).ok();
        real(self).is_some_and(|ours| Some(ours) == real(other))
    }

    /// The directory itself, or the closest one above it that exists.
    pub fn nearest_directory(&self) -> PathBuf {
        let existing = self.path.ancestors().find(|dir| dir.is_dir());
        existing.unwrap_or(Path::new(".")).to_owned()
    }

    pub(crate) fn is_file(&self) -> bool {
        self.is_file
    }

    pub(super) fn ensure_one_lock_file(&self) -> Result<()> {
        if let Some(rival) = &self.rival_lock {
            return Err(Error::CannotOpen(format!(
                "it has two lock files, {} and {}; delete the one that its programs don't use",
                self.lock_file().display(),
                rival.display()
            )));
        }
        Ok(())
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.path.display().fmt(f)
    }
}
