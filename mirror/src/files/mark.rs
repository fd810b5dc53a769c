//! The small file beside a mirror's data that says which of its databases `mirror` may replace.
//!
//! It can't be inside the environment, which has to hold exactly what the source does.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use tempfile::NamedTempFile;

use super::location::Location;
use super::ownership::Ownership;
use crate::Name;

const HEADING: &str =
    "aelmdb mirror may replace these databases. Delete this file to protect them.\n";
const EVERYTHING: &str = "*";

pub enum Mark {
    Everything,
    /// Names as [`line`] writes them.
    Databases(BTreeSet<String>),
}

impl Mark {
    /// A file that is missing or unreadable covers nothing.
    pub fn read(location: &Location) -> Self {
        let text = fs::read_to_string(path(location)).unwrap_or_default();
        let lines = text.strip_prefix(HEADING).unwrap_or_default().lines();
        let names: BTreeSet<_> = lines.map(String::from).collect();
        match names.contains(EVERYTHING) {
            true => Self::Everything,
            false => Self::Databases(names),
        }
    }

    /// An empty `wanted` stands for all databases, here and below.
    pub fn of(wanted: &[Name]) -> Self {
        Self::Databases(BTreeSet::new()).with(wanted)
    }

    pub fn is_missing(&self) -> bool {
        matches!(self, Self::Databases(names) if names.is_empty())
    }

    pub fn covers(&self, wanted: &[Name]) -> bool {
        match self {
            Self::Everything => true,
            Self::Databases(names) => {
                !wanted.is_empty() && wanted.iter().all(|name| names.contains(&line(name)))
            }
        }
    }

    pub fn with(self, wanted: &[Name]) -> Self {
        match self {
            Self::Databases(mut names) if !wanted.is_empty() => {
                names.extend(wanted.iter().map(line));
                Self::Databases(names)
            }
            _ => Self::Everything,
        }
    }

    pub fn write(&self, location: &Location) -> io::Result<()> {
        let data_file = fs::metadata(location.data_file())?;
        self.write_as(location, Ownership::of(&data_file))
    }

    /// The names are as private as the data.
    pub fn write_as(&self, location: &Location, ownership: Ownership) -> io::Result<()> {
        let names = match self {
            Self::Everything => vec![EVERYTHING],
            Self::Databases(names) => names.iter().map(String::as_str).collect(),
        };
        let mut file = NamedTempFile::new_in(path(location).with_file_name("."))?;
        // A mark of ours serves as well, if the file can't be given away.
        ownership.give(file.as_file()).ok();
        file.write_all(format!("{HEADING}{}\n", names.join("\n")).as_bytes())?;
        file.as_file().sync_all()?;
        Ok(file.persist(path(location)).map(drop)?)
    }

    pub fn remove(location: &Location) {
        fs::remove_file(path(location)).ok();
    }
}

fn path(location: &Location) -> PathBuf {
    location.beside_data_file("-mirror")
}

fn line(name: &Name) -> String {
    format!("\"{}\"", name.as_deref().unwrap_or_default().escape_ascii())
}
