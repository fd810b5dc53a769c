//! Runs the quick tier of the C tests in `vendor/aelmdb-c/tests`.
#![cfg(target_os = "linux")]

use std::process::Command;
use std::thread;

#[test]
fn the_c_tests_pass() {
    let jobs = thread::available_parallelism().map_or(1, usize::from);
    let output = Command::new("make")
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/vendor/aelmdb-c"))
        .args(["test", "--silent", "--keep-going", "--output-sync"])
        .arg(format!("--jobs={jobs}"))
        // With the sources at hand, make need not call Cargo from inside Cargo.
        .arg(concat!("ASSEMBLED=", env!("OUT_DIR")))
        .arg(concat!("BUILD=", env!("CARGO_TARGET_TMPDIR"), "/c"))
        .output()
        .expect("the C tests need GNU make");
    print!("{}", String::from_utf8_lossy(&output.stdout));
    eprint!("{}", String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success(), "make test: {}", output.status);
}
