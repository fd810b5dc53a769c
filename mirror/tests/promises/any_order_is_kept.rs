//! Databases in an order that only their application knows are mirrored and compared.

use std::collections::BTreeMap;

use aelmdb::integrity::KeyOrder;
use aelmdb::{
    Database, DatabaseFlags as Flags, EnvironmentFlags, RwTransaction, Transaction, WriteFlags,
};
use aelmdb_mirror::{Change, Error, Mirror, Request, Snapshot, Summary};
use fastrand::Rng;

use crate::support::application::{Application, Rule, change, put_if_it_fits};
use crate::support::wire::pull_in_version_1;
use crate::support::{Record, Site, bytes, converse, counts, key, open, pull, try_mirror};

const PUT: WriteFlags = WriteFlags::empty();

/// A key, and its old and new value.
type Owned = (Vec<u8>, Option<Vec<u8>>, Option<Vec<u8>>);

fn owned(change: Change<'_>) -> Option<Owned> {
    match change {
        Change::Added { key, value } => Some((key.into(), None, Some(value.into()))),
        Change::Removed { key, value } => Some((key.into(), Some(value.into()), None)),
        Change::Changed { key, old, new } => Some((key.into(), Some(old.into()), Some(new.into()))),
        _ => None,
    }
}

fn records(site: &Site, app: Application) -> Vec<Record> {
    let table = site.contents().remove(&app.name.map(Vec::from));
    table.map(|table| table.records).unwrap_or_default()
}

/// What a diff must report, sorted.
fn differences(app: Application, old: &Site, new: &Site) -> Vec<Owned> {
    let mut both = BTreeMap::<Record, [Option<Vec<u8>>; 2]>::new();
    for (side, site) in [old, new].into_iter().enumerate() {
        for (key, value) in records(site, app) {
            let duplicate = value.iter().copied().filter(|_| app.has_duplicates());
            both.entry((key, duplicate.collect())).or_default()[side] = Some(value.clone());
        }
    }
    let all = both
        .into_iter()
        .map(|((key, _), [old, new])| (key, old, new));
    sorted(all.filter(|(_, old, new)| old != new).collect())
}

fn sorted(mut changes: Vec<Owned>) -> Vec<Owned> {
    changes.sort();
    changes
}

/// The local diff and the remote one.
fn diffs(old: &Site, new: &Site) -> [Vec<Owned>; 2] {
    let mut remote = Vec::new();
    let (sent, compared) = converse(
        pull(),
        |end| end.send(&new.env),
        |end| {
            end.compare(&old.env, |found| {
                remote.extend(owned(found.change));
                Ok(())
            })
        },
    );
    compared.and(sent).unwrap();
    let [old, new] = [old, new].map(|site| Snapshot::of(&site.env).unwrap());
    let local = old.diff(&new, &[]).unwrap();
    let local = local.filter_map(|found| owned(found.unwrap().change));
    [local.collect(), remote].map(sorted)
}

fn mirror(source: &Site, copy: &Site, request: Request) -> Summary {
    let (sent, received) = try_mirror(source, copy, request);
    let summary = received.unwrap();
    sent.unwrap();
    let [source_records, copy_records] = [source, copy]
        .map(|site| Vec::from_iter(site.contents().into_values().map(|table| table.records)));
    assert!(source_records == copy_records);
    copy.env.check_file(KeyOrder::Any).unwrap();
    summary
}

/// Empties the source, and puts the same records back under the application's comparators.
fn rebuild(app: Application, source: Site) -> Site {
    let old = records(&source, app);
    app.run(source, true, |txn, db| {
        txn.clear_db(db).unwrap();
        for (key, value) in &old {
            put_if_it_fits(txn, db, key, value);
        }
    })
}

fn track(app: Application, site: Site) -> Site {
    app.run(site, true, |txn, db| db.track(txn).map(drop).unwrap())
}

