//! Exit 0 means that the store has all that the relay would give, and the relay all that it would
//! take, whatever its habits.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use std::{env, thread};

use aelmdb_events::{Access, Event, Store};
use fastrand::Rng;
use serde_json::{Value, json};

use super::events::{author, ids, matching, record, signed, signed_as, time};
use super::habits::{self, Habits, NOTICE, listed};
use super::mock::{Mock, ok, refusal};
use super::wire::Client;
use super::{assert_holds, exported, ids_of, sync, with_events, with_store};
use crate::support::Sandbox;

fn held(sandbox: &Sandbox) -> BTreeSet<String> {
    ids(&exported(sandbox, "s"))
}

fn time_of(event: &Value) -> u64 {
    record(event).timestamp()
}

/// Oldest first, in bursts of up to `most` that share a second.
fn bursts(random: &mut Rng, count: usize, most: u64) -> Vec<Value> {
    let (mut events, mut time) = (Vec::new(), random.choice([2, 1 << 30, 1 << 33]).unwrap());
    while events.len() < count {
        let len = match random.u8(..8) {
            0 => most,
            _ => random.u64(1..=most.min(3)),
        };
        for _ in 0..len {
            let kind = random.choice([0, 1, 1, 7]).unwrap();
            events.push(signed_as(events.len() as u64, time, kind));
        }
        time += random.choice([1, 1, 2, 1000]).unwrap();
    }
    events
}

/// The first seeds have one habit each.
fn habits(seed: u64, random: &mut Rng) -> Habits {
    let mut has = |habit, one_in| match seed {
        ..28 => seed % 7 == habit,
        _ => random.u8(..one_in) == 0,
    };
    let [
        cap,
        write_error,
        superseded,
        ban,
        needs_author,
        notice,
        lacks_nip_77,
    ] = [(0, 1), (1, 8), (2, 3), (3, 8), (4, 5), (5, 30), (6, 3)].map(|(n, odds)| has(n, odds));
    let most = random.choice([3, 12, 120]).unwrap();
    Habits {
        cap: cap.then(|| random.u64(1..=most)),
        write_error,
        superseded,
        ban: ban.then(|| (random.usize(1..60), Duration::from_millis(700))),
        needs_author,
        notice,
        lacks_nip_77,
        old_requests: lacks_nip_77 && random.bool(),
    }
}

