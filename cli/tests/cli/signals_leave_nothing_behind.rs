//! A signal stops a scan at once, and leaves neither its reader slot nor an unfinished directory.

use std::io::{self, Read};
use std::os::unix::process::ExitStatusExt;
use std::process::Child;

use signal_hook::consts::SIGINT;

use crate::support::background::eventually;
use crate::support::{Sandbox, event_with, lines};

fn send(sandbox: &Sandbox, signal: &str, child: &Child) {
    let command = format!("kill -{signal} {}", child.id());
    sandbox.run(&command).succeeds();
}

#[test]
fn an_export_stops_midway_and_frees_its_slot() {
    const RECORDS: u64 = 2000;
    let sandbox = Sandbox::new();
    let content = "x".repeat(4000);
    let events = lines(0..RECORDS, |n| event_with(n, &content));
    sandbox.import("a", &events).succeeds();
    let app = sandbox.app("a");

    let mut export = sandbox.spawn("exec aelmdb export a");
    let mut output = export.stdout.take().unwrap();
    output.read_exact(&mut [0]).unwrap();
    assert!(app.has_reader());
    send(&sandbox, "INT", &export);
    // The pipe lets it take one step at a time, which makes the scan last for many seconds.
    let mut read = 0;
    eventually(|| {
        let step = io::copy(&mut output.by_ref().take(4096), &mut io::sink()).unwrap();
        read += step as usize;
        step == 0
    });
    assert_eq!(export.wait().unwrap().signal(), Some(SIGINT));
    assert!(read < events.len() / 2, "it wrote {read} bytes");
    assert!(!app.has_reader());
}

#[test]
fn an_import_removes_the_store_that_it_was_building() {
    let sandbox = Sandbox::new();
    sandbox.write("rows.csv", lines(0..100_000, crate::support::row));
    let mut import = sandbox.spawn("exec aelmdb import new rows.csv");
    let is_building = || {
        let names = sandbox.listing(".");
        let mut names = names.iter().map(|name| name.to_string_lossy());
        names.any(|name| name.starts_with(".aelmdb-unfinished-") || name == "new")
    };
    eventually(is_building);
    send(&sandbox, "INT", &import);
    let status = import.wait().unwrap();

    // On a busy machine the import may have won the race.
    if sandbox.path("new").exists() {
        assert_eq!(sandbox.listing("."), ["new", "rows.csv"]);
        sandbox.assert_sound("new");
    } else {
        assert_eq!(status.signal(), Some(SIGINT));
        assert_eq!(sandbox.listing("."), ["rows.csv"]);
    }
}

#[test]
fn a_demo_removes_its_directory_while_it_still_generates_records() {
    let sandbox = Sandbox::new();
    let mut demo = sandbox.spawn("TMPDIR=$PWD exec aelmdb demo --records 1000000000");
    eventually(|| !sandbox.listing(".").is_empty());
    send(&sandbox, "INT", &demo);
    assert_eq!(demo.wait().unwrap().signal(), Some(SIGINT));
    assert!(sandbox.listing(".").is_empty());
}