fn follow_a_random_application(seed: u64) {
    let rng = &mut Rng::with_seed(seed);
    let mut app = Application {
        name: Some("data").filter(|_| rng.u32(..4) > 0),
        flags: crate::support::random::flags(rng),
        rules: [Rule::random(rng), Rule::random(rng)],
    };
    let (mut source, mut copy) = (Site::new(), Site::new());
    source = app.run(source, true, |txn, db| change(app, txn, db, rng));
    // Such a database can have no aggregates.
    let is_fixed_alone = app.flags.contains(Flags::DUP_FIXED) && !app.has_duplicates();
    let is_tracked = rng.bool() && !is_fixed_alone;
    if is_tracked {
        source = track(app, source);
    }
    // As a dump and a load would leave it.
    let mut has_same_order = rng.u32(..3) > 0;
    if !has_same_order {
        let (rules, seeded) = ([Rule::Bytes; 2], records(&source, app));
        copy = Application { rules, ..app }.run(copy, true, |txn, db| {
            seeded
                .iter()
                .for_each(|(key, value)| txn.put(db, key, value, PUT).unwrap())
        });
    }
    for round in 0..6 {
        println!("seed {seed}, round {round}, tracked: {is_tracked}, {app:?}");
        let mut request = pull();
        request.verify = rng.u32(..6) == 0;
        // A tracked database shows only a sample of its order, unless it is verified.
        if rng.u32(..8) == 0 && round > 0 {
            app.rules = [Rule::random(rng), Rule::random(rng)];
            (source, has_same_order) = (rebuild(app, source), false);
            request.verify |= is_tracked;
        }
        if rng.u32(..5) > 0 {
            source = app.run(source, true, |txn, db| change(app, txn, db, rng));
        }
        let expected = differences(app, &copy, &source);
        let count = |old, new| {
            let has_sides = |c: &&Owned| (c.1.is_some(), c.2.is_some()) == (old, new);
            expected.iter().filter(has_sides).count() as u64
        };
        let expected_counts = [count(false, true), count(true, false), count(true, true)];
        let compare_and_mirror = |source: &Site, copy: &Site| {
            if has_same_order {
                assert!(diffs(copy, source).iter().all(|found| *found == expected));
                let mut dry_run = request.clone();
                dry_run.dry_run = true;
                let counted = try_mirror(source, copy, dry_run).1.unwrap();
                assert_eq!(counts(&counted)[..3], expected_counts);
            }
            let summary = mirror(source, copy, request.clone());
            if has_same_order {
                assert_eq!(counts(&summary)[..3], expected_counts);
                assert!(!summary.repaired);
            }
        };
        if seed % 2 == round % 2 {
            compare_and_mirror(&source, &copy);
        } else {
            let mut lent_copy = Some(copy);
            source = app.lend(source, |source| {
                lent_copy = lent_copy
                    .take()
                    .map(|copy| app.lend(copy, |copy| compare_and_mirror(source, copy)));
            });
            copy = lent_copy.unwrap();
        }
        has_same_order = true;
        copy = app.run(copy, false, |txn, db| {
            change(app, txn, db, rng);
            app.search_all(txn, db);
        });
    }
}

#[test]
fn random_applications_find_every_record_in_their_copies_and_write_on() {
    (0..12).for_each(follow_a_random_application);
}

#[test]
#[ignore = "long"]
fn many_more_applications() {
    (12..200).for_each(follow_a_random_application);
}

fn application(flags: Flags, rules: [Rule; 2]) -> Application {
    let name = Some("data");
    Application { name, flags, rules }
}

fn of_unnamed(flags: Flags, rule: Rule) -> Application {
    Application {
        name: None,
        flags,
        rules: [rule; 2],
    }
}

/// For the transaction of [`Application::run`].
fn create_named(txn: &mut RwTransaction<'_>, name: &str) -> Database {
    // SAFETY: no other transaction is open, and nothing borrows from this one.
    unsafe { txn.create_db(Some(name), Flags::empty()) }.unwrap()
}

fn filled(app: Application, records: impl Iterator<Item = Record>) -> Site {
    app.run(Site::new(), true, |txn, db| {
        records.for_each(|(key, value)| txn.put(db, &key, &value, PUT).unwrap())
    })
}

