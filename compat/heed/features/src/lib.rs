//! Tells `aelmdb-heed` which features heed's LMDB, the crate `lmdb-master-sys`, was built with.
//!
//! Cargo shows a crate only its own features, and a build script runs too early to see another's.
//! A macro runs within the compiler, whose arguments name the very build of each dependency. Cargo
//! has recorded that build's features in its fingerprint.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use proc_macro::TokenStream;

/// Lists the features, with commas, where Cargo's record can't be found.
const STATED: &str = "AELMDB_HEED_FEATURES";
/// The record is written when that crate's compiler ends, which may be after ours has started.
const PATIENCE: Duration = Duration::from_secs(60);

/// Expands to whether heed has `longer-keys`, or to an error for a feature that we can't honour.
#[proc_macro]
pub fn wants_longer_keys(_: TokenStream) -> TokenStream {
    let code = match features() {
        Ok(features) => {
            let has = |wanted: &str| features.iter().any(|feature| feature == wanted);
            let refusals = features.iter().filter_map(|feature| refusal(feature, has));
            format!(
                "{{ {} {} }}",
                String::from_iter(refusals),
                has("longer-keys")
            )
        }
        Err(cause) => {
            let text = format!(
                "aelmdb-heed can't tell which features heed has: {cause}. Set {STATED} to those of \
                 the crate lmdb-master-sys, such as `default` or `default,longer-keys`"
            );
            format!("compile_error!({text:?})")
        }
    };
    code.parse().expect("it is an expression")
}

fn refusal(feature: &str, has: impl Fn(&str) -> bool) -> Option<String> {
    let (condition, reason) = match feature {
        "default" | "bindgen" | "no_std" | "longer-keys" | "mdb_idl_logn_16" => return None,
        "posix-sem" => (
            "#[cfg(not(target_vendor = \"apple\"))]",
            "AELMDB has those locks only on Apple's systems, and could not share a file with a \
             program that uses them here. Enable it only for those targets",
        ),
        // The greatest size counts.
        _ if feature.starts_with("mdb_idl_logn_") && has("mdb_idl_logn_16") => return None,
        _ if feature.starts_with("mdb_idl_logn_") => (
            "",
            "AELMDB's lists of pages have the default size. Remove it; the files are the same",
        ),
        _ => (
            "",
            "it changes how LMDB is compiled, and would not reach AELMDB. Remove it",
        ),
    };
    let text = format!("aelmdb-heed can't honour heed's feature `{feature}`: {reason}");
    Some(format!("{condition} compile_error!({text:?});"))
}

fn features() -> Result<Vec<String>, String> {
    let recorded = library()
        .ok_or("the compiler was not told of it".into())
        .and_then(|path| recorded(&path));
    let list = recorded.or_else(|cause| env::var(STATED).map_err(|_| cause))?;
    let names = list.split(|c: char| !c.is_alphanumeric() && !"-_".contains(c));
    Ok(names
        .filter(|name| !name.is_empty())
        .map(String::from)
        .collect())
}

/// The file of `--extern lmdb_master_sys=FILE`.
fn library() -> Option<PathBuf> {
    env::args_os().find_map(|argument| {
        let mut lines = argument.to_string_lossy().into_owned();
        if let Some(file) = lines.strip_prefix('@') {
            lines = fs::read_to_string(file).ok()?;
        }
        let path = lines
            .lines()
            .find_map(|line| line.strip_prefix("lmdb_master_sys="));
        path.map(PathBuf::from)
    })
}

/// The text of the list of features in the fingerprint of that file.
fn recorded(library: &Path) -> Result<String, String> {
    let directory = fingerprint_directory(library)
        .ok_or_else(|| format!("{} has no fingerprint of Cargo's", library.display()))?;
    let (file, start) = (directory.join("lib-lmdb_master_sys.json"), Instant::now());
    loop {
        let text = fs::read_to_string(&file).unwrap_or_default();
        let list = text
            .split_once("\"features\":\"[")
            .and_then(|(_, rest)| rest.split_once(']'));
        match list {
            Some((list, _)) => return Ok(list.into()),
            None if start.elapsed() < PATIENCE => thread::sleep(Duration::from_millis(20)),
            None => return Err(format!("{} lists none", file.display())),
        }
    }
}

/// Cargo has two layouts: by kind of file, and by package.
fn fingerprint_directory(library: &Path) -> Option<PathBuf> {
    let (_, hash) = library.file_stem()?.to_str()?.rsplit_once('-')?;
    let above = library.parent()?.parent()?;
    let places = [
        format!(".fingerprint/lmdb-master-sys-{hash}"),
        "fingerprint".into(),
    ];
    places
        .into_iter()
        .map(|place| above.join(place))
        .find(|place| place.is_dir())
}
