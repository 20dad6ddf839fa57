//! The saved states in `tests/vectors/v3/saved` and `v4/saved`, held to the specification and then
//! damaged.

mod deriving;
mod layout;

use std::time::Duration;

use nicbe::Error;
use nicbe::endpoint::{Endpoint, Event, Output, Time};

use crate::saved::{Case, Decrypted, FORMATS, NOW, cases, facts, object, resume};
use layout::{Layout, sections_start};

pub fn check(case: &Case, outcome: Result<String, String>) {
    let Case { name, why, expected, .. } = case;
    match (expected, &outcome) {
        (Err(expected), Err(error)) if error.contains(expected) => {}
        // Format 3 froze this as an unknown format. Today it is read as format 4, until a count.
        (Err(_), Err(error)) if why == "the snapshot starts with 04" => {
            assert!(error.contains(r#"Field("count")"#), "{name}: {error}");
        }
        _ => assert_eq!(outcome, *expected, "{name}: {why}"),
    }
}

#[test]
fn each_string_gives_its_facts_or_its_error() {
    for case in FORMATS.into_iter().flat_map(cases).filter(|case| !case.name.ends_with("flash")) {
        check(&case, resume(&case.bytes).map(facts).map_err(|error| format!("{error:?}")));
    }
}

#[test]
fn the_specification_accounts_for_every_byte_after_the_role() {
    for (format, others) in [(3, &["sender"][..]), (4, &["sender", "undated"])] {
        let mut layout = Layout::of(format);
        let rarer =
            cases(format).into_iter().find(|case| case.why.contains("rarer forms")).unwrap();
        for saved in others.iter().map(|name| object(format, name)).chain([rarer.bytes]) {
            let state = Decrypted::new(&saved);
            assert!(state.seal() == saved);
            layout.read(&state);
        }
        if format == 4 {
            layout.read(&rarer_snapshot());
        }
        // An ending waits only until the next poll, so no snapshot of format 3 here has one.
        let unmet: &[&str] = if format == 3 { &["ended"] } else { &[] };
        assert_eq!(layout.unmet(), unmet, "format {format}");
    }
}

fn first_snapshot(mut endpoint: Endpoint) -> Decrypted {
    let Some(Output::Save(saved)) = endpoint.poll(NOW) else {
        panic!("it does not start with a save")
    };
    Decrypted::new(&saved)
}

/// A snapshot of what the rarer forms of record leave. That has two parts of 45 bytes of `5a`.
fn rarer_snapshot() -> Decrypted {
    let rarer = cases(4).into_iter().find(|case| case.why.contains("rarer forms")).unwrap();
    first_snapshot(resume(&rarer.bytes).unwrap())
}

#[test]
fn saved_parts_that_no_block_could_have_are_refused() {
    let good = rarer_snapshot();
    let parts =
        good.snapshot.windows(46).rposition(|it| it[0] == 0 && it[1..] == [0x5a; 45]).unwrap();
    for (at, byte, field) in
        [(parts - 3, 9, "block"), (parts - 1, 128, "count"), (parts + 46, 0, "index")]
    {
        let mut state = good.clone();
        state.snapshot[at] = byte;
        let error = format!("{:?}", resume(&state.seal()).unwrap_err());
        assert!(error.contains(field), "{error}");
    }
}

#[test]
fn a_state_of_either_format_is_saved_again_in_format_4() {
    for format in FORMATS {
        for name in ["member", "sender"] {
            Layout::of(4).read(&first_snapshot(resume(&object(format, name)).unwrap()));
        }
    }
}

fn events(endpoint: &mut Endpoint, now: Time) -> Vec<Event> {
    let outputs = std::iter::from_fn(|| endpoint.poll(now));
    outputs
        .filter_map(|output| if let Output::Event(it) = output { Some(it) } else { None })
        .collect()
}

#[test]
fn a_saved_series_still_refuses_what_it_replaced() {
    let mut member = resume(&object(4, "member")).unwrap();
    events(&mut member, NOW);
    member.handle_frame(&object(4, "replaced_packet"), NOW);
    assert_eq!(member.status().last_refusal, Some(Error::Replaced));
}

#[test]
fn a_saved_leap_can_still_be_taken_back() {
    let back = Time::from_millis(NOW.as_millis() - 20 * 86_400_000);
    let later = NOW + Duration::from_secs(2 * 3600);
    for (is_taken_back, now) in [(true, back), (false, later)] {
        let mut endpoint = resume(&object(4, "undated")).unwrap();
        if is_taken_back {
            endpoint.clock_was_set(NOW, back);
        }
        let has_timed_out = events(&mut endpoint, now).iter().any(crate::is_unconfirmed);
        assert_eq!(has_timed_out, !is_taken_back);
    }
}

/// Only whoever has the storage key can do this, so it need not be refused.
#[test]
fn no_change_behind_the_encryption_makes_a_load_panic() {
    for (format, name) in [(3, "member"), (4, "member"), (4, "undated")] {
        change_each_byte(&Decrypted::new(&object(format, name)));
    }
}

fn change_each_byte(good: &Decrypted) {
    let mut tried = 0;
    let mut refused = 0;
    let mut try_it = |state: Decrypted| {
        tried += 1;
        refused += usize::from(resume(&state.seal()).is_err());
    };
    for at in sections_start(&good.snapshot)..good.snapshot.len() {
        let mut state = good.clone();
        state.snapshot[at] ^= 0xff;
        try_it(state);
    }
    for (entry, records) in good.entries.iter().enumerate() {
        for at in 0..records.len() {
            let mut state = good.clone();
            state.entries[entry][at] ^= 0xff;
            try_it(state);
        }
    }
    assert!(refused > tried / 20, "{refused} of {tried}");
}
