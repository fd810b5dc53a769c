//! Whatever happens to a file, it is named, and nothing wrong is restored.

use std::fs;

use aelmdb_mirror::{Error, Moment, Restore, Stop};

use super::Backup;
use crate::support::{Site, Vacancy};

/// The fixture's files, each with its last run and the last up to that which does not need it.
const FILES: [(&str, u64, Option<u64>); 6] = [
    ("000000000003.base", 3, None),
    ("000000000004-000000000065.changes", 65, Some(3)),
    ("000000000066-000000000066.changes", 66, Some(65)),
    ("000000000067-000000000067.changes", 67, Some(66)),
    ("000000000068.full", 68, Some(67)),
    ("000000000069-000000000069.changes", 69, Some(68)),
];

impl Backup {
    fn faults(&self) -> Vec<String> {
        let overview = self.history().verify(&Stop::new(), |_| Ok(())).unwrap();
        overview.faults.iter().map(Error::to_string).collect()
    }

    #[track_caller]
    fn assert_refused(&self, moment: Moment, name: &str, expected: Option<u64>) {
        match self.restore(moment).err() {
            Some(error @ Error::BrokenHistory { last_sound_run, .. }) => {
                assert!(error.to_string().contains(name), "{error}");
                assert_eq!(last_sound_run, expected, "{error}");
            }
            other => panic!("{name}: {other:?}"),
        }
    }
}

#[test]
fn any_flipped_bit_in_any_file() {
    let backup = Backup::with_fixture();
    assert_eq!(backup.names(), FILES.map(|(name, ..)| name));
    for (name, run, last_sound_run) in FILES {
        let mut bytes = fs::read(backup.file(name)).unwrap();
        for bit in 0..bytes.len() * 8 {
            bytes[bit / 8] ^= 1 << (bit % 8);
            overwrite(&backup, name, &bytes);
            let faults = backup.faults();
            assert!(
                faults.len() == 1 && faults[0].contains(name),
                "{bit}: {faults:?}"
            );
            // A restore takes longer, so it gets one bit of each byte.
            if bit % 8 == bit / 8 % 8 {
                backup.assert_refused(Moment::Run(run), name, last_sound_run);
            }
            bytes[bit / 8] ^= 1 << (bit % 8);
        }
        overwrite(&backup, name, &bytes);
    }
    backup.assert_verified();
}

/// Cutting a file first would have some file systems flush it.
fn overwrite(backup: &Backup, name: &str, bytes: &[u8]) {
    let mut file = fs::File::options()
        .write(true)
        .open(backup.file(name))
        .unwrap();
    std::io::Write::write_all(&mut file, bytes).unwrap();
    file.set_len(bytes.len() as u64).unwrap();
}

#[test]
fn a_file_that_is_cut_or_has_grown() {
    let backup = Backup::with_fixture();
    for (name, run, last_sound_run) in FILES {
        let bytes = fs::read(backup.file(name)).unwrap();
        let longer = [&bytes[..], &[0]].concat();
        for len in (0..bytes.len()).chain([longer.len()]) {
            overwrite(&backup, name, &longer[..len]);
            backup.assert_refused(Moment::Run(run), name, last_sound_run);
        }
        overwrite(&backup, name, &bytes);
    }
}

#[test]
fn a_missing_file() {
    // Nothing tells of the newest.
    for (name, run, last_sound_run) in &FILES[..5] {
        let backup = Backup::with_fixture();
        let time = backup.runs()[(run - 3) as usize].time;
        fs::remove_file(backup.file(name)).unwrap();
        backup.assert_refused(Moment::Run(*run), name, *last_sound_run);
        assert!(
            backup
                .restore(Moment::Time(time))
                .is_err_and(|error| error.to_string().contains(name))
        );
        let faults = backup
            .history()
            .list(&Stop::new(), |_| Ok(()))
            .unwrap()
            .faults;
        assert!(faults.len() == 1 && faults[0].to_string().contains(name));
        assert_eq!(backup.restore(Moment::Newest).is_ok(), *run < 68);
    }
}

#[test]
fn a_file_under_another_name_or_of_another_history() {
    let (backup, other, source) = (Backup::with_fixture(), Backup::new(), Site::new());
    fs::copy(backup.file(FILES[2].0), backup.file(FILES[3].0)).unwrap();
    backup.assert_refused(Moment::Run(67), FILES[3].0, Some(66));

    (1..=66).for_each(|n| _ = other.add_run(&source, n));
    fs::copy(other.file(FILES[2].0), backup.file(FILES[2].0)).unwrap();
    backup.assert_refused(
        Moment::Run(66),
        "66.changes is of another history",
        Some(65),
    );
}

/// Checksums can't tell a record that was wrong when its file was written.
#[test]
fn a_wrong_record_under_a_right_checksum() {
    let (backup, source) = (Backup::new(), Site::new());
    for value in ["first", "passing", "last"] {
        source.put("data", [(b"key".into(), value.into())]);
        backup.run(&source);
    }
    let name = "000000000002-000000000002.changes";
    let mut bytes = fs::read(backup.file(name)).unwrap();
    let end = 32 + u32::from_le_bytes(bytes[24..28].try_into().unwrap()) as usize;
    let at = bytes.windows(7).position(|it| it == b"passing").unwrap();
    bytes[at] = b'm';
    let checksum = crc32fast::hash(&bytes[24..end]);
    bytes[end..end + 4].copy_from_slice(&checksum.to_le_bytes());
    overwrite(&backup, name, &bytes);
    backup.assert_refused(Moment::Run(2), "run 2 does not add up", Some(1));
    assert!(backup.faults()[0].contains("run 2 does not add up"));
}

#[test]
fn a_later_version_is_left_alone() {
    let (backup, source) = (Backup::new(), Site::new());
    backup.add_run(&source, 1);
    let mut bytes = fs::read(backup.file("000000000001.base")).unwrap();
    bytes[16] = 2;
    let checksum = crc32fast::hash(&bytes[..20]);
    bytes[20..24].copy_from_slice(&checksum.to_le_bytes());
    overwrite(&backup, "000000000001.base", &bytes);
    let mirrored = backup.job().copy(&source.dir, backup.dest(), |_| {});
    for error in [mirrored.err(), backup.restore(Moment::Newest).err()] {
        assert!(
            error
                .unwrap()
                .to_string()
                .contains("version 2 of the history format")
        );
    }
    assert_eq!(backup.names().len(), 1);
}

#[test]
fn a_restore_that_is_stopped_half_way_leaves_nothing() {
    let (backup, dest, stop) = (Backup::new(), Vacancy::new(), Stop::new());
    backup.run(&Site::filled(20_000));
    let newest = Restore::new(Moment::Newest);
    let restored = backup
        .history()
        .restore(&dest.path, &newest, &stop, |run, done| {
            assert!((1..run.records).contains(&done));
            stop.request();
        });
    assert!(matches!(restored, Err(Error::Stopped)) && dest.is_untouched());
}