fn sync_with_habits(seed: u64) {
    let random = &mut Rng::with_seed(seed);
    let habits = habits(seed, random);
    let cap = habits.cap.unwrap_or(1000);
    let burst = match random.u8(..5) {
        0 => cap + random.u64(..20),
        _ => cap - 1,
    };
    let count = random.usize(1..20 + 5 * cap.min(50) as usize);
    let events = bursts(random, count, burst.clamp(1, 140));
    let (cut, layout) = (random.usize(..=events.len()), random.u8(..6));
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for (place, event) in events.iter().enumerate() {
        let (is_ours, is_theirs) = match layout {
            0 => (false, true),
            1 => (place >= cut, true),
            2 => (place < cut, true),
            3 => (true, place >= cut),
            4 => (true, random.u8(..30) > 0),
            _ => (random.bool(), random.bool()),
        };
        ours.extend(is_ours.then(|| event.clone()));
        theirs.extend(is_theirs.then(|| event.clone()));
    }
    let mut times = [(); 2].map(|()| time_of(random.choice(&events).unwrap()));
    times.sort_unstable();
    let mut filter = json!({});
    for (name, value, is_needed) in [
        ("since", json!(times[0]), false),
        ("until", json!(times[1]), false),
        ("authors", json!([0, 1, 3].map(author)), habits.needs_author),
        ("limit", json!(random.usize(1..=events.len() + 9)), false),
    ] {
        if is_needed || random.u8(..4) == 0 {
            filter[name] = value;
        }
    }
    let direction = random.choice(["both", "pull", "push"]).unwrap();
    let case = format!("seed {seed}, {direction}, {filter}, {habits:?}");

    let (sandbox, (relay, log)) = (with_events(&ours), habits.start(&theirs));
    let (mine, wanted) = (matching(&ours, &filter), matching(&theirs, &filter));
    let have = &ids(mine.iter().copied()) - &ids(wanted.iter().copied());
    let need = &ids(wanted.iter().copied()) - &ids(mine.iter().copied());
    // Nothing tells a second that just fills the cap from one that has more.
    let (mut unlimited, mut per_second) = (filter.clone(), BTreeMap::<u64, u64>::new());
    unlimited["limit"] = Value::Null;
    for event in matching(&theirs, &unlimited) {
        *per_second.entry(time_of(event)).or_default() += 1;
    }
    per_second.retain(|_, count| *count >= cap);
    // Nor does anything show a cap on a relay that has a single second.
    if !per_second.is_empty() && theirs.iter().all(|e| time_of(e) == time_of(&theirs[0])) {
        return;
    }

    let diff = sandbox.run(&format!("aelmdb diff s {} --filter '{filter}'", relay.url));
    let options = format!("--filter '{filter}' --direction {direction}");
    let ran = sync(&sandbox, &relay, &options);
    // Relays keep times in signed integers.
    for (_, message) in log.lock().unwrap().iter() {
        assert!(message[2]["until"].as_u64() < Some(1 << 63), "{case}");
    }
    if habits.notice {
        assert!(
            diff.stderr.contains(NOTICE) && diff.code == Some(2),
            "{case}"
        );
        ran.fails_with(NOTICE);
        return assert_eq!((held(&sandbox), relay.ids()), (ids(&ours), ids(&theirs)));
    }
    if diff.code == Some(2) {
        let is_named = |second: &u64| diff.stderr.contains(&format!(" {second}"));
        assert!(per_second.keys().any(is_named), "{case}: {diff:?}");
    } else {
        let found = ["have", "need"].map(|word| listed(&diff.stdout, word));
        assert_eq!(found, [have.clone(), need.clone()], "{case}");
    }

    let summary: Value = (ran.stdout.parse()).unwrap_or_else(|_| panic!("{case}: {ran:?}"));
    let crowded: Vec<u64> = serde_json::from_value(summary["crowded_seconds"].clone()).unwrap();
    assert!(
        crowded.iter().all(|s| per_second.contains_key(s)),
        "{case}: {ran:?}"
    );
    let (pulls, pushes) = (direction != "push", direction != "pull");
    let in_doubt = ids(events.iter().filter(|e| crowded.contains(&time_of(e))));
    let pulled = wanted.iter().copied().filter(|_| pulls);
    let expected = ids(ours.iter().chain(pulled));
    let is_taken = |event: &&Value| {
        pushes && !habits.write_error && !(habits.superseded && event["kind"] == 0)
    };
    let pushed = mine.iter().copied().filter(is_taken);
    assert_eq!(relay.ids(), ids(theirs.iter().chain(pushed)), "{case}");
    // Older events take the place of those that a crowded second has kept from a limit.
    match crowded.is_empty() || filter["limit"].is_null() {
        true => assert_eq!(&held(&sandbox) - &in_doubt, &expected - &in_doubt, "{case}"),
        false => assert!(
            held(&sandbox).is_superset(&(&expected - &in_doubt)),
            "{case}"
        ),
    }
    let has_failed_to_write = habits.write_error && summary["refused"] != json!({});
    assert!(has_failed_to_write || !(habits.write_error && pushes) || have.is_empty());
    let is_trouble = has_failed_to_write || !crowded.is_empty();
    assert_eq!(ran.code, Some(2 * i32::from(is_trouble)), "{case}: {ran:?}");
}

