//! Telling what a data file is by its first bytes, without the engine.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub(super) const MAGIC: u32 = 0xbeef_c0de;
const WORD: usize = size_of::<usize>();
/// The magic follows the page's header, which in LMDB 0.9 is a word and 8 bytes.
pub(super) const OUR_HEADER: usize = WORD + 8;
/// This follows a version byte at offset 20.
const LIBMDBX_MAGIC: [u8; 7] = [0x11, 0x4c, 0xef, 0xbd, 0x9d, 0x65, 0x59];
/// Enough of a page for all that is looked at here.
const HEAD: usize = 64;
const PAGE_SIZES: [usize; 8] = [512, 1024, 2048, 4096, 8192, 16384, 32768, 65536];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// LMDB 0.9 or AELMDB, as this machine writes it. The engine judges the version and the rest.
    Ours,
    /// Ours by its second page, while the first has lost its magic.
    DamagedFirstPage,
    Foreign(Foreign),
    Empty,
    Unknown,
}

/// A format that is easily taken for ours. It displays as its name and what to do about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Foreign {
    Lmdb1,
    LmdbJs,
    /// LMDB 0.9 or AELMDB, with another word size or byte order.
    OtherMachine {
        bits: u8,
        is_big_endian: bool,
    },
    Libmdbx,
    Access,
    GitLfsPointer,
}

impl Format {
    pub fn of(data_file: &Path) -> io::Result<Self> {
        let mut file = File::open(data_file)?;
        let mut start = Vec::new();
        (&mut file).take(HEAD as u64).read_to_end(&mut start)?;
        if start.is_empty() {
            return Ok(Self::Empty);
        }
        if let Some(format) = lmdb(&start).or_else(|| lookalike(&start).map(Self::Foreign)) {
            return Ok(format);
        }
        let largest = PAGE_SIZES[PAGE_SIZES.len() - 1];
        file.take(largest as u64).read_to_end(&mut start)?;
        let has_second_page = |&size: &usize| is_second_meta_page(&start, size);
        Ok(match PAGE_SIZES.iter().any(has_second_page) {
            true => Self::DamagedFirstPage,
            false => Self::Unknown,
        })
    }
}

/// Any kind of LMDB. The magic's place gives the size of a page's header.
fn lmdb(start: &[u8]) -> Option<Format> {
    let (header, is_big_endian) = [12, 16, 24].into_iter().find_map(|header| {
        match u32::from_le_bytes(bytes_at(start, header)?) {
            MAGIC => Some((header, false)),
            other => (other.swap_bytes() == MAGIC).then_some((header, true)),
        }
    })?;
    let version = bytes_at(start, header + 4).map(match is_big_endian {
        true => u32::from_be_bytes,
        false => u32::from_le_bytes,
    });
    let is_our_order = is_big_endian == cfg!(target_endian = "big");
    Some(Format::Foreign(match (header, version) {
        // LMDB 1.0's header is a word longer, so on a 32-bit machine it has 16 bytes.
        (16 | 24, Some(3)) => Foreign::Lmdb1,
        (24, Some(2)) => Foreign::LmdbJs,
        (24, _) => return None,
        (OUR_HEADER, _) if is_our_order => return Some(Format::Ours),
        _ => Foreign::OtherMachine {
            bits: if header == 12 { 32 } else { 64 },
            is_big_endian,
        },
    }))
}

fn lookalike(start: &[u8]) -> Option<Foreign> {
    let signatures: [(usize, &[u8], Foreign); 4] = [
        (21, &LIBMDBX_MAGIC, Foreign::Libmdbx),
        (4, b"Standard Jet DB", Foreign::Access),
        (4, b"Standard ACE DB", Foreign::Access),
        (0, b"version https://git-lfs", Foreign::GitLfsPointer),
    ];
    signatures
        .into_iter()
        .find_map(|(offset, text, format)| start.get(offset..)?.starts_with(text).then_some(format))
}

/// The page's number must fit too, since an archive may hold an LMDB file at such an offset.
fn is_second_meta_page(start: &[u8], page_size: usize) -> bool {
    bytes_at(start, page_size) == Some(1usize.to_ne_bytes())
        && bytes_at(start, page_size + OUR_HEADER) == Some(MAGIC.to_ne_bytes())
}

fn bytes_at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

impl fmt::Display for Foreign {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const BY_DUMP: &str = "to bring it over, dump it with that version's own `mdb_dump`, and \
                               load the dump with AELMDB's `mdb_load`";
        match *self {
            Self::Lmdb1 => write!(f, "it is a file of LMDB 1.0, not 0.9; {BY_DUMP}"),
            Self::LmdbJs => write!(
                f,
                "it is a file of lmdb-js, whose LMDB has another format than 0.9; {BY_DUMP}"
            ),
            Self::OtherMachine {
                bits,
                is_big_endian,
            } => write!(
                f,
                "it is an LMDB file of a {bits}-bit {}-endian machine; dump it on such a machine \
                 with `mdb_dump`, or mirror it from one",
                if is_big_endian { "big" } else { "little" }
            ),
            Self::Libmdbx => f.write_str("it is a file of libmdbx, not of LMDB"),
            Self::Access => f.write_str("it is a Microsoft Access database, not an LMDB file"),
            Self::GitLfsPointer => f.write_str(
                "it is a Git LFS pointer, whose data was never fetched; run `git lfs pull`",
            ),
        }
    }
}
