use crate::support::Sandbox;

#[test]
fn every_help_page_has_an_example() {
    let sandbox = Sandbox::new();
    for command in [
        "", "import", "export", "diff", "sync", "serve", "stat", "check", "demo",
    ] {
        let help = sandbox
            .run(&format!("aelmdb {command} --help"))
            .succeeds()
            .stdout;
        let (_, examples) = help.split_once("Example").unwrap();
        assert!(examples.contains(&format!("aelmdb {command}")), "{help}");
    }
    let version = sandbox.run("aelmdb --version").succeeds().stdout;
    assert_eq!(version, format!("aelmdb {}\n", env!("CARGO_PKG_VERSION")));
}

#[test]
fn wrong_arguments_are_trouble() {
    let sandbox = Sandbox::with_stores(0..1, 0..1);
    sandbox.run("aelmdb diff a").fails_with("required");
    sandbox
        .run("aelmdb sync a b --via cat")
        .fails_with("cannot be used with");
    sandbox
        .run("aelmdb diff a b --since 01/02/2024")
        .fails_with("2024-03-26");
    sandbox
        .run("aelmdb import a b")
        .fails_with("is a directory");
}

#[test]
fn a_reader_may_leave_early() {
    let sandbox = Sandbox::with_stores(0..5000, 0..0);
    for (command, status) in [("export a", "0\n"), ("diff a b", "1\n")] {
        let ran = sandbox.run(&format!("{{ aelmdb {command}; echo $? >&2; }} | head -n 1"));
        assert_eq!(ran.stdout.lines().count(), 1);
        assert_eq!(ran.stderr, status);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_not_mistaken_for_a_reader_that_left() {
    let sandbox = Sandbox::with_stores(0..1, 0..0);
    sandbox
        .run("aelmdb export a >/dev/full")
        .fails_with("cannot write");
}

#[test]
fn the_summary_of_diff_stays_off_its_output() {
    let ran = Sandbox::with_stores(0..3, 2..4)
        .run("aelmdb diff --json a b")
        .exits(1);
    let summary: serde_json::Value = serde_json::from_str(&ran.stderr).unwrap();
    assert_eq!((&summary["have"], &summary["need"]), (&2.into(), &1.into()));
    assert_eq!(ran.stdout.lines().count(), 3);
}

#[test]
fn the_demo_finds_its_differences_and_tidies_up() {
    let sandbox = Sandbox::new();
    let summary = sandbox
        .run("TMPDIR=$PWD aelmdb demo --json --records 20000 --differences 70")
        .json();
    assert_eq!(
        (&summary["have"], &summary["need"]),
        (&70.into(), &70.into())
    );
    assert!(sandbox.listing(".").is_empty());
}
