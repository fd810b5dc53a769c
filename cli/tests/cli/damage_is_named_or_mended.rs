//! A damaged source is an error that says so, and a damaged mirror is mended. Neither is a crash.

use std::fs;

use aelmdb::{DatabaseFlags, Transaction};
use fastrand::Rng;

use crate::support::environment::{noise, user};
use crate::support::{Sandbox, WAYS};

/// Has `app`, with every kind of page and a free list, and its mirror `copy`.
fn sandbox_with_mirror(is_tracked: bool) -> Sandbox {
    let sandbox = Sandbox::new().with_hosts().with_users("app", 600);
    let app = sandbox.app("app");
    let fixed = DatabaseFlags::DUP_SORT | DatabaseFlags::DUP_FIXED;
    for (name, flags) in [("tags", DatabaseFlags::DUP_SORT), ("ids", fixed)] {
        app.0.create_db(Some(name), flags).unwrap();
        app.put(
            name,
            (0..900).map(|n| (user(n * n / 100_000), noise(n, 24))),
        );
    }
    app.put("films", (0..4).map(|n| (user(n), noise(n, 6000))));
    drop(app);
    if is_tracked {
        sandbox.run("aelmdb track app").succeeds();
    }
    sandbox.run("aelmdb mirror app copy").succeeds();
    sandbox.app("app").put("users", [(user(1), "")]);
    sandbox.run("aelmdb mirror app copy").succeeds();
    sandbox
}

/// Damages one to three pages, each in one of the ways in which disks and `cp` do.
fn damage(file: &mut Vec<u8>, page_size: usize, rng: &mut Rng) {
    let pages = file.len() / page_size;
    for _ in 0..rng.u8(1..=3) {
        // The meta pages and the latest roots are few, and matter most.
        let number = [rng.usize(..pages), rng.usize(..2), pages - rng.usize(1..6)];
        let start = number[rng.usize(..8).saturating_sub(5)] * page_size;
        let other = file[rng.usize(..pages) * page_size..][..page_size].to_vec();
        let page = &mut file[start..][..page_size];
        match rng.u8(..6) {
            0 => page.fill(0),
            1 => rng.fork().fill(&mut page[rng.usize(..page_size)..]),
            2 => page[size_of::<usize>()..].copy_from_slice(&other[size_of::<usize>()..]),
            3 => page[rng.usize(..180)] ^= 1 << rng.u8(..8),
            _ => page[rng.usize(..page_size)] ^= 1 << rng.u8(..8),
        }
    }
    if rng.u8(..20) == 0 {
        file.truncate(rng.usize(..file.len()));
    }
}

fn for_each_damage(name: &str, seeds: u64, trial: impl Fn(&Sandbox, &mut Rng)) {
    for is_tracked in [false, true] {
        let sandbox = sandbox_with_mirror(is_tracked);
        let sound = sandbox.data_file(name);
        let page_size = sandbox.app(name).0.stat().unwrap().page_size() as usize;
        for seed in 0..seeds {
            eprintln!("seed {seed}, tracked: {is_tracked}");
            let (mut file, mut rng) = (sound.clone(), Rng::with_seed(seed));
            damage(&mut file, page_size, &mut rng);
            sandbox.write(&format!("{name}/data.mdb"), file);
            trial(&sandbox, &mut rng);
        }
    }
}

fn verifying_mends_the_mirror(seeds: u64) {
    for_each_damage("copy", seeds, |sandbox, rng| {
        let changes = (0..rng.u32(..100)).map(|_| (user(rng.u32(..700)), noise(rng.u32(..), 50)));
        sandbox.app("app").put("users", Vec::from_iter(changes));
        let sides = WAYS[rng.usize(..WAYS.len())];
        if rng.bool() {
            let ran = sandbox.run(&format!("aelmdb mirror {sides}"));
            assert!(matches!(ran.code, Some(0 | 2)), "{ran:?}");
        }
        sandbox
            .run(&format!("aelmdb mirror --verify {sides}"))
            .succeeds();
        sandbox.assert_mirrored("app", "copy");
    });
}

fn no_command_dies_of_the_source(seeds: u64) {
    for_each_damage("app", seeds, |sandbox, _| {
        let check = sandbox.run("aelmdb check app");
        for command in [
            "stat app",
            "diff app copy",
            "diff --verify copy host:../app",
            "mirror -n copy app",
            "mirror app new",
            "mirror --verify --plain app verified",
            "track app",
        ] {
            let ran = sandbox.run(&format!("aelmdb {command}"));
            assert!(matches!(ran.code, Some(0..=2)), "{command}: {ran:?}");
            assert!(!ran.stderr.contains("signal"), "{command}: {ran:?}");
            if command.starts_with("mirror --verify") && check.stdout.starts_with("Damaged") {
                ran.fails_with("damaged");
            }
        }
        assert!(matches!(check.code, Some(0..=2)), "{check:?}");
        for made in ["new", "verified"] {
            if sandbox.path(made).exists() {
                // A key that has only changed its place may be a comparator's doing.
                let verdict = sandbox.run(&format!("aelmdb check {made}"));
                if verdict.stdout.starts_with("Out of order") && check.code == Some(1) {
                    sandbox.assert_sound(&format!("--any-order {made}"));
                } else {
                    verdict.succeeds();
                }
                fs::remove_dir_all(sandbox.path(made)).unwrap();
            }
        }
    });
}

