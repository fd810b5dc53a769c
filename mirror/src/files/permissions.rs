//! Making a new mirror no more readable than its source, and its directory's owner's.

use std::fs::{self, DirBuilder, File, Metadata};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, lchown};
use std::path::Path;

use super::location::Location;
use super::ownership::{Ownership, for_another_group};

const GROUP: u32 = 0o070;
const OTHERS: u32 = 0o007;

/// Who may read a source.
#[derive(Clone, Copy)]
struct Readers {
    file_mode: u32,
    directory_mode: u32,
    /// The classes that a directory further up keeps out.
    barred: u32,
    group: u32,
}

impl Readers {
    /// For a source that does not tell.
    const OWNER: Self = Self {
        file_mode: 0o600,
        directory_mode: 0o700,
        barred: 0,
        group: 0,
    };

    fn from_bits(bits: u64) -> Self {
        let mode_at = |shift: u32| (bits >> shift) as u32 & 0o777;
        Self {
            file_mode: mode_at(0),
            directory_mode: mode_at(9),
            barred: mode_at(18),
            group: (bits >> 32) as u32,
        }
    }

    fn to_bits(self) -> u64 {
        u64::from(self.file_mode | self.directory_mode << 9 | self.barred << 18)
            | u64::from(self.group) << 32
    }
}

/// Who may read the environment at `location`, in the protocol's form.
pub fn of_source(location: &Location) -> Option<u64> {
    let path = fs::canonicalize(location.data_file()).ok()?;
    let mut file = Ownership::of(&path.metadata().ok()?);
    // Those bits then only limit the list's entries, and the file's group may have none.
    if path.ancestors().take(2).any(has_access_list) {
        file.mode &= !GROUP;
    }
    let mut directories = path.ancestors().skip(1).flat_map(Path::metadata);
    let own = (!location.is_file()).then(|| directories.next()).flatten();
    let own_mode = own.as_ref().map_or(0o777, MetadataExt::mode);
    let admitted = 0o700 | admitted(own, file.group);
    let readers = Readers {
        file_mode: file.mode & admitted,
        directory_mode: own_mode & admitted,
        barred: (GROUP | OTHERS) & !self::admitted(directories, file.group),
        group: file.group,
    };
    Some(readers.to_bits())
}

#[cfg(target_os = "linux")]
fn has_access_list(path: &Path) -> bool {
    rustix::fs::getxattr(path, "system.posix_acl_access", &mut [0u8; 0]).is_ok()
}

#[cfg(not(target_os = "linux"))]
fn has_access_list(_path: &Path) -> bool {
    false
}

/// The classes of a file in `group` that can pass through all these directories.
fn admitted(directories: impl IntoIterator<Item = Metadata>, group: u32) -> u32 {
    let classes = |dir: Metadata| {
        let others = dir.mode() & 0o001 != 0;
        let members = match dir.gid() == group {
            true => dir.mode() & 0o010 != 0,
            false => others,
        };
        (u32::from(members) * GROUP) | (u32::from(others) * OTHERS)
    };
    let all = GROUP | OTHERS;
    directories.into_iter().map(classes).fold(all, |a, b| a & b)
}

/// Gives a new data file its owner and permissions, and makes the directories that lead to its
/// place at `location`. `file` has what `umask` allows, and `source` is from [`of_source`].
pub fn prepare_new(file: &File, location: &Location, source: Option<u64>) -> io::Result<()> {
    let mut readers = source.map_or(Readers::OWNER, Readers::from_bits);
    let nearest = fs::canonicalize(location.nearest_directory())?;
    let mut ownership = Ownership::of(&file.metadata()?);
    let is_root = rustix::process::geteuid().is_root();
    if is_root {
        let heir = Ownership::of(&nearest.metadata()?);
        (ownership.user, ownership.group) = (heir.user, heir.group);
    }

    if ownership.group != readers.group {
        readers.file_mode = for_another_group(readers.file_mode);
        readers.directory_mode = for_another_group(readers.directory_mode);
        readers.barred = if readers.barred == 0 {
            0
        } else {
            GROUP | OTHERS
        };
    }
    let above = nearest.ancestors().flat_map(Path::metadata);
    ownership.mode &= readers.file_mode & !(readers.barred & admitted(above, ownership.group));
    // Root may lack that power, as on NFS or in a container. The copy is then its own.
    let is_given = ownership.give(file).is_ok() && is_root;

    let directory = location.directory();
    let is_missing = |dir: &&Path| !dir.as_os_str().is_empty() && !dir.exists();
    let missing = Vec::from_iter(directory.ancestors().take_while(is_missing));
    for (height, dir) in missing.into_iter().enumerate().rev() {
        let is_own = height == 0 && !location.is_file();
        let mode = if is_own {
            readers.directory_mode | 0o700
        } else {
            0o777
        };
        match DirBuilder::new().mode(mode).create(dir) {
            Ok(()) if is_given => lchown(dir, Some(ownership.user), Some(ownership.group))?,
            Err(error) if !dir.is_dir() => return Err(error),
            _ => {}
        }
    }
    Ok(())
}

/// Makes a directory that only the owner of the one above may enter, unless it is there.
pub fn provide_private_directory(path: &Path) -> io::Result<()> {
    match DirBuilder::new().mode(0o700).create(path) {
        Ok(()) => {
            let above = path.with_file_name(".").metadata()?;
            // Only root may, and only root needs to.
            lchown(path, Some(above.uid()), Some(above.gid())).ok();
            Ok(())
        }
        Err(_) if path.symlink_metadata().is_ok_and(|found| found.is_dir()) => Ok(()),
        Err(error) => Err(error),
    }
}