/// `SEEDS` in the environment asks for more of them.
#[test]
fn habits_alone_and_combined_lose_nothing() {
    let seeds = env::var("SEEDS").map_or(120, |text| text.parse().unwrap());
    thread::scope(|scope| {
        for first in 0..4 {
            scope.spawn(move || (first..seeds).step_by(4).for_each(sync_with_habits));
        }
    });
}

#[test]
fn a_relay_without_a_cap_costs_one_short_reconciliation_more() {
    let events = Vec::from_iter((0..900).map(signed));
    let since = format!("--since {}", time(300));
    let last_second = format!("--since {}", time(899));
    let reactions = r#"--filter '{"kinds":[7]}'"#;
    for (options, most) in [("", 3), (&since, 3), (reactions, 1), (&last_second, 104)] {
        for ours in [0..0, 0..450, 450..900, 890..900, 0..900] {
            let (sandbox, (relay, log)) = (with_store(ours), Habits::default().start(&events));
            let ran = sandbox.run(&format!("aelmdb diff s {} {options}", relay.url));
            assert_ne!(ran.code, Some(2), "{ran:?}");
            let opened = habits::take(&log, "NEG-OPEN");
            assert_eq!(opened.len(), 2, "{options}");
            assert!(matching(&events, &opened[1].1[2]).len() <= most);
        }
    }
}

#[test]
fn a_cap_shows_even_if_the_relay_has_a_single_second() {
    let events = Vec::from_iter((0..150).map(|n| signed_as(n, 77, 1)));
    for lacks_nip_77 in [false, true] {
        for cap in [Some(100), Some(10), None] {
            let habits = Habits {
                cap,
                lacks_nip_77,
                ..Habits::default()
            };
            let (sandbox, (relay, _)) = (Sandbox::new(), habits.start(&events));
            let ran = sync(&sandbox, &relay, "");
            assert_eq!(held(&sandbox).len() as u64, cap.unwrap_or(150));
            match cap {
                Some(_) => ran.fails_with("may have more events in the second 77 than"),
                None => ran.succeeds(),
            };
        }
    }
}

#[test]
fn events_that_are_hidden_after_the_cap_do_not_hide_the_cap() {
    let random = &mut Rng::with_seed(1);
    let events = bursts(random, 400, 5);
    let public = Vec::from_iter(events.iter().filter(|e| e["kind"] != 7).cloned());
    let all = events.clone();
    let relay = Mock::start([], move |peer, message| {
        let mut message = message.clone();
        if let Some(filter @ Value::Object(_)) = message.get_mut(2) {
            filter["limit"] = filter["limit"].as_u64().unwrap_or(40).min(40).into();
            filter["ids"] = json!(ids(matching(&all, filter)));
        }
        peer.replies(&message)
    });
    let sandbox = Sandbox::new();
    sync(&sandbox, &relay.with(&public), "").succeeds();
    assert_eq!(held(&sandbox), ids(&public));
}

#[test]
fn paging_gets_past_hidden_events_that_fill_a_page() {
    for hidden in [1000..1499, 600..1200, 1000..1800] {
        let all = Vec::from_iter((0..1800).map(|n| signed_as(n, 9 + n, 1)));
        let mut public = all.clone();
        public.drain(hidden);
        let relay = Mock::start([], move |peer, message| {
            let mut message = message.clone();
            if message[0] == "NEG-OPEN" {
                return vec![json!(["NOTICE", "could not parse command"])];
            } else if message[0] == "REQ" {
                message[2]["ids"] = json!(ids(matching(&all, &message[2])));
            }
            peer.replies(&message)
        });
        let relay = relay.with(&public);
        assert_eq!(
            sync(&Sandbox::new(), &relay, "").json()["pulled"],
            public.len()
        );
        let one_second = sync(&Sandbox::new(), &relay, "--since 500 --until 500");
        assert_eq!(one_second.json()["pulled"], 1);
    }
}

