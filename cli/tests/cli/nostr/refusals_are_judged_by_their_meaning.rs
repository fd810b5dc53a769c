//! A refusal that is about the event is harmless. One about the relay is trouble, and so is an unknown
//! one that meets every event.

use std::ops::Range;

use serde_json::{Value, json};

use super::events::{signed, signed_as, time};
use super::habits::{self, Habits, NEEDS_AUTHOR, NOTICE};
use super::mock::{Mock, refusal};
use super::{ids_of, sync, with_events, with_store};
use crate::support::{Ran, Sandbox};

/// Pushes `0..90` to an empty relay.
fn push_refusing(numbers: Range<u64>, reason: &'static str) -> Ran {
    let refused = ids_of(numbers.clone());
    let relay = Mock::start([], move |peer, message| {
        match message[1]["id"]
            .as_str()
            .is_some_and(|id| refused.contains(id))
        {
            true => refusal(message, reason),
            false => peer.replies(message),
        }
    });
    let ran = sync(&with_store(0..90), &relay, "");
    assert_eq!(
        relay.ids(),
        ids_of((0..90).filter(|n| !numbers.contains(n)))
    );
    ran
}

#[test]
fn a_push_is_trouble_by_the_reason_and_by_how_many_events_it_meets() {
    for (reason, statuses) in [
        ("error: Protected event", [0, 0, 0]),
        ("invalid: created_at too early", [0, 0, 0]),
        ("blocked: no", [0, 2, 2]),
        ("", [0, 2, 2]),
        ("blocked: the disk is full", [2, 2, 2]),
    ] {
        for (numbers, status) in [84..90, 30..90, 0..90].into_iter().zip(statuses) {
            let ran = push_refusing(numbers, reason).exits(status);
            assert_eq!(ran.stderr.contains(&format!("`{reason}`")), status == 2);
        }
    }
}

#[test]
fn a_vague_refusal_is_harmless_for_an_event_that_can_be_superseded() {
    let relay = Mock::start([], |peer, message| match message[0] == "EVENT" {
        true => refusal(message, "error: unknown"),
        false => peer.replies(message),
    });
    for (kind, status) in [(0, 0), (30_023, 0), (1, 2)] {
        sync(&with_events(&[signed_as(0, 5, kind)]), &relay, "").exits(status);
    }
}

#[test]
fn a_relay_that_sends_none_of_what_it_lists_is_quoted() {
    let habits = Habits {
        needs_author: true,
        ..Habits::default()
    };
    let reason = NEEDS_AUTHOR.strip_prefix("ERROR: ").unwrap();
    for count in [3, 300] {
        let (relay, log) = habits.start(&Vec::from_iter((0..count).map(signed)));
        sync(&with_store(0..1), &relay, "").fails_with(reason);
        assert!(habits::take(&log, "REQ").len() < 150);
    }

    let ending_with = |notice: Option<&'static str>| {
        Mock::start(0..9, move |peer, message| {
            let notice = notice.map(|text| json!(["NOTICE", text]));
            match message[0] == "REQ" {
                true => (notice.into_iter().chain([json!(["EOSE", message[1]])])).collect(),
                false => peer.replies(message),
            }
        })
    };
    sync(&with_store(0..1), &ending_with(Some("not today")), "")
        .fails_with("listed 8 events, sent none of them, and said `not today`");
    sync(&Sandbox::new(), &ending_with(None), "").fails_with("and gave no reason");
    // These may be all that it has ever hidden.
    assert_eq!(
        sync(&with_store(0..1), &ending_with(None), "").json()["withheld"],
        8
    );
}

#[test]
fn a_relay_that_stops_sending_is_trouble_however_it_says_so() {
    for (verb, reason, cause) in [
        ("NOTICE", "error: disk I/O error", "`error: disk I/O error`"),
        ("NOTICE", "", "stopped sending events"),
        (
            "CLOSED",
            "blocked: no",
            "stopped sending events, and said `blocked: no`",
        ),
    ] {
        let mut sent = 0;
        let relay = Mock::start(0..520, move |peer, message| match message[0] == "REQ" {
            true if sent > 500 && verb == "CLOSED" => refusal(message, reason),
            true if sent > 500 => vec![json!([verb, reason]), json!(["EOSE", message[1]])],
            _ => {
                let replies = peer.replies(message);
                sent += replies.len();
                replies
            }
        });
        sync(&Sandbox::new(), &relay, "").fails_with(cause);
    }
}

