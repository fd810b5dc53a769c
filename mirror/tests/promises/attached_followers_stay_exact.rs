//! Sums that follow the commits give the copies that a scan would. `SEED=n` runs one seed.

use std::sync::mpsc;
use std::{env, thread};

use aelmdb_mirror::{Error, Mirror, Report};
use fastrand::Rng;

use crate::support::{Site, Vacancy, key, random};

const ROUNDS: u32 = 25;

fn attached() -> Mirror {
    let mut mirror = Mirror::new();
    (mirror.request.follow, mirror.request.attach) = (true, true);
    mirror
}

#[test]
fn every_run_ends_equal_whatever_the_source_does() {
    let one_seed = env::var("SEED").ok().map(|seed| seed.parse().unwrap());
    let mut runs_without_scan = 0;
    for seed in one_seed.map_or(0..6, |seed| seed..seed + 1) {
        let (source, dest, mirror) = (Site::filled(300), Vacancy::new(), attached());
        let (mut rng, mut round) = (Rng::with_seed(seed), 0);
        let mut states = vec![source.contents()];
        let ended = mirror.copy(source.dir.path(), &dest.path, |report| {
            let Report::Run { summary, .. } = report else {
                return;
            };
            // The run may have begun after the first of several commits.
            let copy = dest.contents();
            assert!(states.contains(&copy), "seed {seed}, round {round}");
            if states.last() != Some(&copy) {
                return;
            }
            let scans = [summary.source_scan, summary.destination_scan];
            runs_without_scan += u32::from(scans == [None; 2]);
            round += 1;
            if round == ROUNDS {
                mirror.stop.request();
            }
            states = vec![copy];
            let before = source.last_commit();
            while source.last_commit() == before || rng.u8(..4) == 0 {
                random::change(&source, &mut rng);
                states.push(source.contents());
            }
        });
        assert!(
            matches!(ended, Err(Error::Stopped)),
            "seed {seed}: {ended:?}"
        );
    }
    assert!(runs_without_scan > ROUNDS / 2);
}

#[test]
fn two_followers_share_a_source_and_stop_apart() {
    let source = Site::filled(300);
    let (dests, mirrors) = ([Vacancy::new(), Vacancy::new()], [attached(), attached()]);
    let (tell, added) = mpsc::channel();
    thread::scope(|scope| {
        let [first, second] = [0, 1].map(|i| {
            let (mirror, dest, tell, source) = (&mirrors[i], &dests[i], tell.clone(), &source);
            scope.spawn(move || {
                mirror.copy(source.dir.path(), &dest.path, |report| match report {
                    Report::Run { summary, .. } if summary.added > 0 => {
                        tell.send(summary.added).unwrap()
                    }
                    _ => {}
                })
            })
        });
        drop(tell);
        assert_eq!([added.recv(), added.recv()], [Ok(300); 2]);
        mirrors[0].stop.request();
        assert!(matches!(first.join().unwrap(), Err(Error::Stopped)));
        source.put("more", [(key(1), vec![1])]);
        assert_eq!(added.recv(), Ok(1));
        mirrors[1].stop.request();
        assert!(matches!(second.join().unwrap(), Err(Error::Stopped)));
    });
    assert!(dests[1].contents() == source.contents());
    assert!(dests[0].contents() != source.contents());
}
