use crate::support::Sandbox;

/// The commands that the help lists.
fn commands(sandbox: &Sandbox) -> Vec<String> {
    let help = sandbox.run("aelmdb -h").succeeds().stdout;
    let list = help.split_once("Commands:\n").unwrap().1.lines();
    let names = list.map_while(|line| line.strip_prefix("  ")?.split(' ').next());
    let names = names.filter(|name| !["", "help"].contains(name));
    let names: Vec<String> = names.map(String::from).collect();
    assert!(names.len() >= 10);
    names
}

#[test]
fn every_help_page_has_an_example() {
    let sandbox = Sandbox::new();
    for command in commands(&sandbox).into_iter().chain([String::new()]) {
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
fn a_url_is_never_taken_for_a_directory() {
    let sandbox = Sandbox::new();
    for command in ["serve", "export", "stat", "check"] {
        sandbox
            .run(&format!("aelmdb {command} ws://127.0.0.1:1"))
            .fails_with("takes no URL");
    }
    assert!(sandbox.listing(".").is_empty());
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

#[test]
fn the_man_page_and_completions_know_every_command_and_its_options() {
    let sandbox = Sandbox::new();
    let page = sandbox
        .run("aelmdb man")
        .succeeds()
        .stdout
        .replace("\\-", "-");
    assert!(page.contains(".TH aelmdb 1"));
    let scripts = ["bash", "zsh", "fish", "powershell"].map(|shell| {
        sandbox
            .run(&format!("aelmdb completions {shell}"))
            .succeeds()
            .stdout
    });
    for command in commands(&sandbox) {
        let heading = format!(".SH \"{}\"", command.to_uppercase());
        let section = page
            .split_once(&heading)
            .unwrap()
            .1
            .split("\n.SH ")
            .next()
            .unwrap();
        let help = sandbox.run(&format!("aelmdb {command} -h")).stdout;
        for option in help
            .lines()
            .filter_map(|line| line.strip_prefix("      --"))
        {
            let option = option.split(' ').next().unwrap();
            assert!(
                section.contains(&format!("--{option}")),
                "{command} {option}"
            );
            assert!(scripts.iter().all(|script| script.contains(option)));
        }
    }
}

#[test]
fn control_characters_never_reach_the_terminal() {
    let sandbox = Sandbox::with_stores(0..1, 0..0).with_hosts();
    sandbox.write("text", "x\x1b]0;y\x07\r\u{9b}2J\u{202e}");
    for command in [
        "stat \"$x\"",
        "import a \"$x\"",
        "\"$x\"",
        "sync a b --since \"$x\"",
        "diff a \"$x:b\"",
        "diff a \"host:$x\"",
        "diff a --via 'cat text >&2'",
        "diff a --via 'cat text'",
    ] {
        let script = format!("x=$(cat text); CLICOLOR_FORCE=1 aelmdb {command}");
        let message = sandbox.run(&script).exits(2).stderr;
        let is_harmless = |c: char| c == '\n' || (!c.is_control() && c != '\u{202e}');
        assert!(
            message.contains("2J") && message.chars().all(is_harmless),
            "{message:?}"
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn export_escapes_control_characters_only_on_a_terminal() {
    use crate::support::event_with;

    let (sandbox, event) = (Sandbox::new(), event_with(0, "è\u{9b}2J\u{202e}\x7f"));
    sandbox.import("a", &event).succeeds();
    assert_eq!(sandbox.export("a"), event + "\n");
    let shown = sandbox
        .run("script -qec 'aelmdb export a' /dev/null")
        .stdout;
    assert!(
        shown.contains(&event_with(0, r"è\u009b2J\u202e\u007f")),
        "{shown:?}"
    );
}

#[test]
fn errors_name_their_path() {
    let sandbox = Sandbox::with_stores(0..2000, 0..0).with_hosts();
    // The damaged store keeps its first and last pages, so it opens, and fails in the middle.
    let mut damaged = sandbox.data_file("a");
    let eighth = damaged.len() / 8;
    damaged[eighth..7 * eighth].fill(0);
    sandbox
        .run("mkdir bad-pages bad-empty && touch bad-empty/data.mdb")
        .succeeds();
    sandbox.write("bad-pages/data.mdb", damaged);
    sandbox.write("bad-text", "not a database, and not events either");

    sandbox
        .run("aelmdb export bad-pages")
        .fails_with("bad-pages");
    for path in ["bad-empty", "bad-text", "bad-text/below"] {
        for command in [
            "export $p",
            "diff $p b",
            "diff b $p",
            "diff b host:../$p",
            "sync $p b",
            "sync b $p",
            "mirror $p copy",
            "mirror host:../$p copy",
            "mirror a $p",
            "track $p",
        ] {
            let ran = sandbox.run(&format!("p={path}; aelmdb {command} >/dev/null"));
            assert!(
                ran.code == Some(2) && ran.stderr.contains(path),
                "{path}: {command}: {ran:?}"
            );
        }
    }
}

/// `script` of util-linux provides the terminal.
#[test]
#[cfg(target_os = "linux")]
fn a_mirror_shows_progress_only_on_a_terminal() {
    use std::io::{self, BufRead, BufReader, Write};

    let sandbox = Sandbox::new().with_hosts().with_users("app", 1);
    assert_eq!(
        sandbox.run("aelmdb mirror app host:copy").succeeds().stderr,
        ""
    );
    sandbox.script(
        "ssh",
        "echo aelmdb serve 2; echo aelmdb mirroring 1; cat >/dev/null",
    );
    let on_terminal = "TERM=xterm script -qec 'aelmdb mirror app host:copy' /dev/null";
    let mut session = sandbox.spawn(on_terminal);
    let mut shown = BufReader::new(session.stdout.take().unwrap());
    let mut start = Vec::new();
    shown.read_until(b' ', &mut start).unwrap();
    assert!(start.ends_with(b"Mirroring "), "{}", start.escape_ascii());

    // Ctrl-C stops it.
    session.stdin.as_ref().unwrap().write_all(b"\x03").unwrap();
    io::copy(&mut shown, &mut io::sink()).unwrap();
    assert_eq!(session.wait().unwrap().code(), Some(130));
}

#[test]
fn a_remote_path_may_look_like_another_host() {
    let sandbox = Sandbox::new().with_hosts().with_users("app", 3);
    for path in ["x:/y", "name:/y", "name:~y"] {
        sandbox
            .run(&format!("aelmdb mirror app 'host:{path}'"))
            .succeeds();
        sandbox.assert_mirrored("app", &format!("host/{path}"));
    }
}

#[test]
fn diff_suggests_no_import_for_a_missing_side() {
    let sandbox = Sandbox::new().with_hosts().with_users("host/app", 3);
    for sides in ["missing host:app", "host:app missing"] {
        let ran = sandbox.run(&format!("aelmdb diff {sides}"));
        let ran = ran.fails_with("no store at missing, nor any LMDB environment");
        assert!(!ran.stderr.contains("import"), "{}", ran.stderr);
    }
}

#[test]
fn diff_names_the_file_that_it_cannot_open() {
    let sandbox = Sandbox::with_stores(0..100, 0..100);
    sandbox.write("b/data.mdb", &sandbox.data_file("b")[..5000]);
    // As "not a store", it would be --since that gets the blame.
    let ran = sandbox.run("aelmdb diff a b --since 1");
    ran.fails_with("cannot open b/data.mdb");
}