#[test]
fn paging_that_the_relay_stops_is_trouble() {
    for (kept, notice, cause) in [
        (
            0,
            "you are banned",
            "stopped sending events. Its last notice was `you are banned`",
        ),
        (
            1,
            "error: query timed out",
            "refused to send events: `error: query timed out`",
        ),
    ] {
        let relay = Mock::start(0..600, move |peer, message| {
            let mut replies = peer.replies(message);
            if message[0] == "NEG-OPEN" {
                replies = vec![json!(["NOTICE", "unknown cmd"])];
            } else if message[0] == "REQ" && message[2] != json!({"limit": 500}) {
                replies.splice(kept..replies.len() - 1, [json!(["NOTICE", notice])]);
            }
            replies
        });
        sync(&Sandbox::new(), &relay, "").fails_with(cause);
    }
}

#[test]
fn paging_tells_a_refusal_by_notice_from_a_remark() {
    let paged = |verb: &'static str, notice: &'static str, is_refusal: bool| {
        let relay = Mock::start(0..600, move |peer, message| {
            let mut replies = peer.replies(message);
            if message[0] == "NEG-OPEN" {
                replies = vec![json!(["NOTICE", "unknown cmd"])];
            } else if message[0] == verb {
                let end = replies.len().saturating_sub(1);
                let start = if is_refusal { 0 } else { end };
                replies.splice(start..end, [json!(["NOTICE", notice])]);
            }
            replies
        });
        sync(&Sandbox::new(), &relay, "")
    };
    let refusal = "restricted: this is a private server";
    paged("REQ", refusal, true).fails_with(refusal);
    for (verb, remark) in [
        ("REQ", "warning: you are nearing your rate limit"),
        ("CLOSE", "error: subscription not found"),
    ] {
        assert_eq!(paged(verb, remark, false).json()["pulled"], 600);
    }
}

#[test]
fn a_first_pull_that_gets_nothing_is_trouble_whatever_the_reason() {
    let relay = Mock::start(0..9, |peer, message| match message[0] == "REQ" {
        true => refusal(message, "restricted: private"),
        false => peer.replies(message),
    });
    sync(&Sandbox::new(), &relay, "").fails_with("none of them, and said `restricted: private`");
}

#[test]
fn a_notice_beside_a_refusal_excuses_no_later_silence() {
    let relay = Mock::start([], |peer, message| match message[1]["kind"].as_u64() {
        Some(7) => [
            vec![json!(["NOTICE", "too large"])],
            refusal(message, "too large"),
        ]
        .concat(),
        Some(_) => Vec::new(),
        None => peer.replies(message),
    });
    let events = [signed_as(0, 5, 7), signed_as(0, 6, 1)];
    sync(&with_events(&events), &relay, "--timeout 3").fails_with("no answer to EVENT");
}

#[test]
fn times_that_hold_only_hidden_events_are_no_trouble() {
    let relay = Mock::start(0..9, |peer, message| {
        let mut replies = peer.replies(message);
        replies.retain(|reply| reply[2]["created_at"] != time(8));
        replies
    });
    let summary = sync(&Sandbox::new(), &relay, &format!("--since {}", time(8))).json();
    assert_eq!(summary["withheld"], 3);
}

#[test]
fn silence_is_harmless_for_an_ephemeral_event_and_after_a_notice_about_the_event() {
    let relay = Mock::start([], |peer, message| match message[1]["kind"].as_u64() {
        Some(20_001) => Vec::new(),
        Some(6) => refusal(message, "invalid: expired"),
        Some(7) => vec![json!(["NOTICE", "event exceeded max size"])],
        _ => peer.replies(message),
    });
    let events = [20_001, 7, 6, 1].map(|kind| signed_as(0, 5, kind));
    let summary = sync(&with_events(&events), &relay, "--timeout 3").json();
    assert_eq!(
        [
            &summary["pushed"],
            &summary["refused"]["event exceeded max size"]
        ],
        [1, 1]
    );
}

#[test]
fn a_notice_of_a_negentropy_error_ends_the_sync_without_a_time_out() {
    let sandbox = with_store((0..900).step_by(2));
    for verb in ["NEG-OPEN", "NEG-MSG"] {
        let relay = Mock::start(0..1800, move |peer, message| match message[0] == verb {
            true => vec![json!(["NOTICE", format!("ERROR: {NOTICE}")])],
            false => peer.replies(message),
        });
        let ran = sync(&sandbox, &relay, "").fails_with(NOTICE);
        assert!(!ran.stderr.contains("silent"), "{ran:?}");
    }
}

#[test]
fn a_kind_above_65535_is_not_offered() {
    let events = [65_535, 65_536].map(|kind| signed_as(0, 5, kind));
    let (relay, log) = Habits::default().start(&[]);
    let summary = sync(&with_events(&events), &relay, "").json();
    let offered = habits::take(&log, "EVENT").into_iter();
    let offered: Vec<Value> = offered.map(|(_, message)| message[1].clone()).collect();
    assert_eq!(offered, events[..1]);
    assert_eq!(summary["refused"].as_object().unwrap().len(), 1);
}
