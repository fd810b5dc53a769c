//! Where an argument says that data is: here, on another machine, or at a relay.

use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use clap::builder::{OsStringValueParser, TryMapValueParser, TypedValueParser, ValueParserFactory};

const LOCAL_HINT: &str = "to name a path on this machine, begin it with ./";

#[derive(Clone, Debug, PartialEq)]
pub enum Endpoint {
    Local(PathBuf),
    Remote(Remote),
    /// A `ws://` or `wss://` URL, with its scheme in lower case.
    Relay(String),
}

/// `[user@]host:path`.
#[derive(Clone, Debug, PartialEq)]
pub struct Remote {
    /// `[user@]host`, without the brackets of an IPv6 address. It never looks like an option.
    pub host: String,
    pub path: String,
}

impl Endpoint {
    pub fn parse(argument: OsString) -> Result<Self> {
        let text = argument.to_string_lossy();
        let endpoint = if let Some((scheme, rest)) = split_url(&text) {
            let scheme = scheme.to_ascii_lowercase();
            ensure!(
                scheme == "ws" || scheme == "wss",
                "unknown scheme {scheme}://; give a path, [user@]host:path, or a ws:// or wss:// URL"
            );
            ensure!(!rest.is_empty(), "the URL names no host");
            Self::Relay(format!("{scheme}://{rest}"))
        } else if let Some((host, path)) = split_remote(&text)
            && Path::new(&argument).symlink_metadata().is_err()
        {
            Self::Remote(Remote::new(host, path)?)
        } else {
            ensure!(!text.is_empty(), "the path is empty");
            return Ok(Self::Local(argument.into()));
        };
        ensure!(
            argument.to_str().is_some(),
            "a URL or a remote path must be UTF-8"
        );
        Ok(endpoint)
    }

    /// The path, for an argument that has to be on this machine.
    pub fn local(&self) -> Result<&Path> {
        match self {
            Self::Local(path) => Ok(path),
            Self::Relay(url) if cfg!(not(feature = "nostr")) => {
                bail!("{url} is a relay, and this aelmdb was built without the feature `nostr`")
            }
            _ => bail!("{self} is not on this machine; {LOCAL_HINT}"),
        }
    }
}

/// Parses a path that has to be on this machine. A colon is fine, as in `backup-12:30`, but
/// `host:/data` and `ws://relay` would stand for a directory named `host:` or `ws:`.
pub fn local_path() -> impl TypedValueParser<Value = PathBuf> {
    OsStringValueParser::new().try_map(parse_local_path)
}

/// As [`local_path`], but takes `x:/y` too. A client can't put `./` before that, since it does not
/// know whether this machine has drives.
pub fn served_path() -> impl TypedValueParser<Value = PathBuf> {
    OsStringValueParser::new().try_map(|argument| match split_remote(&argument.to_string_lossy()) {
        Some((name, _)) if may_be_drive(name) => Ok(PathBuf::from(&argument)),
        _ => parse_local_path(argument.clone()),
    })
}

/// Parses a path that may be remote, and is no URL.
pub fn any_path() -> impl TypedValueParser<Value = Endpoint> {
    OsStringValueParser::new().try_map(|argument| match Endpoint::parse(argument)? {
        Endpoint::Relay(_) => bail!("this command takes no URL; {LOCAL_HINT}"),
        path => Ok(path),
    })
}

fn parse_local_path(argument: OsString) -> Result<PathBuf> {
    let text = argument.to_string_lossy();
    let is_elsewhere = split_remote(&text).is_some_and(|(_, path)| path.starts_with(['/', '~']));
    ensure!(
        !is_elsewhere || Path::new(&argument).exists(),
        "this command takes no URL or remote path; {LOCAL_HINT}"
    );
    Ok(argument.into())
}

