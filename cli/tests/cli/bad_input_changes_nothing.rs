use crate::support::{Sandbox, event, event_with, id, in_order, lines, row, time};

/// `bad` is put among good lines, which must not reach the store either.
#[track_caller]
fn assert_refused(good: fn(u64) -> String, bad: impl AsRef<[u8]>, cause: &str) {
    let sandbox = Sandbox::new();
    sandbox.import("store", lines(0..5, good)).succeeds();
    let before = sandbox.data_file("store");
    let (above, below) = (lines(5..7, good), lines(7..9, good));
    sandbox.write(
        "input",
        [above.as_bytes(), bad.as_ref(), b"\n", below.as_bytes()].concat(),
    );

    sandbox
        .run("aelmdb import store input")
        .fails_with("input:3: ")
        .fails_with(cause);
    assert!(sandbox.data_file("store") == before);

    let summary = sandbox
        .run("aelmdb import --json --skip-invalid store input")
        .json();
    assert_eq!(
        (&summary["added"], &summary["invalid"]),
        (&4.into(), &1.into())
    );
    assert_eq!(sandbox.stat("store")["records"], 9);
}

#[test]
fn bad_json_lines() {
    let with = |id: &str, time: &str| format!(r#"{{"id":"{id}","created_at":{time}}}"#);
    let id = id(50);
    assert_refused(event, &event(50)[..30], "invalid JSON");
    assert_refused(event, event(50) + &event(51), "invalid JSON");
    assert_refused(event, "hello", "expected a JSON object");
    assert_refused(event, r#"["EVENT"]"#, "expected an event");
    assert_refused(event, r#"{"created_at":1}"#, "no \"id\"");
    assert_refused(event, with(&id, "null"), "no \"created_at\"");
    assert_refused(event, with(&id[1..], "1"), "has 63");
    assert_refused(event, with(&format!("x{}", &id[1..]), "1"), "holds 'x'");
    assert_refused(event, with(&id, "-1"), "plain digits");
    assert_refused(event, with(&id, "1.5"), "plain digits");
    assert_refused(event, with(&id, &u64::MAX.to_string()), "above the largest");
    assert_refused(event, b"{\"content\":\"caff\xe8\"}", "UTF-8");
}

#[test]
fn bad_rows() {
    assert_refused(row, id(50), "expected a timestamp and an id");
    assert_refused(row, format!("1.71147E+09,{}", id(50)), "plain digits");
    assert_refused(row, format!("1,711,469,125,{}", id(50)), "needs a header");
    assert_refused(row, "5,xyz", "64 hex digits");
}

#[test]
fn an_overlong_payload() {
    assert_refused(event, event_with(50, &"x".repeat(17 << 20)), "16 MiB");
}

#[test]
fn a_known_id_under_another_timestamp() {
    assert_refused(
        row,
        format!("7,{}", id(0)),
        &format!("the store has it at {}", time(0)),
    );
    assert_refused(
        row,
        format!("7,{}", id(6)),
        &format!("line 2 has it at {}", time(6)),
    );
}

#[test]
fn the_first_of_several_conflicts_is_named() {
    let conflicts = lines(0..20, |n| format!("7,{}", id(n)));
    Sandbox::new()
        .import("store", lines(0..20, row) + &conflicts)
        .fails_with("standard input:21: ");
}

#[test]
fn a_bad_first_line_is_not_taken_for_a_title() {
    for first in [
        "5,xyz",
        &row(50)[..40],
        &format!("{}\n", id(50)),
        "not a record",
        "{\"id\":",
    ] {
        for line in [row, event] {
            Sandbox::new()
                .import("store", format!("{first}\n{}", lines(0..3, line)))
                .fails_with(":1: ");
        }
    }
}

#[test]
fn a_row_that_does_not_fit_its_header() {
    for (bad, cause) in [
        (format!("1,{},1,711,469", id(0)), "5 fields"),
        (format!("1,{}", id(0)), "2 fields"),
        (format!("\"1,{},5", id(0)), "never closes"),
    ] {
        Sandbox::new()
            .import("store", format!("kind,id,time\n{bad}\n"))
            .fails_with(":2: ")
            .fails_with(cause);
    }
}

#[test]
fn faults_in_an_array_name_their_line() {
    let sandbox = Sandbox::new();
    let start = format!("[\n{},\n7,\n{}", event(0), event(1));
    for (end, invalid) in [("\n]", 1), ("", 2), (",\n{\"id\":", 2)] {
        let input = format!("{start}{end}");
        sandbox.import("store", &input).fails_with(":3: ");
        let summary = sandbox
            .feed("aelmdb import --json --skip-invalid store -", input)
            .json();
        assert_eq!(summary["invalid"], invalid);
        assert_eq!(sandbox.export("store"), in_order(0..2, event));
    }
    sandbox
        .import("store", format!("[{}", event(0)))
        .fails_with("cut short");
}

#[test]
fn a_compressed_file_says_how_to_unpack_it() {
    Sandbox::new()
        .import("store", b"\xfd7zXZ\0")
        .fails_with("xz -dc");
    for level in ["BZh1", "BZh9"] {
        Sandbox::new()
            .import("store", level)
            .fails_with("bzip2 -dc");
    }
}

#[test]
fn a_data_file_is_not_input() {
    let sandbox = Sandbox::with_stores(0..1, 0..0);
    sandbox
        .run("aelmdb import b a/data.mdb")
        .fails_with("use `aelmdb sync`");
}

#[test]
fn a_failed_first_import_leaves_nothing_behind() {
    let sandbox = Sandbox::new();
    sandbox
        .import("new/store", lines(0..3, row) + "oops")
        .fails_with(":4: ");
    sandbox
        .run("aelmdb import store absent.csv")
        .fails_with("absent.csv");
    assert!(sandbox.listing(".").is_empty());
}

#[test]
fn a_store_that_cannot_grow_stays_as_it_was() {
    let sandbox = Sandbox::new();
    sandbox.import("store", lines(0..10_000, row)).succeeds();
    let before = sandbox.export("store");
    sandbox.write("input", lines(10_000..20_000, row));

    // The scratch files fit in these 512-byte blocks, but a store of the input doesn't.
    let limited = "trap '' XFSZ; ulimit -f 1600; aelmdb import";
    sandbox
        .run(&format!("{limited} store input"))
        .fails_with("cannot write to store");
    assert!(sandbox.export("store") == before);
    sandbox.assert_sound("store");

    sandbox
        .run(&format!("{limited} new input"))
        .fails_with("cannot create a store at new");
    assert_eq!(sandbox.listing("."), ["input", "store"]);
}

#[test]
fn a_scratch_file_that_cannot_grow_loses_no_event_unnoticed() {
    let sandbox = Sandbox::new();
    sandbox.write("input", lines(0..30_000, crate::support::event));
    // An entry has a key of 40 bytes and a length of 4, and lacks the line feed.
    let len = std::fs::metadata(sandbox.path("input")).unwrap().len() + 43 * 30_000;
    // The file fails at its first write, in the middle, and among its last blocks.
    for limit in [500_000, 2_000_000, len - 300_000, len - 1000] {
        let limited = format!("trap '' XFSZ; ulimit -f {}", limit / 512);
        sandbox
            .run(&format!("{limited}; aelmdb import new input"))
            .fails_with("cannot use a scratch file");
        assert_eq!(sandbox.listing("."), ["input"]);
    }
}

#[test]
fn skipping_every_line_is_an_error() {
    let sandbox = Sandbox::with_stores(0..1, 0..0);
    for (store, input) in [
        ("new", "hello\nworld".into()),
        ("a", format!("7,{}", id(0))),
    ] {
        sandbox
            .feed(&format!("aelmdb import --skip-invalid {store} -"), input)
            .fails_with("no line is valid");
    }
    assert_eq!(sandbox.listing("."), ["a", "b"]);
}

#[test]
fn the_first_invalid_line_is_named_whichever_core_finds_it() {
    let input = lines(0..9000, |n| if n < 5000 { event(n) } else { "{".into() });
    Sandbox::new().import("store", input).fails_with(":5001: ");
}

#[test]
fn the_next_import_removes_what_a_killed_one_left() {
    let sandbox = Sandbox::new();
    sandbox.write("input", lines(0..10_000, row));
    // The system kills a process whose file outgrows the limit.
    let killed = sandbox.run("ulimit -c 0; ulimit -f 1600; exec aelmdb import store input");
    assert_eq!(killed.code, None);
    let left = sandbox.listing(".").remove(0).into_string().unwrap();
    assert!(left.starts_with(".aelmdb-unfinished-"));

    // One whose owner lives must stay, and so must one that has no owner yet.
    let owner = std::fs::File::open(sandbox.path(&left).join("owner")).unwrap();
    owner.lock().unwrap();
    let script = "mkdir .aelmdb-unfinished-new .aelmdb-unfinished-old; \
                  touch -t 202001010000 .aelmdb-unfinished-old; aelmdb import store input";
    sandbox.run(script).succeeds();
    assert_eq!(sandbox.listing(".").len(), 4);
    assert!(sandbox.path(&left).exists());

    owner.unlock().unwrap();
    sandbox.import("store", "").succeeds();
    assert_eq!(
        sandbox.listing("."),
        [".aelmdb-unfinished-new", "input", "store"]
    );
}
