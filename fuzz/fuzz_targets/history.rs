//! However a history's files are edited, even under valid checksums, reading it ends with an answer,
//! and what is restored is sound and holds the records of one of its runs.

#![no_main]

use std::collections::HashSet;
use std::fs;
use std::path::Path;
use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use aelmdb::Environment;
use aelmdb::integrity::KeyOrder;
use aelmdb_mirror::{History, Moment, Restore, Stop};
use arbitrary::Arbitrary;

const FIXTURE: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../mirror/tests/fixtures/history-1"
);
const HEADER_LEN: usize = 24;
const TRAILER_LEN: usize = 61;

#[derive(Arbitrary, Debug)]
struct Input {
    edits: Vec<(u8, Edit)>,
    run: u8,
    by_time: bool,
    prunes: bool,
}

#[derive(Arbitrary, Debug)]
enum Edit {
    /// In the pieces or the runs, before they are put in blocks.
    Splice {
        in_runs: bool,
        at: u16,
        removed: u8,
        bytes: Vec<u8>,
    },
    /// The last block of the pieces claims to be packed, and to have this size.
    Packed(u16),
    Rename {
        first: u8,
        last: u8,
        kind: u8,
    },
    Remove,
    Duplicate,
}

#[derive(Clone)]
struct File {
    header: Vec<u8>,
    parts: [Vec<u8>; 2],
    packed_len: Option<u16>,
    totals: Vec<u8>,
    runs: [u64; 2],
    kind: u8,
}

fn number(bytes: &[u8]) -> usize {
    bytes
        .iter()
        .rfold(0, |number, &byte| number << 8 | usize::from(byte))
}

fn unpack(mut blocks: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    while !blocks.is_empty() {
        let (stored, len) = (number(&blocks[..4]), number(&blocks[4..8]));
        match &blocks[8..8 + stored] {
            block if stored == len => bytes.extend(block),
            block => bytes.extend(lz4_flex::block::decompress(block, len).unwrap()),
        }
        blocks = &blocks[stored + 12..];
    }
    bytes
}

fn pack(bytes: &[u8], packed_len: Option<u16>, file: &mut Vec<u8>) {
    let mut checksum = crc32fast::Hasher::new();
    for block in bytes.chunks(1000) {
        let len = packed_len
            .filter(|_| block.len() < 1000)
            .map_or(block.len() as u32, u32::from);
        let block = [
            &(block.len() as u32).to_le_bytes(),
            &len.to_le_bytes(),
            block,
        ]
        .concat();
        checksum.update(&block);
        file.extend(block);
        file.extend(checksum.clone().finalize().to_le_bytes());
    }
}

impl File {
    fn read(path: &Path) -> File {
        let bytes = fs::read(path).unwrap();
        let (body, trailer) = bytes.split_at(bytes.len() - TRAILER_LEN);
        let (pieces, runs) = body.split_at(number(&trailer[32..40]));
        File {
            header: body[..HEADER_LEN].into(),
            parts: [&pieces[HEADER_LEN..], runs].map(unpack),
            packed_len: None,
            totals: trailer[..32].into(),
            runs: [40, 48].map(|at| number(&trailer[at..at + 8]) as u64),
            kind: trailer[56],
        }
    }

    fn write(&self, dir: &Path) {
        let (mut bytes, mut trailer) = (self.header.clone(), self.totals.clone());
        pack(&self.parts[0], self.packed_len, &mut bytes);
        let [first, last] = self.runs;
        trailer.extend(
            [bytes.len() as u64, first, last]
                .map(u64::to_le_bytes)
                .concat(),
        );
        trailer.push(self.kind);
        trailer.extend(crc32fast::hash(&trailer).to_le_bytes());
        pack(&self.parts[1], None, &mut bytes);
        let name = match self.kind {
            0 => format!("{first:012}-{last:012}.changes"),
            1 => format!("{first:012}.full"),
            _ => format!("{first:012}.base"),
        };
        fs::write(dir.join(name), [bytes, trailer].concat()).unwrap();
    }
}