#[test]
fn a_rate_limit_that_ends_each_reply_to_a_count_is_given_up() {
    let relay = Mock::start(0..3, |peer, message| {
        let mut replies = peer.replies(message);
        if message[0] == "NEG-OPEN" {
            replies = vec![json!(["NOTICE", "unknown cmd"])];
        } else if message[2]["limit"] == 104 {
            replies.splice(3.., refusal(message, "rate-limited: no"));
        }
        replies
    });
    let ran = sync(&Sandbox::new(), &relay, &format!("--since {}", time(0)));
    assert_eq!(ran.json()["pulled"], 3);
}

#[test]
fn a_cap_is_passed_though_the_relay_sends_no_event() {
    let habits = Habits {
        cap: Some(40),
        needs_author: true,
        ..Habits::default()
    };
    let (relay, _) = habits.start(&Vec::from_iter((0..200).map(signed)));
    let diff = with_store(190..210).run(&format!("aelmdb diff s {}", relay.url));
    let found = ["have", "need"].map(|word| listed(&diff.stdout, word));
    assert_eq!(found, [ids_of(200..210), ids_of(0..190)], "{diff:?}");
}

#[test]
fn a_record_that_another_writer_adds_meanwhile_is_not_taken_for_the_relays() {
    let sandbox = with_store(159..201);
    let (path, mut older) = (sandbox.path("s"), Some(signed_as(0, 5, 1).to_string()));
    let relay = Mock::start(0..201, move |peer, message| {
        let mut message = message.clone();
        if message[0] == "NEG-OPEN" {
            message[2]["limit"] = 42.into();
            if let Some(json) = older.take() {
                let store = Store::open(&path, Access::Write).unwrap();
                store.add(&[Event::from_json(&json).unwrap()]).unwrap();
            }
        }
        peer.replies(&message)
    });
    assert_eq!(sync(&sandbox, &relay, "").json()["pulled"], 159);
}

#[test]
fn a_ban_is_waited_out_and_the_sync_goes_on_more_slowly() {
    let habits = Habits {
        ban: Some((100, Duration::from_secs(5))),
        ..Habits::default()
    };
    let (relay, log) = habits.start(&Vec::from_iter((0..300).map(signed)));
    let sandbox = with_store(300..700);
    sync(&sandbox, &relay, "--timeout 7").succeeds();
    assert_holds(&sandbox, "s", 0..700);
    assert_eq!(relay.ids(), ids_of(0..700));
    // Load can only make this longer, except by holding up the first.
    let sent = habits::take(&log, "EVENT");
    assert!(sent[399].0 - sent[0].0 > Duration::from_millis(300));
}

#[test]
fn a_ban_from_before_the_run_is_waited_out() {
    let habits = Habits {
        ban: Some((1, Duration::from_secs(1))),
        ..Habits::default()
    };
    let (sandbox, (relay, _)) = (Sandbox::new(), habits.start(&[signed(0)]));
    Client::connect(&relay.url).request(&[json!({"limit": 0})]);
    assert_eq!(sync(&sandbox, &relay, "").json()["pulled"], 1);
}

#[test]
fn paging_brings_20_000_events_or_names_the_second_that_it_cannot() {
    let random = &mut Rng::with_seed(1);
    let mut events = bursts(random, 18_800, 400);
    let crowded = time_of(&events[9000]);
    events.extend((0..1200).map(|n| signed_as(1_000_000 + n, crowded, 1)));
    let elsewhere = ids(events.iter().filter(|event| time_of(event) != crowded));
    let pull = |cap| {
        let habits = Habits {
            cap,
            lacks_nip_77: true,
            ..Habits::default()
        };
        let (sandbox, (relay, log)) = (Sandbox::new(), habits.start(&events));
        let ran = sync(&sandbox, &relay, "--direction pull --timeout 120");
        assert!(ran.stderr.contains("negentropy disabled") && ran.stderr.contains("slower"));
        let requests = habits::take(&log, "REQ");
        assert!(
            requests
                .iter()
                .all(|(_, request)| request[2]["ids"].is_null())
        );
        (ran, held(&sandbox))
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            let (ran, held) = pull(None);
            assert_eq!(ran.json()["pulled"], events.len());
            assert!(held == ids(&events));
        });
        let (ran, held) = pull(Some(500));
        ran.fails_with(&format!("more events in the second {crowded} than"));
        assert!(held.is_superset(&elsewhere) && held.len() == elsewhere.len() + 500);
    });
}