#[test]
fn one_change_in_twenty_thousand_records_takes_at_most_ten_kilobytes() {
    let short: fn(u32) -> Record = |n| (key(n), vec![0; 100]);
    let long: fn(u32) -> Record = |n| (key(n).repeat(30), vec![0; 100]);
    let numbered: fn(u32) -> Record = |n| {
        (
            [&key(n / 400)[..], &(n as u16).to_le_bytes()].concat(),
            vec![0],
        )
    };
    let values: fn(u32) -> Record = |n| (key(n % 3), key(n).repeat(20));
    let cases = [
        (short, Flags::empty(), [Rule::Descending; 2]),
        (long, Flags::empty(), [Rule::Shuffled(1); 2]),
        (numbered, Flags::empty(), [Rule::NumberAtEnd; 2]),
        (values, Flags::DUP_SORT, [Rule::Bytes, Rule::Shuffled(2)]),
    ];
    for (record, flags, rules) in cases {
        let app = application(flags, rules);
        let (mut source, copy) = (filled(app, (0..20_000).map(record)), Site::new());
        for is_tracked in [false, true] {
            if is_tracked {
                source = track(app, source);
            }
            mirror(&source, &copy, pull());
            for step in 0..3 {
                let n = 4321 * (step + 1) + u32::from(is_tracked);
                let (key, value) = record(if step == 0 { 20_000 + n } else { n });
                source = app.run(source, true, |txn, db| match step {
                    0 => txn.put(db, &key, &value, PUT).unwrap(),
                    1 => txn.del(db, &key, Some(&value)).unwrap(),
                    _ => txn.put(db, &key, &"another", PUT).unwrap(),
                });
                let summary = mirror(&source, &copy, pull());
                assert_eq!(counts(&summary).iter().sum::<u64>(), 1);
                assert!(bytes(&summary) <= 10_000, "{app:?}: {summary:?}");
            }
        }
    }
}

#[test]
fn large_values_that_stay_while_the_rest_is_replaced_are_not_sent_again() {
    for added in [0, 200, 10_000] {
        let app = application(Flags::empty(), [Rule::Shuffled(3); 2]);
        let values = (0..10_020).map(|n| (key(n), vec![n as u8; if n < 20 { 400_000 } else { 0 }]));
        let (source, copy) = (filled(app, values), Site::new());
        mirror(&source, &copy, pull());
        let source = app.run(source, true, |txn, db| {
            (20..10_020).for_each(|n| txn.del(db, &key(n), None).unwrap());
            (20_000..20_000 + added).for_each(|n| txn.put(db, &key(n), &"", PUT).unwrap());
        });
        let summary = mirror(&source, &copy, pull());
        assert_eq!(counts(&summary), [added.into(), 10_000, 0, 0]);
        assert!(bytes(&summary) < 1_000_000, "{summary:?}");
        assert!(records(&source, app) == records(&copy, app));
    }
}

#[test]
fn large_values_that_many_new_records_bury_are_not_sent_again() {
    let app = application(Flags::empty(), [Rule::Shuffled(3); 2]);
    for large in [20, 400] {
        let values = (0..large).map(|n| (key(n), vec![n as u8; 8_000_000 / large as usize]));
        let (source, copy) = (filled(app, values), Site::new());
        mirror(&source, &copy, pull());
        let source = app.run(source, true, |txn, db| {
            txn.del(db, &key(7), None).unwrap();
            (1000..60_000).for_each(|n| txn.put(db, &key(n), &"", PUT).unwrap());
        });
        let summary = mirror(&source, &copy, pull());
        assert_eq!(counts(&summary), [59_000, 1, 0, 0]);
        assert!(bytes(&summary) < 1_500_000, "{summary:?}");
        assert!(records(&source, app) == records(&copy, app));
    }
}

