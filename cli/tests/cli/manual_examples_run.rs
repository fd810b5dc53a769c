use crate::support::Sandbox;

/// A command after `$ `, with any lines after `> `, and the output shown below it.
#[derive(Default)]
struct Example {
    script: String,
    shown: Vec<&'static str>,
}

fn examples(page: &'static str) -> Vec<Example> {
    let mut examples: Vec<Example> = Vec::new();
    for block in page.split("```").skip(1).step_by(2) {
        let session = block
            .strip_prefix("console\n")
            .expect("only sessions can be run");
        for line in session.lines() {
            if line.starts_with("$ ") {
                examples.push(Example::default());
            }
            let example = examples.last_mut().unwrap();
            match line.strip_prefix("$ ").or(line.strip_prefix("> ")) {
                Some(code) => example.script += &format!("{code}\n"),
                None => example.shown.push(line),
            }
        }
    }
    examples
}

/// `...` stands for the rest of a line.
fn matches(shown: &str, printed: &str) -> bool {
    match shown.split_once("...") {
        Some((start, _)) => printed.starts_with(start),
        None => printed == shown,
    }
}

#[test]
fn the_command_line() {
    run_examples(Sandbox::new(), include_str!("../../../docs/cli.md"));
}

#[test]
fn import_and_export() {
    run_examples(Sandbox::new(), include_str!("../../../docs/import.md"));
}

#[test]
fn mirroring() {
    let sandbox = Sandbox::new()
        .with_users("app", 1000)
        .with_users("monday", 999);
    let changes = [(&b"user0000007"[..], ""), (b"visitor\0\xff", "")];
    sandbox.app("monday").put("users", changes);
    run_examples(sandbox, include_str!("../../../docs/mirror.md"));
}

#[test]
fn history() {
    let sandbox = Sandbox::new()
        .with_users("app", 1000)
        .with_users("mistaken", 1000);
    sandbox.app("mistaken").delete("users", "user0000007");
    run_examples(sandbox, include_str!("../../../docs/history.md"));
}

/// Each must print what the page shows.
fn run_examples(sandbox: Sandbox, page: &'static str) {
    let sandbox = sandbox.with_hosts();
    let examples = examples(page);
    assert!(examples.len() > 2);
    for Example { script, shown } in examples {
        let printed = sandbox.run(&format!("exec 2>&1\n{script}")).stdout;
        let same = printed.lines().count() == shown.len()
            && shown
                .iter()
                .zip(printed.lines())
                .all(|(shown, printed)| matches(shown, printed));
        assert!(same, "$ {script}{printed}");
    }
}
