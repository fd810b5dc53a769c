use serde_json::Value;

use crate::support::{Sandbox, event, id, in_order, lines, row, time};

const COUNT: u64 = 25;

fn each(line: impl Fn(u64) -> String) -> String {
    lines(0..COUNT, line)
}

fn bare(n: u64) -> String {
    format!(r#"{{"id":"{}","created_at":{}}}"#, id(n), time(n))
}

#[track_caller]
fn assert_exports(input: impl AsRef<[u8]>, line: impl Fn(u64) -> String) {
    let sandbox = Sandbox::new();
    sandbox.write("input", input);
    sandbox.run("aelmdb import store input").succeeds();
    assert_eq!(sandbox.export("store"), in_order(0..COUNT, line));
}

#[track_caller]
fn assert_events(input: impl AsRef<[u8]>) {
    assert_exports(input, event);
}

#[track_caller]
fn assert_rows(input: impl AsRef<[u8]>) {
    assert_exports(input, bare);
}

/// For what can befall a file of any format.
#[track_caller]
fn assert_harmless<T: AsRef<[u8]>>(change: impl Fn(&str) -> T) {
    assert_events(change(&each(event)));
    assert_events(change(&array(",\n")));
    assert_rows(change(&each(row)));
    assert_rows(change(&format!("created_at,id\n{}", each(row))));
}

fn array(separator: &str) -> String {
    let events: Vec<String> = (0..COUNT).map(event).collect();
    format!("[{}]\n", events.join(separator))
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn clean_files() {
    assert_harmless(str::to_owned);
}

#[test]
fn a_payload_is_the_event_byte_for_byte() {
    let spaced = |n| {
        format!(
            r#"{{ "id" : "{}",	"created_at": {}, "x": 1.50, "y": "\u00e8" }}"#,
            id(n).to_uppercase(),
            time(n)
        )
    };
    assert_exports(each(spaced), spaced);
    assert_exports(
        each(|n| format!(r#"["EVENT", "sub", {} ]"#, spaced(n))),
        spaced,
    );
}

#[test]
fn a_json_array_on_one_line() {
    assert_events(array(","));
    assert_events(array(" , ").trim_end());
}

#[test]
fn pretty_printed_json_is_joined_into_lines() {
    let value = |n| serde_json::from_str::<Value>(&event(n)).unwrap();
    let compact = |n| value(n).to_string();
    let list = Value::from_iter((0..COUNT).map(value));
    assert_exports(format!("{list:#}"), compact);
    assert_exports(each(|n| format!("{:#}", value(n))), compact);
    assert_exports(
        each(|n| format!("{:#}", serde_json::json!(["EVENT", "sub", value(n)]))),
        compact,
    );
}

#[test]
fn relay_messages() {
    let message = |n| format!(r#"["EVENT","sub \"{n}",{}]"#, event(n));
    assert_events(each(message));
    assert_events(each(|n| format!(r#"["EVENT",{}]"#, event(n))));
    assert_events(format!(
        "[\"NOTICE\",\"hi\"]\n{}[\"EOSE\",\"sub\"]\n",
        each(message)
    ));
    assert_events(format!("[{}]", each(message).trim_end().replace('\n', ",")));
}

#[test]
fn either_column_order_with_any_delimiter_and_header() {
    for delimiter in [",", "\t", ";", "|", " ", ", ", " ; "] {
        let time_first = each(|n| format!("{}{delimiter}{}", time(n), id(n)));
        let id_first = each(|n| format!("{}{delimiter}{}", id(n), time(n)));
        assert_rows(&time_first);
        assert_rows(&id_first);
        assert_rows(format!("timestamp{delimiter}id\n{time_first}"));
        assert_rows(format!("ID{delimiter}Created_At\n{id_first}"));
    }
    assert_rows(format!("Zeit;Kennung\n{}", each(row).replace(',', ";")));
}

#[test]
fn other_columns_are_passed_over() {
    let wide = |n| {
        format!(
            "1,{},\"a, \"\"b\"\"\n\nc\",{},{}",
            id(n + 100),
            id(n),
            time(n)
        )
    };
    assert_rows(format!(
        "kind,pubkey,content,Event ID,Created At\n{}",
        each(wide)
    ));
    let mut latin1 = b"id\tcreated_at\tnote\n".to_vec();
    for n in 0..COUNT {
        latin1.extend(
            format!("{}\t{}\t", id(n), time(n))
                .bytes()
                .chain(*b"caff\xe8\n"),
        );
    }
    assert_rows(latin1);
}

#[test]
fn a_title_above_the_header() {
    for title in [
        "Events by id and time\n\n",
        "[Relay export]\nExported,2024-03-26\n,\n",
        "sep=,\n",
    ] {
        assert_rows(format!("{title}created_at,id\n{}", each(row)));
    }
}

#[test]
fn a_title_without_a_header() {
    assert_rows(format!("# Exported: 2024-03-26\n{}", each(row)));
    assert_rows(format!("Export of 2024-03-26\n,\n{}", each(row)));
}

#[test]
fn lines_cut_out_of_an_array() {
    assert_events(each(|n| event(n) + ","));
}

#[test]
fn milliseconds_are_kept_with_a_note() {
    let sandbox = Sandbox::new();
    let ran = sandbox.import("store", format!("1711469125000,{}", id(0)));
    assert!(ran.succeeds().stderr.contains("don't look like seconds"));
    assert_eq!(sandbox.stat("store")["newest"], 1_711_469_125_000u64);
    assert_eq!(sandbox.import("store", row(1)).succeeds().stderr, "");
}

#[test]
fn quotes() {
    let quoted = each(|n| format!("\"{}\", \"{}\"", time(n), id(n)));
    assert_rows(&quoted);
    assert_rows(format!("\"created_at\",\"id\"\n{quoted}"));
    assert_rows(format!(
        "\"created_at\", \"id\", \"empty\"\n{}",
        quoted.replace('\n', ",\"\"\n")
    ));
}

#[test]
fn upper_case_hex() {
    assert_rows(each(row).to_uppercase());
}

#[test]
fn timestamps_as_spreadsheets_and_scripts_write_them() {
    assert_rows(each(|n| format!("{}.0,{},", time(n), id(n))));
    let as_text = |n| format!(r#"{{"id":"{}","created_at":"{}"}}"#, id(n), time(n));
    assert_rows(each(as_text));
}

#[test]
fn byte_order_marks() {
    assert_harmless(|text| format!("\u{feff}{text}"));
}

#[test]
fn joined_files_repeat_their_mark_and_header() {
    let file = |numbers| format!("\u{feff}created_at,id\n{}", lines(numbers, row));
    assert_rows(file(0..15) + &file(10..COUNT));
}

#[test]
fn utf16_with_and_without_a_mark() {
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        assert_harmless(|text| utf16(&format!("\u{feff}{text}"), order));
        assert_harmless(|text| utf16(text, order));
    }
}

#[test]
fn any_line_end() {
    assert_harmless(|text| text.replace('\n', "\r\n"));
    assert_harmless(|text| text.replace('\n', "\r"));
    assert_harmless(|text| text.trim_end().to_owned());
}

#[test]
fn blank_rows_and_spaces() {
    assert_harmless(|text| format!("\n \n{}", text.replace('\n', " \n\n\t\n  ")));
    assert_rows(each(|n| row(n) + "\n,"));
}

#[test]
fn no_records_at_all() {
    for input in ["", "\n", "[]", "created_at,id\n"] {
        let sandbox = Sandbox::new();
        sandbox.import("store", input).succeeds();
        assert_eq!(sandbox.stat("store")["records"], 0);
    }
}
