//! Reading the arguments back out of a shell line that runs `aelmdb`, ours or a user's own.

use std::mem;
use std::str::Chars;

/// The commands that a client runs with `--json` to look at a remote path.
const QUESTIONS: [&str; 3] = ["check", "stat", "status"];

/// What a line asks of `aelmdb`.
#[derive(Default)]
pub struct Call {
    /// `serve`, or one of [`QUESTIONS`].
    pub command: String,
    pub path: String,
    pub history: Option<String>,
    pub keep: Option<String>,
    pub any_order: bool,
}

/// Nothing if the line runs none of those commands, or gives it no path.
pub fn call_in(line: &str, home: &str) -> Option<Call> {
    let commands = split(line, home);
    last_call(&commands).or_else(|| {
        // As in `sh -c 'aelmdb serve x'`.
        let mut words = commands.iter().flatten();
        words.find_map(|word| last_call(&split(word, home)))
    })
}

/// The program may have any name, and any words before it, so only the command marks the line.
fn last_call(commands: &[Vec<String>]) -> Option<Call> {
    commands.iter().rev().find_map(|words| {
        let asks = |pair: &[String]| QUESTIONS.contains(&&pair[0][..]) && pair[1] == "--json";
        let start =
            (words.windows(2).position(asks)).or(words.iter().position(|word| word == "serve"))?;
        let mut arguments = words[start..].iter().cloned();
        let (mut call, mut path) = (Call::default(), None);
        call.command = arguments.next()?;
        while let Some(word) = arguments.next() {
            let (option, joined) = word.split_once('=').unzip();
            let mut value = || joined.map(Into::into).or_else(|| arguments.next());
            match option.unwrap_or(&word) {
                "--" => path = value(),
                "--timeout" => _ = value(),
                "--history" => call.history = value(),
                "--keep" => call.keep = value(),
                "--any-order" => call.any_order = true,
                _ if word.starts_with('-') => {}
                _ => path = Some(word),
            }
        }
        Some(Call {
            path: path?,
            ..call
        })
    })
}

/// The words of each command, without redirections. Of all expansions it knows `~` and `$HOME`.
/// The others stay as text, and so name no path that is served.
fn split(line: &str, home: &str) -> Vec<Vec<String>> {
    let mut commands = Vec::new();
    let (mut words, mut is_redirection) = (Vec::new(), false);
    let mut rest = line.chars();
    while let Some(c) = rest.clone().next() {
        if !ends_word(c) {
            let word = read_word(&mut rest, home);
            let is_descriptor = rest.as_str().starts_with(['<', '>']) && word.parse::<u8>().is_ok();
            if !mem::take(&mut is_redirection) && !is_descriptor {
                words.push(word);
            }
            continue;
        }
        rest.next();
        match c {
            '<' | '>' => is_redirection = true,
            ' ' | '\t' => {}
            _ if is_redirection => {}
            _ => commands.push(mem::take(&mut words)),
        }
    }
    commands.push(words);
    commands
}

fn ends_word(c: char) -> bool {
    " \t\n;&|()<>".contains(c)
}

fn read_word(rest: &mut Chars, home: &str) -> String {
    let mut word = String::new();
    if skip(rest, "~", |next| next == '/' || ends_word(next)) {
        word += home;
    }
    let ends_name = |next: char| !next.is_ascii_alphanumeric() && next != '_';
    let mut quote = None;
    while let Some(c) = rest.clone().next()
        && (quote.is_some() || !ends_word(c))
    {
        rest.next();
        match (quote, c) {
            (None, '\'' | '"') => quote = Some(c),
            _ if quote == Some(c) => quote = None,
            (Some('\''), _) => word.push(c),
            (_, '$') if skip(rest, "HOME", ends_name) || skip(rest, "{HOME}", |_| true) => {
                word += home;
            }
            (None, '\\') if cfg!(not(windows)) => word.extend(rest.next()),
            (Some(_), '\\') if rest.as_str().starts_with(['"', '\\', '$', '`']) => {
                word.extend(rest.next());
            }
            _ => word.push(c),
        }
    }
    word
}

/// Skips `text` if it comes next, and is followed by nothing or by a character that fits.
fn skip(rest: &mut Chars, text: &str, fits: impl Fn(char) -> bool) -> bool {
    let after = rest.as_str().strip_prefix(text);
    let after = after.filter(|after| after.chars().next().is_none_or(fits));
    after.map(|after| *rest = after.chars()).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path_in(line: &str, home: &str) -> Option<String> {
        call_in(line, home).map(|call| call.path)
    }

    #[test]
    fn the_path_is_found_however_the_line_is_written() {
        for (line, path) in [
            ("aelmdb serve --timeout 30 -- --help", "--help"),
            ("sudo -u serve /opt/a serve --timeout 1 -- serve", "serve"),
            ("aelmdb serve x --timeout 5 --read-only", "x"),
            ("cd /a&&aelmdb serve x 2>>log 3>&1; echo done", "x"),
            ("aelmdb serve ~/'a; $HOME'", "/home/a; $HOME"),
            ("aelmdb serve x --history h --keep 1d", "x"),
            ("aelmdb stat --json -- serve", "serve"),
            ("aelmdb serve '~/a'", "~/a"),
            ("aelmdb serve ~other", "~other"),
            (r#"aelmdb serve "$HOME/\"a\b"${HOME}"#, r#"/home/"a\b/home"#),
            ("aelmdb serve $HOMES", "$HOMES"),
            ("sh -c 'aelmdb serve \"a b\"'", "a b"),
        ] {
            assert_eq!(path_in(line, "/home").as_deref(), Some(path), "{line}");
        }
        for line in [
            "",
            "backup x",
            "aelmdb serve --timeout 5",
            "serve; ls x",
            "'",
        ] {
            assert_eq!(path_in(line, "/home"), None, "{line}");
        }
    }
}