/// Totals say nothing of order, so the records are sorted.
type State = Vec<(Option<Vec<u8>>, Vec<u8>, Vec<u8>)>;

fn restore(history: &History, moment: Moment) -> Option<State> {
    let dest = tempfile::tempdir().unwrap();
    if history
        .restore(&dest, &Restore::new(moment), &Stop::new(), |_, _| {})
        .is_err()
    {
        assert_eq!(dest.path().read_dir().unwrap().count(), 0);
        return None;
    }
    let env = Environment::new()
        .set_max_dbs(8)
        .set_map_size(1 << 20)
        .open(dest.path())
        .unwrap();
    env.check_file(KeyOrder::Any).unwrap();
    let databases = env.open_all_dbs().unwrap();
    let (txn, mut state) = (env.begin_ro_txn().unwrap(), State::new());
    let is_named = |key: &[u8]| {
        databases
            .iter()
            .any(|(name, _)| name.as_deref() == Some(key))
    };
    for (name, db) in &databases {
        let records = db.range(&txn, ..).unwrap().map(Result::unwrap);
        let records = records.filter(|(key, _)| name.is_some() || !is_named(key));
        state.extend(records.map(|(key, value)| (name.clone(), key.into(), value.into())));
    }
    state.sort();
    Some(state)
}

static FILES: LazyLock<Vec<File>> = LazyLock::new(|| {
    let mut paths = Vec::from_iter(fs::read_dir(FIXTURE).unwrap().map(|it| it.unwrap().path()));
    paths.sort();
    paths.iter().map(|path| File::read(path)).collect()
});

static STATES: LazyLock<HashSet<State>> = LazyLock::new(|| {
    let state = |run| restore(&History::new(FIXTURE), Moment::Run(run)).unwrap();
    (3..=69).map(state).collect()
});

libfuzzer_sys::fuzz_target!(|input: Input| {
    let mut files = FILES.clone();
    for (which, edit) in input.edits.iter().take(8) {
        let which = usize::from(*which) % files.len();
        let (is_last, file) = (files.len() == 1, &mut files[which]);
        match *edit {
            Edit::Splice {
                in_runs,
                at,
                removed,
                ref bytes,
            } => {
                let part = &mut file.parts[usize::from(in_runs)];
                // The one long value would take nearly all edits.
                let near = usize::from(at / 2) % (part.len().min(4000) + 1);
                let at = if at % 2 == 0 { near } else { part.len() - near };
                let end = part.len().min(at + usize::from(removed));
                part.splice(at..end, bytes.iter().copied());
            }
            Edit::Packed(len) => file.packed_len = Some(len),
            Edit::Rename { first, last, kind } => {
                (file.runs, file.kind) = ([first, last].map(u64::from), kind % 3);
            }
            Edit::Remove if is_last => {}
            Edit::Remove => drop(files.remove(which)),
            Edit::Duplicate => files.push(files[which].clone()),
        }
    }
    let (dir, stop) = (tempfile::tempdir().unwrap(), Stop::new());
    files.iter().for_each(|file| file.write(dir.path()));
    let mut history = History::new(dir.path());
    let mut times = Vec::new();
    let verified = history.verify(&stop, |run| Ok(times.push(run.time)));
    assert!(verified.is_ok() || !input.edits.is_empty());
    if input.prunes {
        let time = times.get(usize::from(input.run / 2));
        history.keep = Some(
            time.and_then(|time| time.elapsed().ok())
                .unwrap_or(Duration::ZERO),
        );
        history.prune(&stop).ok();
    }
    let moment = match (input.by_time, input.run) {
        (true, run) => Moment::Time(
            *times
                .get(usize::from(run))
                .unwrap_or(&SystemTime::UNIX_EPOCH),
        ),
        (false, 128..) => Moment::Newest,
        (false, run) => Moment::Run(run.into()),
    };
    assert!(restore(&history, moment).is_none_or(|state| STATES.contains(&state)));
});
