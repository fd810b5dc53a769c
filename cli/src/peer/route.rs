//! The commands that lead to an `aelmdb` on another machine.

use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;

use super::openssh;
use crate::endpoint::Remote;
use crate::options::Keeping;

/// How to reach a `[user@]host:path`.
#[derive(Args)]
pub struct RemoteShell {
    /// Reach remote paths with this command, which is run as COMMAND HOST REMOTE-COMMAND
    #[arg(long, value_name = "COMMAND", default_value = "ssh", value_parser = split_words)]
    rsh: Words,
    /// What the remote shell runs as aelmdb, if that is not on its PATH
    #[arg(long, value_name = "COMMAND", default_value = "aelmdb")]
    remote_aelmdb: String,
}

/// A program and its first arguments.
#[derive(Clone, Debug, PartialEq)]
struct Words(Vec<String>);

/// A command whose standard input and output lead to `aelmdb serve`.
pub struct Route {
    /// Makes the command, once for each connection.
    pub(super) command: Box<dyn Fn() -> Command>,
    /// The path that it leads to, if we know that.
    pub(super) remote: Option<Remote>,
    /// The newest option that it gives `serve`, which an older one refuses.
    pub(super) new_option: Option<&'static str>,
}

impl Route {
    /// A line for the system's shell.
    pub fn via(line: &str) -> Self {
        let line = line.to_owned();
        Self {
            command: Box::new(move || shell(&line)),
            remote: None,
            new_option: None,
        }
    }
}

impl RemoteShell {
    pub fn route(&self, remote: &Remote, timeout: Duration) -> Route {
        self.route_to_mirror(remote, timeout, false, &Keeping::default())
    }

    /// `keeping` is what the server is to keep.
    pub fn route_to_mirror(
        &self,
        remote: &Remote,
        timeout: Duration,
        attaches: bool,
        keeping: &Keeping,
    ) -> Route {
        let (mut words, mut new_option) = (vec!["serve".to_owned()], None);
        if attaches {
            words.push(new_option.insert("--attach").to_string());
        }
        if let Some(dir) = &keeping.history {
            words.push(new_option.insert("--history").to_string());
            let dir = dir.to_string_lossy();
            let prefix = if dir.starts_with('-') { "./" } else { "" };
            words.push(quote_path(&format!("{prefix}{dir}")));
            words.extend(keeping.keep_option());
        }
        words.push(format!("--timeout {}", timeout.as_secs_f64()));
        self.route_to(remote, &words.join(" "), new_option)
    }

    /// `arguments` are for the remote shell, and come before the path.
    pub(super) fn route_to(
        &self,
        remote: &Remote,
        arguments: &str,
        new_option: Option<&'static str>,
    ) -> Route {
        let path = quote_path(&remote.path_there());
        let line = format!("{} {arguments} -- {path}", self.remote_aelmdb);
        let (rsh, host) = (self.rsh.0.clone(), remote.host.clone());
        let command = move || {
            let mut command = Command::new(&rsh[0]);
            command.args(openssh::options(&rsh[0]));
            command.args(&rsh[1..]).arg(&host).arg(&line);
            command
        };
        Route {
            command: Box::new(command),
            remote: Some(remote.clone()),
            new_option,
        }
    }
}

#[cfg(not(windows))]
fn shell(line: &str) -> Command {
    let mut shell = Command::new("sh");
    shell.args(["-c", line]);
    shell
}

/// `cmd.exe` does not undo the quoting that `arg` adds. With `/S` it removes the outer quotes
/// and leaves the rest of the line as it is.
#[cfg(windows)]
fn shell(line: &str) -> Command {
    use std::os::windows::process::CommandExt;
    let mut shell = Command::new("cmd");
    shell.raw_arg(format!("/S /C \"{line}\""));
    shell
}

/// Makes a path one word of plain text for the remote shell, which expands only a leading `~/`.
fn quote_path(path: &str) -> String {
    let (home, rest) = match path.strip_prefix("~/") {
        Some(rest) => ("~/", rest),
        None => ("", path),
    };
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "/._-:".contains(c);
    if rest.chars().all(is_plain) {
        return path.into();
    }
    let mut word = format!("{home}'");
    for c in rest.chars() {
        match c {
            // Even between single quotes, fish interprets a backslash and csh interprets `!`.
            '\'' | '\\' | '!' => word.extend(['\'', '\\', c, '\'']),
            _ => word.push(c),
        }
    }
    word + "'"
}

/// Splits at white space outside single or double quotes. A backslash is an ordinary character,
/// as Windows paths need.
fn split_words(line: &str) -> Result<Words> {
    let mut words = Vec::new();
    let mut word: Option<String> = None;
    let mut open_quote = None;
    for c in line.chars() {
        match (open_quote, c) {
            (None, '\'' | '"') => {
                open_quote = Some(c);
                word.get_or_insert_default();
            }
            (Some(quote), _) if c == quote => open_quote = None,
            (None, _) if c.is_whitespace() => words.extend(word.take()),
            _ => word.get_or_insert_default().push(c),
        }
    }
    words.extend(word);
    ensure!(open_quote.is_none(), "a quote is not closed");
    ensure!(!words.is_empty(), "the command is empty");
    Ok(Words(words))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_hold_a_word_together() {
        let words = split_words(r#" C:\ssh  -o 'A b'="it's" '' "#).unwrap();
        assert_eq!(words.0, [r"C:\ssh", "-o", "A b=it's", ""]);
        assert!(split_words("ssh 'a").is_err());
        assert!(split_words(" ").is_err());
    }

    #[test]
    fn the_shell_gets_the_quotes_of_its_line() {
        let output = shell(r#"echo "a  b""#).output().unwrap();
        let expected = if cfg!(windows) { r#""a  b""# } else { "a  b" };
        assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), expected);
    }
}
