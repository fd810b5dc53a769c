//! One call makes a path a copy of another, and destroys nothing that is not a mirror.

use std::fs;

use aelmdb_mirror::{Error, Mirror, Report, Result};

use crate::support::{Site, Vacancy, bytes, counts, key};

#[test]
fn a_first_copy_is_whole_and_an_update_sends_only_the_difference() -> Result<()> {
    let (source, dest) = (Site::filled(2000), Vacancy::new());
    let (before, mut runs) = (source.file(), Vec::new());
    let first = Mirror::new().copy(&source.dir, &dest.path, |report| {
        if let Report::Run { summary, path, .. } = report {
            runs.push((*summary, path.to_owned()));
        }
    })?;
    assert_eq!(counts(&first), [2000, 0, 0, 1]);
    assert_eq!(runs, [(first, dest.path.clone())]);
    assert!(dest.contents() == source.contents() && source.file() == before);
    assert_eq!(dest.parent.path().read_dir()?.count(), 1);

    source.put("data", [(key(7), vec![1]), (key(2000), vec![2])]);
    let update = Mirror::new().copy(&source.dir, &dest.path, |_| {})?;
    assert_eq!(counts(&update), [1, 0, 1, 0]);
    assert!(bytes(&update) < bytes(&first) / 20);
    assert!(dest.contents() == source.contents());
    Ok(())
}

#[test]
fn a_destination_that_is_no_mirror_is_replaced_only_on_request() -> Result<()> {
    let (source, original) = (Site::filled(10), Site::filled(30));
    let (before, original) = (original.file(), original.close());
    let mut mirror = Mirror::new();
    let refusal = mirror.copy(&source.dir, &original, |_| {}).unwrap_err();
    assert!(matches!(&refusal, Error::NotAMirror(path) if path == original.path()));
    assert!(fs::read(original.path().join("data.mdb"))? == before);

    mirror.request.overwrite = true;
    assert_eq!(mirror.copy(&source.dir, &original, |_| {})?.removed, 20);
    // From now on it is a mirror.
    let again = Mirror::new().copy(&source.dir, &original, |_| {})?;
    assert_eq!(counts(&again), [0; 4]);
    Ok(())
}

#[test]
fn a_source_that_is_missing_foreign_or_the_destination_is_refused() -> Result<()> {
    let (source, dest, site) = (Vacancy::new(), Vacancy::new(), Site::filled(1));
    let refusal = |source, dest| Mirror::new().copy(source, dest, |_| {}).unwrap_err();
    let missing = refusal(&*source.path, &*dest.path);
    assert!(matches!(missing, Error::Missing(_)), "{missing}");
    fs::write(&source.path, "some text")?;
    let foreign = refusal(&source.path, &dest.path);
    assert!(matches!(foreign.root_cause(), Error::CannotOpen(_)));
    let same = refusal(site.dir.path(), site.dir.path());
    assert!(matches!(same, Error::Unsupported(_)), "{same}");
    assert!(dest.is_untouched());
    Ok(())
}

#[test]
fn a_stopped_first_copy_leaves_nothing_and_the_source_usable() {
    let (source, dest, mirror) = (Site::filled(30_000), Vacancy::new(), Mirror::new());
    let ended = mirror.copy(&source.dir, &dest.path, |report| {
        if matches!(report, Report::Progress(run) if run.added > 0) {
            mirror.stop.request();
        }
    });
    assert!(matches!(ended, Err(Error::Stopped)), "{ended:?}");
    assert!(dest.is_untouched());
    source.check();
}

#[test]
fn a_follower_copies_each_commit_until_it_is_stopped() {
    let (source, dest, mut mirror) = (Site::filled(10), Vacancy::new(), Mirror::new());
    mirror.request.follow = true;
    let mut added = Vec::new();
    let ended = mirror.copy(&source.dir, &dest.path, |report| {
        if let Report::Run { summary, .. } = report {
            added.push(summary.added);
            match added.len() {
                3 => mirror.stop.request(),
                runs => source.put("data", [(key(100 + runs as u32), vec![])]),
            }
        }
    });
    assert!(matches!(ended, Err(Error::Stopped)), "{ended:?}");
    assert_eq!(added, [10, 1, 1]);
    assert!(dest.contents() == source.contents());
}