#[test]
fn the_same_records_in_another_order_are_a_difference() {
    for is_tracked in [false, true] {
        let mut app = application(Flags::empty(), [Rule::Bytes; 2]);
        let (mut source, copy) = (filled(app, (0..500).map(|n| (key(n), vec![]))), Site::new());
        if is_tracked {
            source = track(app, source);
        }
        for rule in [
            Rule::Bytes,
            Rule::Descending,
            Rule::Shuffled(3),
            Rule::Bytes,
        ] {
            app.rules[0] = rule;
            source = rebuild(app, source);
            assert!(diffs(&copy, &source).iter().all(|found| found.len() >= 500));
            mirror(&source, &copy, pull());
            assert!(diffs(&copy, &source).iter().all(Vec::is_empty));
        }
    }
}

#[test]
fn a_copy_of_the_file_is_mended_once_and_never_fetched_again() {
    let app = application(Flags::empty(), [Rule::Shuffled(4); 2]);
    let source = filled(app, (0..3000).map(|n| (key(n), vec![0; 100])));
    // That leaves separators which only the application's comparator can vouch for.
    let source = app.run(source, true, |txn, db| {
        (0..1000).for_each(|n| txn.del(db, &key(n), None).unwrap())
    });
    let copy = Site::new();
    std::fs::write(copy.dir.path().join("data.mdb"), source.file()).unwrap();
    let dir = copy.close();
    std::fs::remove_file(dir.path().join("lock.mdb")).unwrap();
    let env = crate::support::open(dir.path(), aelmdb::EnvironmentFlags::empty());
    let copy = Site { env, dir };
    for (verify, is_first) in [(false, true), (true, false), (true, false), (false, false)] {
        let mut request = pull();
        request.verify = verify;
        let summary = mirror(&source, &copy, request);
        assert_eq!((counts(&summary), summary.repaired), ([0; 4], is_first));
        assert!(bytes(&summary) < 1000);
    }
    app.run(copy, false, |txn, db| drop(app.search_all(txn, db)));
}

fn damaged(site: Site, damage: impl FnOnce(&mut [u8])) -> Site {
    let mut file = site.file();
    damage(&mut file);
    let dir = site.close();
    std::fs::write(dir.path().join("data.mdb"), file).unwrap();
    let env = crate::support::open(dir.path(), aelmdb::EnvironmentFlags::empty());
    Site { env, dir }
}

fn overwrite(file: &mut [u8], old: &[u8], new: &[u8]) {
    for at in 0..file.len() - old.len() {
        if file[at..].starts_with(old) {
            file[at..at + old.len()].copy_from_slice(new);
        }
    }
}

/// Neither a copy from before the damage nor a new one takes it.
fn assert_damage_is_refused(sound: Site, verify: bool, damage: impl FnOnce(&mut [u8])) {
    let copy = Site::new();
    mirror(&sound, &copy, pull());
    let (source, before) = (damaged(sound, damage), copy.file());
    for destination in [&copy, &Site::new()] {
        let mut request = pull();
        request.verify = verify;
        let (sent, received) = try_mirror(&source, destination, request);
        assert!(matches!(sent, Err(Error::Damaged(_))), "{sent:?}");
        assert!(received.is_err());
    }
    assert!(copy.file() == before);
}

#[test]
fn a_key_or_duplicate_that_is_there_twice_is_damage() {
    let repeats = [
        (b"item 1235", false),
        (b"item 0007", false),
        (b"item 0007", true),
    ];
    let kinds = [
        (Flags::empty(), true),
        (Flags::DUP_SORT, true),
        (Flags::DUP_SORT, false),
    ];
    for ((flags, is_key), (repeated, verify)) in kinds
        .into_iter()
        .flat_map(|kind| repeats.map(|r| (kind, r)))
    {
        let app = application(flags, [Rule::Descending; 2]);
        let record = |n: u32| match (format!("item {n:04}").into_bytes(), is_key) {
            (item, true) => (item, key(n)),
            (item, false) => (b"key".to_vec(), item),
        };
        let sound = filled(app, (0..2000).map(record));
        assert_damage_is_refused(sound, verify, |file| {
            overwrite(file, b"item 1234", repeated)
        });
    }
}

