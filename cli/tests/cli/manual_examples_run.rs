use crate::support::Sandbox;

const MANUAL: &str = include_str!("../../../docs/cli.md");

/// A command after `$ `, with any lines after `> `, and the output shown below it.
#[derive(Default)]
struct Example {
    script: String,
    shown: Vec<&'static str>,
}

fn examples() -> Vec<Example> {
    let mut examples: Vec<Example> = Vec::new();
    for block in MANUAL.split("```").skip(1).step_by(2) {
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
fn each_prints_what_the_manual_shows() {
    let sandbox = Sandbox::new();
    // This `ssh` drops the host's name and runs the command here.
    sandbox
        .feed(
            "mkdir bin && cat >bin/ssh && chmod +x bin/ssh",
            "#!/bin/sh\nshift\nexec \"$@\"\n",
        )
        .succeeds();

    let examples = examples();
    assert!(examples.len() > 10);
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
