use std::fs;

use crate::support::Sandbox;

const COMMANDS: [&str; 8] = [
    "check x",
    "check x/data.mdb",
    "stat x",
    "diff app x",
    "diff x app",
    "mirror x copy",
    "mirror host:../x copy",
    "mirror --overwrite app x",
];

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new().with_users("app", 10).with_hosts();
    fs::create_dir(sandbox.path("x")).unwrap();
    sandbox
}

/// Each command must give all the words, and leave the file as it is, with nothing beside it.
#[track_caller]
fn assert_refused(sandbox: &Sandbox, commands: &[&str], contents: &[u8], words: &[&str]) {
    sandbox.write("x/data.mdb", contents);
    for command in commands {
        let ran = sandbox.run(&format!("aelmdb {command}"));
        words.iter().fold(ran, |ran, word| ran.fails_with(word));
        assert!(sandbox.data_file("x") == contents, "{command}");
        assert_eq!(sandbox.listing("x"), ["data.mdb"], "{command}");
        assert_eq!(sandbox.listing("."), ["app", "bin", "host", "x"]);
    }
}

/// Two pages of zeros, with these bytes at this offset in each.
fn pages_with(offset: usize, bytes: &[u8]) -> Vec<u8> {
    let mut page = vec![0; 4096];
    page[offset..][..bytes.len()].copy_from_slice(bytes);
    page.repeat(2)
}

fn lmdb(header: usize, version: u32, encode: fn(u32) -> [u8; 4]) -> Vec<u8> {
    pages_with(header, [0xbeef_c0de, version].map(encode).as_flattened())
}

#[test]
fn other_versions_of_lmdb() {
    let sandbox = sandbox();
    for (header, version, name) in [(24, 3, "LMDB 1.0"), (16, 3, "LMDB 1.0"), (24, 2, "lmdb-js")] {
        let file = lmdb(header, version, u32::to_le_bytes);
        assert_refused(&sandbox, &COMMANDS, &file, &[name, "mdb_dump", "mdb_load"]);
    }
}

#[test]
fn files_of_other_machines() {
    let sandbox = sandbox();
    for (bits, header) in [(32, 12), (64, 16)] {
        for (order, encode) in [
            ("little", u32::to_le_bytes as fn(_) -> _),
            ("big", u32::to_be_bytes),
        ] {
            if bits != usize::BITS || encode(1) != 1u32.to_ne_bytes() {
                let name = format!("{bits}-bit {order}-endian");
                let words = [&name, "mdb_dump", "mirror it from"];
                assert_refused(&sandbox, &COMMANDS, &lmdb(header, 1, encode), &words);
            }
        }
    }
}

#[test]
fn files_that_only_have_such_a_name() {
    let sandbox = sandbox();
    let libmdbx = (0x0059_659d_bdef_4c11_u64 << 8 | 3).to_le_bytes();
    let pointer = b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 8192\n";
    for (file, name) in [
        (pages_with(20, &libmdbx), "libmdbx"),
        (pages_with(4, b"Standard Jet DB"), "Microsoft Access"),
        (pages_with(4, b"Standard ACE DB"), "Microsoft Access"),
        (pointer.into(), "LFS pointer, whose data was never fetched"),
    ] {
        assert_refused(&sandbox, &COMMANDS, &file, &[name]);
    }
}

#[test]
fn a_lost_first_page_is_damage_but_an_archive_is_not() {
    let sandbox = sandbox();
    let reading = &COMMANDS[..COMMANDS.len() - 1];
    let whole = sandbox.data_file("app");
    let page_size = sandbox.app("app").0.stat().unwrap().page_size() as usize;
    for size in [512, page_size, 32768] {
        let file = [&vec![0; size], &whole[page_size..]].concat();
        assert_refused(&sandbox, reading, &file, &["first page is damaged"]);
    }
    let archive = [&[b'x'; 512], &whole[..]].concat();
    assert_refused(&sandbox, &COMMANDS, &archive, &["not an LMDB file"]);
}