#[test]
fn each_sign_that_nip_77_is_missing_leads_to_paging() {
    for sign in ["silence", "hang-up", "refusal"] {
        let relay = Mock::start(20..60, move |peer, message| match message[0].as_str() {
            Some("NEG-OPEN") if sign == "refusal" => refusal(message, "unsupported: NIP-77"),
            Some("NEG-OPEN") => {
                peer.hangs_up = sign == "hang-up";
                Vec::new()
            }
            Some("REQ") if message[2]["limit"].as_u64() > Some(100) => {
                refusal(message, "invalid: the limit is over 100")
            }
            Some("REQ") if message[2]["limit"].as_u64() > Some(50) => {
                vec![
                    json!(["NOTICE", "limit too high"]),
                    json!(["EOSE", message[1]]),
                ]
            }
            _ => peer.replies(message),
        });
        let sandbox = with_store(0..40);
        let ran = sync(&sandbox, &relay, "--timeout 3").succeeds();
        assert!(ran.stderr.contains("not seem to support NIP-77"), "{ran:?}");
        assert_holds(&sandbox, "s", 0..60);
        assert_eq!(relay.ids(), ids_of(0..60));
    }
}

#[test]
fn private_messages_are_asked_for_apart_when_there_is_a_key() {
    let events = Vec::from_iter((0..90).map(|n| signed_as(n, n, [1, 4, 1059][n as usize % 3])));
    let is_private = |kind: &Value| kind == 4 || kind == 1059;
    let by_author = json!({"authors": [author(0), author(1)]});
    for (filter, has_nip_77) in [(json!({}), true), (by_author, true), (json!({}), false)] {
        let mut is_known = false;
        let relay = Mock::start([], move |peer, message| {
            let (mut message, verb) = (message.clone(), message[0].as_str().unwrap());
            match (verb, message.get_mut(2)) {
                ("AUTH", _) => {
                    is_known = true;
                    return vec![ok(&message, true, "")];
                }
                ("NEG-OPEN", _) if !has_nip_77 => return vec![json!(["NOTICE", "unknown cmd"])],
                ("NEG-OPEN" | "REQ", Some(filter)) => match filter["kinds"].as_array() {
                    Some(kinds) if kinds.iter().all(is_private) && !is_known => {
                        let challenge = vec![json!(["AUTH", "c"])];
                        return [challenge, refusal(&message, "auth-required: who?")].concat();
                    }
                    Some(kinds) if kinds.iter().all(is_private) => {}
                    _ if verb == "NEG-OPEN" && filter["authors"].is_null() => {}
                    _ => filter["kinds"] = json!([1]),
                },
                _ => {}
            }
            peer.replies(&message)
        });
        let (sandbox, relay) = (with_events(&events[..30]), relay.with(&events[10..]));
        let options = format!("--filter '{filter}'");
        sync(&sandbox, &relay, &format!("{options} --direction pull")).succeeds();
        let all = ids(events[..30].iter().chain(matching(&events, &filter)));
        assert!(held(&sandbox).len() < all.len());

        sandbox.write("key", "01".repeat(32));
        let summary = sync(&sandbox, &relay, &format!("{options} --key-file key")).json();
        assert_eq!(summary["pushed"], matching(&events[..10], &filter).len());
        assert_eq!((held(&sandbox), &summary["withheld"]), (all, &json!(0)));
    }
}
