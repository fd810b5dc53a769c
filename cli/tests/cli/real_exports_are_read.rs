//! The files in `data/import` hold the events of `three.jsonl` as other programs export them.

use std::fs;
use std::io::Write;
use std::path::Path;

use flate2::write::GzEncoder;
use serde_json::Value;

use crate::support::{Ran, Sandbox, event, id, in_order, lines, row};

pub fn sample(name: &str) -> String {
    let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/import");
    fs::read_to_string(dir.join(name)).unwrap()
}

/// What `export` prints for the three events. They share their time, so their ids order them.
pub fn three_events() -> String {
    let mut events: Vec<_> = sample("three.jsonl").lines().map(String::from).collect();
    events.sort();
    events.join("\n") + "\n"
}

fn each_event(line: impl Fn(&Value) -> String) -> String {
    let line = |json| line(&serde_json::from_str(json).unwrap()) + "\n";
    three_events().lines().map(line).collect()
}

fn three_records() -> String {
    each_event(|event| format!(r#"{{"id":{},"created_at":1750000000}}"#, event["id"]))
}

/// Returns the notes of the import.
#[track_caller]
fn assert_gives(input: impl AsRef<[u8]>, expected: &str) -> String {
    let sandbox = Sandbox::new();
    let notes = sandbox.import("store", input).succeeds().stderr;
    assert_eq!(sandbox.export("store"), expected);
    sandbox.assert_sound("store");
    notes
}

#[track_caller]
fn assert_refused(input: impl AsRef<[u8]>, cause: &str) -> Ran {
    Sandbox::new().import("store", input).fails_with(cause)
}

#[test]
fn whole_events() {
    for name in [
        "three.jsonl",
        "backup.js",
        "neg-transcript.jsonl",
        "full-events.csv",
    ] {
        assert_eq!(assert_gives(sample(name), &three_events()), "", "{name}");
    }
    let notes = assert_gives(sample("nostream-table.csv"), &three_events());
    assert!(
        notes.contains("dropped 2 columns: `id`, `first_seen`\n"),
        "{notes}"
    );
}

#[test]
fn ids_and_times_alone() {
    for name in [
        "no-content.jsonl",
        "pg-bytea.csv",
        "pg-timestamptz.csv",
        "psql-aligned.txt",
    ] {
        assert_eq!(assert_gives(sample(name), &three_records()), "", "{name}");
    }
}

#[test]
fn backups_in_any_spelling() {
    let array = format!("[{}]", three_events().trim_end().replace('\n', ","));
    for (before, after) in [
        ("const data = ", ""),
        ("var data=", ";\n"),
        ("// Saved today\nwindow.backup =\n", ";"),
        ("export default ", ";"),
    ] {
        assert_gives(format!("{before}{array}{after}"), &three_events());
    }
    assert_refused(format!("const data = {array};\nalert(1)"), ":2: ");
}

#[test]
fn every_message_that_is_no_event_is_passed_over() {
    let others = [
        "NEG-OPEN",
        "NEG-ERR",
        "NEG-ERROR",
        "NEG-CLOSE",
        "AUTH",
        "PING",
    ];
    let others = others.map(|kind| format!("[\"{kind}\",\"s\"]\n")).concat();
    assert_gives(others + &sample("neg-transcript.jsonl"), &three_events());
    assert_refused(r#"["EVENTS","s",{}]"#, "expected an event");
    assert_refused(
        format!(r#"["{}"]"#, id(1).to_uppercase()),
        "expected an event",
    );
}

#[test]
fn dates_need_a_zone_and_whole_seconds() {
    let dated = |date| sample("pg-timestamptz.csv").replace("2025-06-15 15:06:40+00", date);
    for date in [
        "2025-06-15 20:36:40+05:30",
        "2025-06-15T15:06:40Z",
        "2025-06-15 15:06:40 UTC",
        "2025-06-15 08:06:40.000 -0700",
    ] {
        assert_gives(dated(date), &three_records());
        assert_gives(dated(date).split_once('\n').unwrap().1, &three_records());
        let wide = dated(date).replace('\n', ",1\n").replacen(",1", ",kind", 1);
        assert_gives(wide, &three_records());
    }
    assert_refused(dated("2025-06-15 15:06:40"), "lacks a zone");
    assert_refused(dated("2025-06-15 15:06:40.759706+00"), "fraction");
    assert_refused(
        "id,created_at\n,2025-06-15 15:06:40+00",
        "expected a timestamp and an id",
    );
    assert_refused(dated("2025-06-31 15:06:40+00"), "not a valid date");
}

#[test]
fn the_column_of_real_ids_is_found() {
    let table = |header: &str, cells: &str| {
        let row = |event: &Value| cells.replace("ID", event["id"].as_str().unwrap());
        format!(
            "{header}\n{}",
            each_event(row).replace("TIME", "1750000000")
        )
    };
    let uuid = "c65c58e5-4f45-4aef-a2db-c7731b249c7f,\\xID,TIME";
    for (header, cells) in [
        ("id,event_hash,created_at", "7,X'ID',TIME"),
        ("id,nostr_id,created_at", uuid),
        ("e.id,e.created_at,e.kind", "0xID,TIME,1"),
        ("id,note_id,note_created_at", uuid),
        ("event_id,created_at,event_created_at", "ID,5,TIME"),
        ("id,author_id,sha_hash,ts", &format!("7,{},ID,TIME", id(1))),
    ] {
        let notes = assert_gives(table(header, cells), &three_records());
        assert!(notes.contains("dropped"), "{notes}");
    }
    assert_refused(
        table("id,a_id,b_id,ts", "7,ID,ID,TIME"),
        "`a_id` or of `b_id`",
    );
    // A damaged id must not make another column pass for the ids.
    assert_refused(table("id,hash,ts", "xID,ID,TIME"), "64 hex digits");
}

#[test]
fn a_column_may_hold_the_whole_event() {
    let rows = three_events();
    let rows = rows.lines().map(|json| {
        let quoted = json.replace('"', "\"\"");
        format!("1,{},1750000000,\"{quoted}\"\n", &json[7..71])
    });
    let table = format!(
        "id,event_hash,created_at,content\n{}",
        String::from_iter(rows)
    );
    assert_gives(&table, &three_events());

    let with_null = table.replacen('\n', &format!("\n1,{},5,\n", id(1)), 1);
    let bare = format!("{{\"id\":\"{}\",\"created_at\":5}}\n", id(1));
    let notes = assert_gives(with_null, &(bare + &three_events()));
    assert!(
        notes.contains("1 row gave only an id and a time, first on line 2"),
        "{notes}"
    );
}

/// An event with a right id, and a table of it in which `spell` has written the content.
fn table_of(content: &str, delimiter: &str, spell: impl Fn(&str) -> String) -> (String, String) {
    use sha2::{Digest, Sha256};

    let (pubkey, sig, text) = ("ab".repeat(32), "cd".repeat(64), Value::from(content));
    let id = const_hex::encode(Sha256::digest(format!(r#"[0,"{pubkey}",5,1,[],{text}]"#)));
    let event = format!(
        r#"{{"id":"{id}","pubkey":"{pubkey}","created_at":5,"kind":1,"tags":[],"content":{text},"sig":"{sig}"}}"#
    );
    let header = [
        "id",
        "pubkey",
        "created_at",
        "kind",
        "tags",
        "content",
        "sig",
    ]
    .join(delimiter);
    let row = [&id, &pubkey, "5", "1", "[]", &spell(content), &sig].join(delimiter);
    (format!("{header}\n{row}\n"), event + "\n")
}

#[test]
fn content_comes_through_exactly() {
    let quoted = |text: &str| format!("\"{}\"", text.replace('"', "\"\""));
    let escaped = |text: &str| text.replace('\\', r"\\").replace('\n', r"\n");
    for (table, event) in [
        table_of(" a\r\nb\rc\n\n\"🦀\" ", ",", quoted),
        table_of("  spaces ", ",", str::to_owned),
        table_of("", ";", str::to_owned),
        table_of("two\nlines", ",", |text| quoted(text).replace('\n', "\r\n")),
        table_of("a\\n\nb", "\t", escaped),
    ] {
        assert_eq!(assert_gives(table, &event), "");
    }
}

#[test]
fn a_whole_event_in_a_cell_is_restored_or_its_damage_is_said() {
    let table =
        |event: &str, cell: &str| format!("id\tcreated_at\traw\n{}\t5\t{cell}\n", &event[7..71]);
    for content in ["two\nlines", r#"a "quote""#, r"a \ alone"] {
        let (_, event) = table_of(content, "", str::to_owned);
        let json = event.trim_end();
        let escaped = json.replace('\\', r"\\");
        let pretty = json.replace(",\"", ",\r\n  \"").replace('"', "\"\"");
        for cell in [json, &escaped, &format!("\"{pretty}\"")] {
            assert_eq!(assert_gives(table(json, cell), &event), "");
        }
    }

    let damaged = table_of("whole", "", str::to_owned)
        .1
        .replace("whole", "cut");
    let notes = assert_gives(table(&damaged, damaged.trim_end()), &damaged);
    assert!(
        notes.contains("1 row gave an event whose id is not its hash"),
        "{notes}"
    );
}

#[test]
fn quotes_are_text_in_a_table_that_quotes_nothing() {
    let contents = [
        r#""Open"#,
        "plain",
        r#"closed""#,
        r#""Whole""#,
        r#""Hi," I said"#,
    ];
    let (tables, mut events): (Vec<_>, Vec<_>) = contents
        .iter()
        .map(|content| table_of(content, "\t", str::to_owned))
        .unzip();
    events.sort();
    assert_eq!(assert_gives(tables.concat(), &events.concat()), "");
}

#[test]
fn rows_between_stray_quotes_get_a_note() {
    let notes = |rest: String| {
        let table = format!("id\ttime\tnote\n{}\t5\t\"Open\n{rest}\"\n", id(1));
        Sandbox::new().import("store", table).succeeds().stderr
    };
    let note = "1 row had what looks like further rows inside quotes, first on line 2";
    assert!(notes(format!("{}\t5\tclosed", id(2))).contains(note));
    assert!(!notes(format!("see {}", id(2))).contains(note));
}

#[test]
fn an_aligned_table_with_bars_and_line_breaks() {
    let (_, event) = table_of("a | \"b\n\nc++", "", str::to_owned);
    let (id, pubkey, sig) = (&event[7..71], "ab".repeat(32), "cd".repeat(64));
    let widths = [64, 64, 10, 4, 4, 7, 128];
    let draw = |cells: [&str; 7], mark: &str| {
        let cell = |at: usize| {
            let end = if at == 5 { mark } else { " " };
            format!(" {:1$}{end}", cells[at], widths[at])
        };
        Vec::from_iter((0..7).map(cell)).join("|") + "\n"
    };
    let table = [
        draw(
            [
                "id",
                "pubkey",
                "created_at",
                "kind",
                "tags",
                "content",
                "sig",
            ],
            " ",
        ),
        widths.map(|width| "-".repeat(width + 2)).join("+") + "\n",
        draw([id, &pubkey, "5", "1", "[]", "a | \"b", &sig], "+"),
        draw([""; 7], "+"),
        draw(["", "", "", "", "", "c++", ""], " "),
        "(1 row)\n".into(),
    ];
    assert_eq!(assert_gives(table.concat(), &event), "");
}

#[test]
fn what_a_table_loses_is_said() {
    let (table, event) = table_of("text", ",", |_| "changed".into());
    let notes = assert_gives(&table, &event.replace("text", "changed"));
    assert!(
        notes.contains("1 row gave an event whose id is not its hash"),
        "{notes}"
    );

    let bare = format!("{},\"created_at\":5}}\n", &event[..72]);
    let notes = assert_gives(table.replace("[]", "none"), &bare);
    assert!(
        notes.contains("only an id and a time, first on line 2: the tags"),
        "{notes}"
    );
    let notes = assert_gives(table.replace(",sig\n", ",other\n"), &bare);
    assert!(
        notes.contains("`pubkey`, `kind`, `tags`, `content`, `other`"),
        "{notes}"
    );
}

#[test]
fn rows_above_the_header_are_read_if_their_hash_is_right() {
    let (tables, mut events): (Vec<_>, Vec<_>) = ["one", "two\nlines", "three"]
        .iter()
        .map(|content| table_of(content, ",", |text| format!("\"{text}\"")))
        .unzip();
    events.sort();
    let (header, _) = tables[0].split_once('\n').unwrap();
    let rows = |at: usize| &tables[at][header.len() + 1..];
    for input in [
        [rows(0), rows(1), rows(2), header].concat(),
        ["Saved at 1750000000000\n", rows(0), rows(1), &tables[2]].concat(),
    ] {
        assert_eq!(assert_gives(input, &events.concat()), "");
    }
}

#[test]
fn no_other_line_with_an_id_passes_for_a_title_a_header_or_a_comment() {
    let (first, second, third) = (id(1), id(2), id(3));
    for (input, cause) in [
        (
            format!("{first},{second},5\npubkey,id,time\n{first},{third},5\n"),
            ":1: this row is above the header, which is on line 2",
        ),
        (
            format!("{first},5,1\nid,time\n{second},5\n"),
            ":1: expected a timestamp and an id",
        ),
        (
            format!("{first},time,paid\n"),
            ":1: expected a timestamp and an id",
        ),
        (
            format!("/**/ a = [{}]\nb = [{}]\n", event(1), event(2)),
            ":1: expected JSON",
        ),
    ] {
        assert_refused(input, cause);
    }
}

#[test]
fn another_code_page_is_refused_only_inside_the_event() {
    let latin1 = |text: &str| Vec::from_iter(text.chars().map(|c| c as u8));
    let (table, _) = table_of("caffè", ",", str::to_owned);
    assert_refused(latin1(&table), ":2: invalid Unicode");
    let (table, event) = table_of("tea", ",", str::to_owned);
    assert_gives(latin1(&table.replace('\n', ",caffè\n")), &event);
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn zstd(text: &str) -> Vec<u8> {
    zstd::encode_all(text.as_bytes(), 1).unwrap()
}

#[test]
fn compressed_files_also_when_joined_but_not_when_cut() {
    for pack in [gzip, zstd] {
        let joined = [pack(&lines(0..500, event)), pack(&lines(500..900, event))].concat();
        assert_gives(&joined, &in_order(0..900, event));
        assert_gives(pack(&sample("full-events.csv")), &three_events());

        let sandbox = Sandbox::new();
        sandbox
            .feed(
                "aelmdb import --skip-invalid store -",
                &joined[..joined.len() - 3],
            )
            .fails_with("damaged or cut short");
        assert!(sandbox.listing(".").is_empty());
    }
}

#[test]
fn several_files_are_one_import() {
    let sandbox = Sandbox::new();
    sandbox.write("rows.csv", lines(0..20, row));
    sandbox.write("events.gz", gzip(&lines(0..15, event)));
    sandbox.write("other.csv", format!("\n7,{}", id(3)));
    for (last, cause) in [
        ("other.csv", "aelmdb: other.csv:2: the id"),
        ("other.csv", "but rows.csv:4 has it"),
        ("absent", "cannot read absent"),
        ("- -", "only once"),
    ] {
        sandbox
            .run(&format!("aelmdb import store rows.csv events.gz {last}"))
            .fails_with(cause);
        assert!(!sandbox.path("store").exists());
    }

    let command = "aelmdb import --json store rows.csv - events.gz";
    let summary = sandbox.feed(command, lines(15..25, event)).json();
    assert_eq!(
        [&summary["added"], &summary["completed"], &summary["known"]],
        [25, 0, 20]
    );
    assert_eq!(sandbox.export("store"), in_order(0..25, event));
}