#[test]
fn verifying_ends_with_a_sound_and_equal_mirror() {
    verifying_mends_the_mirror(40);
}

#[test]
fn a_damaged_source_kills_no_command() {
    no_command_dies_of_the_source(40);
}

#[test]
#[ignore = "long"]
fn through_many_damages() {
    verifying_mends_the_mirror(1500);
    no_command_dies_of_the_source(1500);
}

/// Changes one byte of a value, in every page that has it.
fn rot(sandbox: &Sandbox, name: &str, n: u32) {
    let (mut file, value) = (sandbox.data_file(name), noise(n, 100));
    while let Some(at) = file.windows(100).position(|bytes| bytes == value) {
        file[at] ^= 1;
    }
    sandbox.write(&format!("{name}/data.mdb"), file);
}

#[test]
fn rot_in_a_tracked_mirror_is_listed_and_mended_by_few_bytes() {
    let sandbox = sandbox_with_mirror(true);
    rot(&sandbox, "copy", 300);
    sandbox.run("aelmdb diff app copy").succeeds();
    for sides in WAYS {
        let listed = sandbox
            .run(&format!("aelmdb diff --verify {sides}"))
            .exits(1);
        assert_eq!(listed.stdout, format!("changed\tusers\t{}\n", user(300)));
    }

    let ran = sandbox.run("aelmdb mirror --verify --json app copy");
    assert!(ran.stderr.contains("has been repaired"), "{ran:?}");
    let summary = ran.json();
    assert!(summary["changed"] == 1 && summary["bytes_received"].as_u64() < Some(2000));
    sandbox.assert_mirrored("app", "copy");
}

#[test]
fn rot_in_a_tracked_source_does_not_reach_its_mirror() {
    let sandbox = sandbox_with_mirror(true);
    let before = sandbox.app("copy").contents();
    rot(&sandbox, "app", 300);
    sandbox.run("aelmdb mirror app new").fails_with("--verify");
    sandbox
        .run("aelmdb mirror --verify app copy")
        .fails_with("app: the file is damaged");
    assert!(sandbox.app("copy").contents() == before);
}

#[test]
fn a_key_that_rots_out_of_its_place_is_pointed_out() {
    for (n, at, byte) in [
        (300, 0, b'a'),
        (300, 0, b'z'),
        (317, 10, b'0' - 1),
        (317, 10, b'x'),
    ] {
        let sandbox = sandbox_with_mirror(false);
        let (mut file, record) = (
            sandbox.data_file("app"),
            [user(n).into(), noise(n, 100)].concat(),
        );
        while let Some(start) = file.windows(record.len()).position(|bytes| bytes == record) {
            file[start + at] = byte;
        }
        sandbox.write("app/data.mdb", file);
        let ran = sandbox.run("aelmdb mirror app copy").succeeds();
        assert!(ran.stderr.contains("the source is damaged"), "{ran:?}");
        assert_eq!(sandbox.run("aelmdb mirror app copy").succeeds().stderr, "");
    }
}

#[test]
fn records_that_have_changed_places_are_pointed_out() {
    let sandbox = sandbox_with_mirror(false);
    let sound = sandbox.data_file("app");
    let mut file = sound.clone();
    let [a, b] = [300, 303].map(|n| [user(n).into(), noise(n, 100)].concat());
    for (old, new) in [(&a, &b), (&b, &a)] {
        for (start, _) in (sound.windows(old.len()).enumerate()).filter(|(_, bytes)| bytes == old) {
            file[start..][..new.len()].copy_from_slice(new);
        }
    }
    sandbox.write("app/data.mdb", file);
    let ran = sandbox.run("aelmdb mirror app copy").succeeds();
    assert!(ran.stderr.contains("the source is damaged"), "{ran:?}");

    // A source that returns to the order is not to blame.
    sandbox.write("app/data.mdb", sound);
    let ran = sandbox.run("aelmdb mirror app copy").succeeds();
    assert!(!ran.stderr.contains("the source is damaged"), "{ran:?}");
}