#[test]
fn a_copy_in_which_a_key_has_rotted_into_a_nearby_one_is_mended() {
    for flags in [Flags::empty(), Flags::DUP_SORT] {
        for (rule, verify) in [Rule::Bytes, Rule::Descending]
            .into_iter()
            .flat_map(|rule| [(rule, false), (rule, true)])
        {
            let app = application(flags, [rule; 2]);
            let record = |n| (format!("item {n:04}").into_bytes(), key(n));
            let (source, mut copy) = (filled(app, (0..2000).map(record)), Site::new());
            mirror(&source, &copy, pull());
            for repeated in [b"item 1232", b"item 1236"] {
                copy = damaged(copy, |file| overwrite(file, b"item 1234", repeated));
                let mut request = pull();
                request.verify = verify;
                assert!(mirror(&source, &copy, request).repaired);
            }
        }
    }
}

#[test]
fn leaves_that_have_changed_places_are_damage() {
    const PAGE_HEADER: usize = size_of::<usize>() + 8;
    const BRANCH: u16 = 1;
    let field = |page: &[u8], at: usize| u16::from_ne_bytes([page[at], page[at + 1]]);
    // The first leaf has no separator.
    for (rule, leaf) in [Rule::Bytes, Rule::Descending]
        .into_iter()
        .flat_map(|rule| [(rule, 0), (rule, 1)])
    {
        let app = application(Flags::empty(), [rule; 2]);
        let sound = filled(app, (0..2000).map(|n| (key(n), vec![0; 100])));
        let page_size = sound.env.stat().unwrap().page_size() as usize;
        assert_damage_is_refused(sound, true, |file| {
            let pages = file.chunks_exact_mut(page_size);
            for page in pages.filter(|page| field(page, PAGE_HEADER - 6) == BRANCH) {
                // A node of a branch begins with its child's number.
                let [a, b] = [leaf, 3].map(|i| usize::from(field(page, PAGE_HEADER + 2 * i)));
                (0..4).for_each(|i| page.swap(a + i, b + i));
            }
        });
    }
}

#[test]
fn a_peer_of_version_1_is_told_to_upgrade_and_replaces_what_it_cannot_follow() {
    for is_tracked in [false, true] {
        let [own, ordinary] = [Rule::Descending, Rule::Bytes].map(|rule| {
            let app = application(Flags::empty(), [rule; 2]);
            let site = filled(app, (0..500).map(|n| (key(n), vec![])));
            if is_tracked { track(app, site) } else { site }
        });
        let (sent, received) = pull_in_version_1(&own, &Site::new());
        assert!(matches!(sent, Err(Error::Order(_))), "{sent:?}");
        let message = received.unwrap_err().to_string();
        assert!(
            message.contains("\"data\"") && message.contains("upgrade"),
            "{message}"
        );

        pull_in_version_1(&ordinary, &own).1.unwrap();
        assert!(own.contents() == ordinary.contents());
    }
}

#[test]
fn named_databases_that_a_comparator_lists_are_refused_or_found_in_the_copy() {
    let app = of_unnamed(Flags::empty(), Rule::Descending);
    for (names, records) in [(1, 0), (1, 1), (2, 0), (3, 2), (1, 300)] {
        for prefix in ["a", "z"] {
            let source = app.run(Site::new(), true, |txn, db| {
                (0..records).for_each(|n| txn.put(db, &format!("{prefix}{n}"), b"", PUT).unwrap());
                for n in 0..names {
                    create_named(txn, &format!("name{n}"));
                }
            });
            let mut outcome = None;
            app.lend(source, |source| {
                app.lend(Site::new(), |copy| {
                    outcome = Some(try_mirror(source, copy, pull()).0)
                });
            });
            match outcome.unwrap() {
                Ok(_) => assert_eq!(names + records, 1),
                Err(error) => assert!(
                    error.to_string().contains("not in the order of its flags"),
                    "{error}"
                ),
            }
        }
    }
}