impl Remote {
    fn new(host: &str, path: &str) -> Result<Self> {
        let host = host.replace(['[', ']'], "");
        // ssh puts these names into shell commands of its own, such as a ProxyCommand.
        let is_name = |name: &str| {
            let fits = |c: char| c.is_alphanumeric() || "-._:%+=,".contains(c);
            !name.is_empty() && !name.starts_with('-') && name.chars().all(fits)
        };
        // In `DOMAIN\user`, a backslash can escape only a character that needs no escape.
        let (user, machine) = host.rsplit_once('@').unzip();
        ensure!(
            is_name(machine.unwrap_or(&host))
                && user.is_none_or(|user| user.split(['@', '\\']).all(is_name)),
            "`{host}` can't be a host's name; {LOCAL_HINT}"
        );
        ensure!(!path.is_empty(), "no path follows `{host}:`; {LOCAL_HINT}");
        let path = path.into();
        Ok(Self { host, path })
    }

    /// The path in a form that the other machine won't take for a remote one.
    pub fn path_there(&self) -> String {
        match split_remote(&self.path) {
            Some((name, _)) if !may_be_drive(name) => format!("./{}", self.path),
            _ => self.path.clone(),
        }
    }
}

fn split_url(text: &str) -> Option<(&str, &str)> {
    let (scheme, rest) = text.split_once("://")?;
    let fits = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
    let is_scheme = scheme.starts_with(|c: char| c.is_ascii_alphabetic())
        && scheme.chars().all(fits)
        && !is_drive(scheme);
    is_scheme.then_some((scheme, rest))
}

/// Splits at the first colon outside brackets, unless a directory separator comes before it.
fn split_remote(text: &str) -> Option<(&str, &str)> {
    let mut in_brackets = false;
    let (host, path) = text.split_once(|c| {
        in_brackets = c == '[' || (in_brackets && c != ']');
        c == ':' && !in_brackets
    })?;
    let has_directory = without_domain(host).contains(std::path::is_separator);
    let is_local = host.is_empty() || has_directory || is_drive(host);
    (!is_local).then_some((host, path))
}

/// The backslash of `DOMAIN\user@host` separates no directories, even on Windows.
fn without_domain(host: &str) -> &str {
    let is_domain = |name: &str| name.starts_with(char::is_alphanumeric) && !name.contains('/');
    match host.split_once('\\') {
        Some((domain, rest)) if is_domain(domain) && rest.contains('@') => rest,
        _ => host,
    }
}

fn is_drive(name: &str) -> bool {
    cfg!(windows) && may_be_drive(name)
}

fn may_be_drive(name: &str) -> bool {
    name.len() == 1
}

impl ValueParserFactory for Endpoint {
    type Parser = TryMapValueParser<OsStringValueParser, fn(OsString) -> Result<Self>>;

    fn value_parser() -> Self::Parser {
        OsStringValueParser::new().try_map(Self::parse)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Local(path) => path.display().fmt(f),
            Self::Remote(remote) => remote.fmt(f),
            Self::Relay(url) => url.fmt(f),
        }
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Endpoint> {
        Endpoint::parse(text.into())
    }

    #[test]
    fn a_colon_before_any_slash_means_a_host() {
        for (text, host, path) in [
            ("backup:/data/a b", "backup", "/data/a b"),
            ("me@backup:a:b", "me@backup", "a:b"),
            ("me@[::1]:a", "me@::1", "a"),
            (r"DOM\me@backup:a", r"DOM\me@backup", "a"),
            ("backup:a://b", "backup", "a://b"),
        ] {
            let (host, path) = (host.into(), path.into());
            assert_eq!(
                parse(text).unwrap(),
                Endpoint::Remote(Remote { host, path })
            );
        }
        for text in [
            "a",
            "./a:b",
            "/a:b",
            ":a",
            "./ws://a",
            "[a:b]",
            r"a/b\c@d:e",
        ] {
            assert_eq!(parse(text).unwrap(), Endpoint::Local(text.into()));
        }
    }

    #[test]
    fn only_websocket_urls_are_known() {
        let relay = Endpoint::Relay("wss://Relay/a".into());
        assert_eq!(parse("WSS://Relay/a").unwrap(), relay);
        for text in ["https://relay", "ssh://host/a", "ws://"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_host_is_never_an_option_or_a_command() {
        for text in [
            "-oX=y:a", "me@-v:a", "[-v]:a", "a b:c", "$(a):b", "me@:a", "host:",
        ] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
