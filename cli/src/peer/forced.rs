//! Holding a forced ssh command to the path that its client asked for.
//!
//! sshd runs such a command in place of the client's, which it leaves in a variable. The client
//! would never learn that it has read, or replaced, another environment than the one it named.

use std::path::{self, Path, PathBuf};
use std::{env, fs};

use super::serve_line::{self, Call};
use crate::options::Keeping;
use crate::time::parse_retention;

const DATA_FILE: &str = "data.mdb";
const MAX_LINKS: u8 = 40;

/// What the client would have run, if this is a forced command and the client names a path.
/// One that names none takes what there is.
pub fn replaced_call() -> Option<Call> {
    let line = env::var_os("SSH_ORIGINAL_COMMAND")?;
    let home = env::home_dir().unwrap_or_default();
    serve_line::call_in(&line.to_string_lossy(), &home.to_string_lossy())
}

/// Why `served` must not be served to a client that has `asked` for this.
pub fn objection(asked: &Call, served: &Path, keeping: &Keeping) -> Option<String> {
    let differs = |asked: &str, ours: &Path| {
        // sshd starts in the home directory, which the forced command may have left.
        let meanings = [
            asked.into(),
            env::home_dir().unwrap_or_default().join(asked),
        ];
        meanings
            .iter()
            .all(|path| environment(path) != environment(ours))
    };
    let keep = asked.keep.as_ref().map(|keep| parse_retention(keep).ok());
    let offer = match (&asked.history, &keeping.history) {
        _ if differs(&asked.path, served) => {
            format!(
                "serves only {}, not {}; ask for that path",
                served.display(),
                asked.path
            )
        }
        (Some(_), None) => "keeps no history; give it --history too".into(),
        (Some(dir), Some(ours)) if differs(dir, ours) => {
            format!(
                "keeps its history in {}, not {dir}; ask for that path",
                ours.display()
            )
        }
        _ if keep.is_some_and(|keep| keep != keeping.keep) => {
            "decides how long runs are kept; leave out --keep".into()
        }
        _ => return None,
    };
    Some(format!("a forced ssh command {offer}, or use another key"))
}

/// Whether the command that was replaced had `--attach`.
#[cfg(unix)]
pub fn client_attaches() -> bool {
    let line = env::var("SSH_ORIGINAL_COMMAND").unwrap_or_default();
    let options = line.split(" -- ").next().unwrap_or_default();
    options.split(' ').any(|word| word == "--attach")
}

/// One name for all the ways to name an environment, whether or not it exists yet.
fn environment(path: &Path) -> PathBuf {
    let mut path = path::absolute(path).unwrap_or_else(|_| path.to_owned());
    if path.is_dir() {
        path.push(DATA_FILE);
    }
    let mut real = resolve(&path, &mut { MAX_LINKS });
    if real.ends_with(DATA_FILE) {
        real.pop();
    }
    real
}

/// Like `canonicalize`, but what is missing stays as it is written.
fn resolve(path: &Path, links_left: &mut u8) -> PathBuf {
    let mut real = PathBuf::new();
    for component in path.components() {
        real.push(component);
        if let Ok(existing) = fs::canonicalize(&real) {
            real = existing;
        } else if let (Ok(target), 1..) = (fs::read_link(&real), *links_left) {
            *links_left -= 1;
            real.pop();
            real = resolve(&real.join(target), links_left);
        }
    }
    real
}
