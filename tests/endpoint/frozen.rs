//! The saved states in `tests/vectors/v3/saved`, held to the specification and then damaged.

use std::collections::BTreeSet;

use crate::saved::{Case, Decrypted, cases, facts, object, resume};

/// The types of `docs/spec/saved-state.md`. A number is that many bytes, `?` is opt and `*` is
/// list. A `set` and an `id` are both a length and its bytes.
const TYPES: &[(&str, &str)] = &[
    (
        "sections",
        "clock *minute 16 *peer 9 *numbered *kept *sender *outgoing *outcome *delivered ?message *offered *incoming *past *ended",
    ),
    ("clock", "32"),
    ("minute", "12"),
    ("peer", "2 4 8 8 1"),
    ("numbered", "8 own"),
    ("kept", "2 *8"),
    ("own", "1 8 8 8 id chain 16 8"),
    ("chain", "32 ?3 32"),
    ("sender", "2 *theirs"),
    ("theirs", "8 chain ?13"),
    ("outgoing", "envelope ?8 payload 2 1 ?8 id id *seal"),
    ("envelope", "1 8 1 1 ?stamp 8 ?4"),
    ("stamp", "8 varint"),
    ("seal", "8 ?3"),
    ("outcome", "8 id 1"),
    ("delivered", "2 ids *16"),
    ("ids", "8 *16"),
    ("message", "2 id envelope payload"),
    ("terms", "8 8 4 2 2 payload 32"),
    ("offered", "terms 8 8 id id"),
    ("incoming", "terms 2 id 8 8 ?held"),
    ("held", "*1 2"),
    ("past", "2 8 1"),
    ("ended", "8 id 1"),
];

/// Each section's forms of record, from 1. The first two sections have no byte for the form.
const RECORDS: [&[&str]; 10] = [
    &["clock"],
    &["minute"],
    &["8", "8"],
    &["2 4 8", "2 4 8", "2 4 1"],
    &["1", "8"],
    &["own", "8 id", "8 8", "8", "3"],
    &["2 theirs", "2", "", "3"],
    &["outgoing", "8 seal", "8 2 ?outcome", "8 2", "2", "8", "4"],
    &["message", "", "2 ids"],
    &["offered", "incoming", "8 2 id 1", "8", "8 2", "past", "2", "4"],
];

fn number(input: &mut &[u8], len: usize) -> Option<usize> {
    Some(input.split_off(..len)?.iter().fold(0, |sum, byte| sum << 8 | usize::from(*byte)))
}

fn varint(input: &mut &[u8]) -> Option<usize> {
    let low = number(input, 1)?;
    if low < 0x80 { Some(low) } else { Some(low - 0x80 + (varint(input)? << 7)) }
}

/// Passes over these `fields`, and notes each type that it meets.
fn skip(input: &mut &[u8], fields: &'static str, met: &mut BTreeSet<&str>) -> Option<()> {
    for field in fields.split_whitespace() {
        let (count, name) = match field.split_at(1) {
            ("?", name) => (number(input, 1).filter(|flag| *flag <= 1)?, name),
            ("*", name) => (number(input, 4)?, name),
            _ => (1, field),
        };
        for _ in 0..count {
            let len = match (name, TYPES.iter().find(|(known, _)| *known == name)) {
                (_, Some((_, fields))) => {
                    skip(input, fields, met).map(|()| met.insert(name)).map(|_| 0)?
                }
                ("id", _) => number(input, 1)?,
                ("payload", _) => varint(input)?,
                ("varint", _) => varint(input).map(|_| 0)?,
                (len, _) => len.parse().unwrap(),
            };
            input.split_off(..len)?;
        }
    }
    Some(())
}

/// Where a snapshot's `clock` starts. The role before it is version 2's, which this does not read.
fn sections_start(snapshot: &[u8]) -> usize {
    // Its first field is a time, whose top bytes are those of any time in these days.
    let top = &crate::saved::NOW.as_millis().to_be_bytes()[..4];
    snapshot.windows(4).position(|bytes| bytes == top).unwrap()
}

pub fn check(case: &Case, outcome: Result<String, String>) {
    let Case { name, why, expected, .. } = case;
    match (expected, &outcome) {
        (Err(expected), Err(error)) if error.contains(expected) => {}
        _ => assert_eq!(outcome, *expected, "{name}: {why}"),
    }
}

#[test]
fn each_string_gives_its_facts_or_its_error() {
    for case in cases().iter().filter(|case| !case.name.ends_with("flash")) {
        check(case, resume(&case.bytes).map(facts).map_err(|error| format!("{error:?}")));
    }
}

#[test]
fn the_specification_accounts_for_every_byte_after_the_role() {
    let mut met = BTreeSet::new();
    let mut forms = BTreeSet::new();
    let rarer = cases().into_iter().find(|case| case.why.contains("rarer forms")).unwrap();
    for saved in [rarer.bytes, object("sender")] {
        let state = Decrypted::new(&saved);
        assert!(state.seal() == saved);
        let mut rest = &state.snapshot[sections_start(&state.snapshot)..];
        assert_eq!((skip(&mut rest, "sections", &mut met), rest), (Some(()), &[][..]));
        for mut rest in state.entries.iter().map(Vec::as_slice) {
            while let Some(section) = number(&mut rest, 1) {
                let form = if section <= 2 { 1 } else { number(&mut rest, 1).unwrap() };
                skip(&mut rest, RECORDS[section - 1][form - 1], &mut met).unwrap();
                forms.insert((section, form));
            }
        }
    }
    let unmet: Vec<_> = TYPES.iter().map(|it| it.0).filter(|name| !met.contains(name)).collect();
    assert_eq!((unmet, forms.len()), (vec!["ended"], RECORDS.concat().len()));
}

/// Only whoever has the storage key can do this, so it need not be refused.
#[test]
fn no_change_behind_the_encryption_makes_a_load_panic() {
    let good = Decrypted::new(&object("member"));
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
