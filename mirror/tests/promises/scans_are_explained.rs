//! A summary says why a run had to read a whole database.

use std::ops::ControlFlow;

use aelmdb_mirror::Scan::{Distrusted, OtherSecret, Untracked};
use aelmdb_mirror::{Difference, Mirror, Result, Scan, Summary};

use crate::support::{Site, Vacancy, key, pull, try_mirror};

fn scans(summary: Summary) -> [Option<Scan>; 2] {
    [summary.source_scan, summary.destination_scan]
}

fn tracked(count: u32) -> Site {
    let site = Site::filled(count);
    site.track("data");
    site
}

/// Both ends must give the same reasons.
fn scans_of_mirror(source: &Site, dest: &Site) -> Result<[Option<Scan>; 2]> {
    let (sent, received) = try_mirror(source, dest, pull());
    let reasons = scans(received?);
    assert_eq!(scans(sent?), reasons);
    Ok(reasons)
}

fn scans_of_diff(old: &Site, new: &Site) -> Result<[Option<Scan>; 2]> {
    let mut ignore = |_: Difference<'_>| ControlFlow::Continue(());
    Mirror::new()
        .diff(&old.dir, &new.dir, &mut ignore)
        .map(scans)
}

#[test]
fn an_end_without_digests_is_untracked() -> Result<()> {
    let (source, dest) = (Site::filled(300), Site::filled(200));
    assert_eq!(scans_of_diff(&dest, &source)?, [Some(Untracked); 2]);
    assert_eq!(scans_of_mirror(&source, &dest)?, [Some(Untracked); 2]);
    source.track("data");
    assert_eq!(scans_of_mirror(&source, &dest)?, [None, Some(Untracked)]);
    Ok(())
}

#[test]
fn another_secret_costs_one_scan() -> Result<()> {
    let (source, dest) = (tracked(300), tracked(200));
    assert_eq!(scans_of_diff(&dest, &source)?, [Some(OtherSecret); 2]);
    assert_eq!(scans_of_mirror(&source, &dest)?, [None, Some(OtherSecret)]);
    source.put("data", [(key(1), vec![])]);
    assert_eq!(scans_of_diff(&dest, &source)?, [None; 2]);
    assert_eq!(scans_of_mirror(&source, &dest)?, [None; 2]);
    Ok(())
}

#[test]
fn a_tracked_path_is_scanned_only_to_verify_it() -> Result<()> {
    let (source, dest, mut mirror) = (Site::filled(300).close(), Vacancy::new(), Mirror::new());
    assert_eq!(mirror.track(&source)?.changed, 1);
    for _first_and_second in 0..2 {
        assert_eq!(scans(mirror.copy(&source, &dest.path, |_| {})?), [None; 2]);
    }
    mirror.request.verify = true;
    let verified = mirror.copy(&source, &dest.path, |_| {})?;
    assert_eq!(scans(verified), [Some(Distrusted); 2]);
    Ok(())
}

#[test]
fn a_stopped_job_tracks_nothing_though_the_file_is_shared() -> Result<()> {
    let (path, mirror) = (Site::filled(300).close(), Mirror::new());
    let _shared = aelmdb::Environment::new()
        .set_flags(aelmdb::EnvironmentFlags::NO_TLS | aelmdb::EnvironmentFlags::UNTRUSTED)
        .set_max_dbs(32_000)
        .open(path.as_ref())?;
    mirror.stop.request();
    assert!(matches!(
        mirror.track(&path),
        Err(aelmdb_mirror::Error::Stopped)
    ));
    assert_eq!(Mirror::new().track(&path)?.changed, 1);
    Ok(())
}
