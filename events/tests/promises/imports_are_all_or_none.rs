//! An import adds everything or nothing, and a store takes only what it can export again.

use std::collections::BTreeMap;
use std::sync::Arc;

use aelmdb_events::{Access, Error, Event, Import, ImportOptions, Record, Result, Store, Verifier};

use crate::{exported, json};

struct Genuine;

impl Verifier for Genuine {
    fn verify(&self, payload: &[u8]) -> Result<()> {
        match payload.ends_with(b"genuine\"}") {
            true => Ok(()),
            false => Err(Error::Invalid("it is forged".into())),
        }
    }
}

#[cfg(feature = "import")]
#[test]
fn an_invalid_line_is_named_and_either_skipped_or_the_end() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let (path, mut options) = (dir.path().join("store"), ImportOptions::default());
    let (good, bad) = (json(1, "a") + "\n", json(2, "b") + "\n{}\n");
    let read = |options: &ImportOptions, skipped: &mut Vec<String>| {
        let import = Import::new(&path, options)?.read("good", good.as_bytes(), |_| {})?;
        import.read("bad", bad.as_bytes(), |fault| {
            skipped.push(fault.to_string())
        })
    };

    let refusal = read(&options, &mut Vec::new()).unwrap_err();
    assert!(matches!(&refusal, Error::InvalidLine(_)), "{refusal}");
    assert_eq!(dir.path().read_dir()?.count(), 0);

    options.skip_invalid = true;
    let mut skipped = Vec::new();
    let imported = read(&options, &mut skipped)?.commit(|_| {})?;
    assert_eq!((imported.added, imported.invalid), (2, 1));
    assert_eq!(skipped, [r#"bad:2: the event has no "id""#]);
    Ok(())
}

#[test]
fn a_conflict_or_a_stop_leaves_no_store() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let (path, options) = (dir.path().join("store"), ImportOptions::default());
    let [early, late] = [Record::new(1, [7; 32])?, Record::new(2, [7; 32])?].map(Event::bare);

    let import = Import::new(&path, &options)?.add_all([early])?;
    let refusal = import.add_all([late])?.commit(|_| {}).unwrap_err();
    assert!(
        refusal.to_string().contains("line 1 has it at 1"),
        "{refusal}"
    );

    let import = Import::new(&path, &options)?.add_all([early])?;
    let stopped = import.commit(|_| options.store.stop.request()).unwrap_err();
    assert!(matches!(stopped.root_cause(), Error::Stopped), "{stopped}");
    assert_eq!(dir.path().read_dir()?.count(), 0);
    assert!(matches!(
        Store::open(&path, Access::Read),
        Err(Error::Missing(_))
    ));
    Ok(())
}

#[test]
fn only_a_genuine_payload_replaces_another() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let (forged, genuine) = (json(1, "forged"), json(1, "genuine"));
    let events = [Event::from_json(&forged)?, Event::from_json(&genuine)?];
    let store = Store::open(dir.path(), Access::Create)?;
    assert_eq!(store.add(&events)?.completed, 0);
    let store = store.with_verifier(Arc::new(Genuine));
    assert_eq!(store.add(&events)?.completed, 1);
    assert_eq!(store.add(&events[..1])?.completed, 0);
    assert_eq!(exported(&store), genuine.clone() + "\n");

    let mut options = ImportOptions::default();
    options.verifier = Some(Arc::new(Genuine));
    let refusal = Import::new(dir.path().join("new"), &options)?.add_all(events);
    assert!(
        refusal
            .unwrap_err()
            .to_string()
            .starts_with("events:1: it is forged")
    );
    Ok(())
}

#[test]
fn each_id_keeps_its_first_event_in_whatever_order_they_come() -> Result<()> {
    let (dir, mut rng) = (tempfile::tempdir()?, fastrand::Rng::with_seed(1));
    let store = Store::open(dir.path(), Access::Create)?;
    let mut model = BTreeMap::new();
    for round in 1..=12 {
        let mut draw = |_| (rng.u64(..round * 20), rng.u64(..round * 2000), rng.u8(..));
        let mut drawn = Vec::from_iter((0..3000).map(&mut draw));
        if round % 3 == 0 {
            drawn.sort();
        }
        let line = |&(time, id, text): &_| {
            format!(r#"{{"id":"{id:064x}","created_at":{time},"content":"{text}"}}"#)
        };
        let lines = Vec::from_iter(drawn.iter().map(line));
        let events = Result::<Vec<_>>::from_iter(lines.iter().map(|line| Event::from_json(line)))?;
        let added = match round % 2 {
            0 => store.add(&events)?,
            _ => {
                store
                    .in_bulk(|bulk| events.iter().try_for_each(|&event| bulk.add(event)))?
                    .1
            }
        };

        let (before, mut conflicts) = (model.len(), 0);
        for (&(time, id, _), line) in drawn.iter().zip(&lines) {
            conflicts +=
                usize::from(model.entry(id).or_insert((time, line.clone() + "\n")).0 != time);
        }
        assert_eq!(added.count as usize, model.len() - before);
        assert_eq!(added.conflicts.len(), conflicts);
        let mut in_order = Vec::from_iter(model.values().cloned());
        in_order.sort();
        assert!(exported(&store) == String::from_iter(in_order.into_iter().map(|(_, line)| line)));
    }
    Ok(())
}

#[test]
fn an_event_is_one_line() {
    let line = json(1, "a");
    for text in [line.replace(',', ",\n"), line.clone() + "\r"] {
        assert!(matches!(Event::from_json(&text), Err(Error::Invalid(_))));
    }
}