#[test]
fn named_databases_are_mirrored_without_the_unnamed_one_that_a_comparator_orders() {
    let app = of_unnamed(Flags::empty(), Rule::IgnoringCase);
    let source = app.run(Site::new(), true, |txn, db| {
        txn.put(db, b"C", b"", PUT).unwrap();
        for name in ["a", "b"] {
            let named = create_named(txn, name);
            txn.put(named, b"name", &name, PUT).unwrap();
        }
    });
    let (a, b) = (Some("a"), Some("b"));
    for names in [&[a][..], &[a, b], &[None, b]] {
        let (copy, mut request) = (Site::new(), pull());
        request.databases = names.iter().map(|name| name.map(Vec::from)).collect();
        let received = try_mirror(&source, &copy, request).1;
        assert_eq!(received.is_err(), names.contains(&None), "{names:?}");
        if received.is_ok() {
            app.run(copy, false, |txn, _| {
                for name in names.iter().flatten() {
                    // SAFETY: no other transaction is open.
                    let named = unsafe { txn.open_db(Some(name)) }.unwrap();
                    assert_eq!(txn.get(named, b"name").unwrap(), name.as_bytes());
                }
            });
        }
    }
}

#[test]
fn writing_to_databases_that_a_comparator_lists_is_refused_or_harmless() {
    let mut successes = [0; 2];
    for seed in 0..150 {
        let rng = &mut Rng::with_seed(seed);
        let app = of_unnamed(Flags::empty(), Rule::random(rng));
        let mut word = |n| format!("{}{n}", rng.choice(["a", "B", "cc", "DD"]).unwrap());
        let names = [0, 1, 2].map(&mut word);
        let records = Vec::from_iter((3..[4, 5, 400][seed as usize % 3]).map(word));
        let source = Site::new();
        let listing = |txn: &mut RwTransaction<'_>, db| {
            for name in &names {
                create_named(txn, name);
            }
            assert_eq!(txn.stat(db).unwrap().entries(), 3 + records.len());
        };
        let site = app.run(Site::new(), true, |txn, db| {
            records
                .iter()
                .for_each(|key| txn.put(db, key, b"", PUT).unwrap());
            listing(txn, db);
        });
        let mut judge = |step: usize, outcome: Result<(), Error>, site: Site| {
            match outcome.map_err(|error| error.to_string()) {
                Ok(()) => successes[step] += 1,
                Err(text) => assert!(text.contains("order of its flags"), "{seed}: {text}"),
            }
            site.env.check_file(KeyOrder::Any).unwrap();
            app.run(site, false, listing)
        };

        let mut request = pull();
        request.overwrite = true;
        for name in &names {
            source.put(name, [(key(0), key(0))]);
            request.databases.push(Some(name.clone().into()));
        }
        let outcome = try_mirror(&source, &site, request).1.map(drop);
        let dir = judge(0, outcome, site).close();
        let outcome = Mirror::new().track(dir.path()).map(drop);
        let env = open(dir.path(), EnvironmentFlags::empty());
        judge(1, outcome, Site { env, dir });
    }
    assert!(successes.iter().all(|&count| count > 20), "{successes:?}");
}

#[test]
fn no_database_takes_the_name_of_a_record_that_a_search_misses() {
    let app = of_unnamed(Flags::empty(), Rule::ShorterFirst);
    let copy = app.run(Site::new(), true, |txn, db| {
        txn.put(db, b"bb", b"", PUT).unwrap();
        create_named(txn, "f");
    });
    let (source, mut request, before) = (Site::new(), pull(), copy.last_commit());
    source.put("bb", [(key(0), key(0))]);
    (request.databases, request.overwrite) = (vec![Some(b"bb".into())], true);
    let error = try_mirror(&source, &copy, request).1.unwrap_err();
    assert!(
        error.to_string().contains("a record of that name"),
        "{error}"
    );
    assert_eq!(copy.last_commit(), before);
}

#[test]
fn an_application_keeps_its_comparators_when_the_unnamed_database_gains_flags() {
    let app = of_unnamed(Flags::DUP_SORT, Rule::Descending);
    let source = filled(app, (0..100).map(|n| (key(n / 2), key(n))));
    let copy = app.lend(Site::new(), |copy| _ = mirror(&source, copy, pull()));
    app.run(copy, false, |txn, db| {
        assert_eq!(app.search_all(txn, db).len(), 100)
    });
}