#[test]
fn a_reader_follows_its_mirror_through_a_rebuild() {
    let sandbox = sandbox_with_mirror(false);
    let (mut file, reader) = (sandbox.data_file("copy"), sandbox.app("copy"));
    let page_size = reader.0.stat().unwrap().page_size() as usize;
    let at = file.windows(100).position(|bytes| bytes == noise(300, 100));
    file[at.unwrap() / page_size * page_size..][..page_size].fill(0);
    sandbox.write("damaged", file);
    sandbox
        .run("dd if=damaged of=copy/data.mdb conv=notrunc")
        .succeeds();

    for (options, cause) in [
        ("--db users", "only a mirror of all databases"),
        ("--max-delete 5000", "can't be counted"),
    ] {
        sandbox
            .run(&format!("aelmdb mirror {options} app copy"))
            .fails_with(cause);
    }
    sandbox.run("aelmdb mirror app copy").succeeds();
    assert!(reader.contents() == sandbox.app("app").contents());
}

#[test]
fn a_damaged_original_is_replaced_only_on_request() {
    let sandbox = sandbox_with_mirror(false);
    let mut file = sandbox.data_file("app");
    file[..64].fill(0);
    sandbox.write("app/data.mdb", &file);
    sandbox
        .run("aelmdb mirror --verify copy app")
        .fails_with("damaged");
    assert!(sandbox.data_file("app") == file);
    sandbox
        .run("chmod 640 app/data.mdb && aelmdb mirror --overwrite copy app")
        .succeeds();
    assert_eq!(sandbox.mode("app/data.mdb"), 0o640);
    sandbox.assert_mirrored("copy", "app");
}

#[test]
fn a_long_key_of_another_build_is_no_damage() {
    let sandbox = Sandbox::new();
    sandbox.app("app").put("", [([b'k'; 500], [b'k'; 300])]);
    // The node's sizes now give the key 200 bytes of the value.
    let mut file = sandbox.data_file("app");
    let key = file.windows(800).position(|bytes| bytes == [b'k'; 800]);
    let node = &mut file[key.unwrap() - 8..];
    node[..4].copy_from_slice(&100u32.to_ne_bytes());
    node[6..8].copy_from_slice(&700u16.to_ne_bytes());
    sandbox.write("app/data.mdb", file);

    sandbox.assert_sound("app");
    sandbox.run("aelmdb mirror app copy").succeeds();
    sandbox.assert_mirrored("app", "copy");
}

#[test]
fn damage_that_shows_only_when_a_range_is_listed_is_repaired() {
    let sandbox = sandbox_with_mirror(true);
    let page_size = sandbox.app("copy").0.stat().unwrap().page_size() as usize;
    let mut file = sandbox.data_file("copy");
    let large = file
        .windows(200)
        .position(|bytes| bytes == &noise(2, 6000)[..200]);
    file[large.unwrap() / page_size * page_size..][..16].fill(0);
    sandbox.write("copy/data.mdb", file);
    sandbox.app("app").put("films", [(user(0), "")]);
    let said = sandbox.run("aelmdb mirror app copy").succeeds().stderr;
    assert!(said.contains("has been repaired"), "{said}");
    sandbox.assert_mirrored("app", "copy");
}

#[test]
fn verifying_one_database_claims_nothing_that_it_has_not_done() {
    let sandbox = sandbox_with_mirror(true);
    rot(&sandbox, "copy", 300);
    sandbox
        .run("aelmdb mirror --verify --db tags app copy")
        .fails_with("database users");
    sandbox
        .run("aelmdb mirror --verify --db users app copy")
        .succeeds();
    sandbox.assert_mirrored("app", "copy");
}

#[test]
fn a_misplaced_separator_is_mended_behind_another_databases_own_order() {
    let sandbox = Sandbox::new().with_users("app", 600);
    sandbox.run("aelmdb mirror app copy").succeeds();
    sandbox
        .app("copy")
        .put("own", [("early", ""), ("later", "")]);
    let verify = "aelmdb mirror --verify --db users app copy";
    let mut file = sandbox.data_file("copy");
    let places = |file: &[u8], key: &[u8]| {
        Vec::from_iter((0..file.len()).filter(|&at| file[at..].starts_with(key)))
    };
    for at in places(&file, b"early") {
        file[at] = b'z';
    }
    sandbox.write("copy/data.mdb", &file);
    sandbox.run(verify).succeeds();

    // A separator is a key that is there twice, and the second time with no value after it.
    let mut file = sandbox.data_file("copy");
    let twice = (100..200).find(|&n| places(&file, user(n).as_bytes()).len() == 2);
    let (key, value) = twice.map(|n| (user(n), noise(n, 100))).unwrap();
    let mut separator = places(&file, key.as_bytes());
    separator.retain(|&at| !file[at + key.len()..].starts_with(&value));
    file[separator[0] + key.len() - 2] += 1;
    sandbox.write("copy/data.mdb", &file);
    let finds_all = || {
        let copy = sandbox.app("copy");
        let db = copy.0.open_db(Some("users")).unwrap();
        (0..600).all(|n| copy.0.begin_ro_txn().unwrap().get(db, &user(n)).is_ok())
    };
    assert!(!finds_all());
    assert!(sandbox.run(verify).succeeds().stderr.contains("repaired"));
    assert!(finds_all());
}
