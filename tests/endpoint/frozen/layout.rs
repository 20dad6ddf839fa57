//! A second reader of snapshots and records, from `docs/spec/saved-state.md`.

use std::collections::BTreeSet;

use crate::saved::{Decrypted, NOW};

/// The types of `docs/spec/saved-state.md`. A number is that many bytes, `?` is opt, `*` is list
/// and `+` is few. A `set` and an `id` are both a length and its bytes. `2:` is a field that is
/// there if the last `flags` has that bit.
const TYPES: &[(&str, &str)] = &[
    (
        "sections",
        "clock *minute 16 *peer membership *numbered *kept *sender outbox *delivered +message transfers",
    ),
    ("clock", "48 1 ?leap 8"),
    ("leap", "32"),
    ("postponement", "16"),
    ("membership", "1 8 8"),
    ("outbox", "*outgoing *outcome *series"),
    ("series", "16"),
    ("minute", "12"),
    ("peer", "2 4 8 8 1"),
    ("numbered", "8 own"),
    ("kept", "2 *8"),
    ("own", "1 8 8 8 id chain 16 8"),
    ("chain", "32 ?3 32"),
    ("sender", "2 *theirs"),
    ("theirs", "8 chain 13 8"),
    ("outgoing", "metadata ?8 payload 2 flags ?8 id id *sent 2:*4"),
    ("metadata", "8 1 1 ?stamp 8 ?4 ?8"),
    ("stamp", "8 varint"),
    ("sent", "8 ?3"),
    ("outcome", "8 id 1"),
    ("delivered", "2 ids *16 *series flags 1:8 2:8 4:*16"),
    ("ids", "8 *16"),
    ("message", "2 id metadata payload"),
    ("transfers", "+offered *ended +incoming *past +ended ?progress *8"),
    ("manifest", "8 4 2 2 payload"),
    ("keying", "4 ?3 32"),
    ("terms", "32 keying"),
    ("offered", "8 manifest ?terms 8 8 id id"),
    ("incoming", "8 manifest ?32 ?keying 2 id 8 8 1 1"),
    ("progress", "?32 parts"),
    ("held", "*1 2"),
    ("past", "2 8 1"),
    ("ended", "8 id 1"),
];

/// Those that differ in format 3.
const TYPES_OF_FORMAT_3: &[(&str, &str)] = &[
    ("clock", "32"),
    ("membership", "1 8"),
    ("theirs", "8 chain ?13"),
    ("outbox", "*outgoing *outcome"),
    ("metadata", "1 8 1 1 ?stamp 8 ?4"),
    ("delivered", "2 ids *16"),
    ("transfers", "*offered *incoming *past *ended"),
    ("offered", "8 manifest 32 8 8 id id"),
    ("incoming", "8 manifest 32 2 id 8 8 ?held"),
];

/// A form that only format 3 has.
const REFUSED: &str = "refused";

/// Each section's forms of record, from 1. The first two sections have no byte for the form.
const RECORDS: [&[&str]; 13] = [
    &["clock"],
    &["minute"],
    &["8", "8"],
    &["2 4 8", REFUSED, "2 4 1"],
    &["1", "8", "8"],
    &["own", REFUSED, "8 8", "8", "3"],
    &["2 theirs", "2", "", "3", "postponement"],
    &["outgoing", "8 sent", "8 2 ?outcome", "8 2", "2", "8", "4", "series", "postponement"],
    &["message", "", "2 ids", "message 8"],
    &["offered", "2 ended", "4", "postponement"],
    &["incoming", "8 1", "past", "2", "4", "postponement"],
    &["?32 8", "2", "1 payload", "2", ""],
    &["8", ""],
];

fn number(input: &mut &[u8], len: usize) -> Option<usize> {
    Some(input.split_off(..len)?.iter().fold(0, |sum, byte| sum << 8 | usize::from(*byte)))
}

fn varint(input: &mut &[u8]) -> Option<usize> {
    let low = number(input, 1)?;
    if low < 0x80 { Some(low) } else { Some(low - 0x80 + (varint(input)? << 7)) }
}

/// Reads a `progress` from its `sizes` to its `count`, and gives the length of its parts.
fn parts_len(input: &mut &[u8]) -> Option<usize> {
    let blocks = number(input, 4)?.div_ceil(number(input, 2)?);
    let shard_len = number(input, 2)?;
    input.split_off(..blocks.div_ceil(8) + 2)?;
    Some(number(input, 1)? * (1 + shard_len))
}

/// One format, and what has been met of it.
pub struct Layout {
    format: u8,
    types: Vec<(&'static str, &'static str)>,
    records: Vec<Vec<&'static str>>,
    met_types: BTreeSet<&'static str>,
    met_forms: BTreeSet<(usize, usize)>,
}

impl Layout {
    pub fn of(format: u8) -> Self {
        let mut types = TYPES.to_vec();
        let mut records = Vec::from(RECORDS.map(<[_]>::to_vec));
        if format == 3 {
            let later = ["leap", "series", "postponement", "keying", "terms", "progress"];
            types.retain(|(name, _)| !later.contains(name));
            for (name, fields) in &mut types {
                *fields =
                    TYPES_OF_FORMAT_3.iter().find(|it| it.0 == *name).map_or(*fields, |it| it.1);
            }
            records[3][1] = "2 4 8";
            records[5][1] = "8 id";
            records.truncate(9);
            records.push(vec!["offered", "incoming", "8 2 id 1", "8", "8 2", "past", "2", "4"]);
            for (section, forms) in [(5, 2), (7, 4), (8, 7), (9, 3)] {
                records[section - 1].truncate(forms);
            }
        } else {
            types.retain(|(name, _)| *name != "held");
        }
        Self { format, types, records, met_types: BTreeSet::new(), met_forms: BTreeSet::new() }
    }

    /// It fails unless every byte after the role is accounted for.
    pub fn read(&mut self, state: &Decrypted) {
        assert_eq!(state.snapshot[0], self.format);
        let mut rest = &state.snapshot[sections_start(&state.snapshot)..];
        assert_eq!((self.skip(&mut rest, "sections"), rest), (Some(()), &[][..]));
        for mut rest in state.entries.iter().map(Vec::as_slice) {
            while let Some(section) = number(&mut rest, 1) {
                let form = if section <= 2 { 1 } else { number(&mut rest, 1).unwrap() };
                self.skip(&mut rest, self.records[section - 1][form - 1]).unwrap();
                self.met_forms.insert((section, form));
            }
        }
    }

    /// The types and the forms of record that no state has had.
    pub fn unmet(&self) -> Vec<String> {
        let types = self.types.iter().filter(|(name, _)| !self.met_types.contains(name));
        let mut unmet = Vec::from_iter(types.map(|(name, _)| name.to_string()));
        for (section, forms) in (1..).zip(&self.records) {
            for (form, fields) in (1..).zip(forms) {
                if *fields != REFUSED && !self.met_forms.contains(&(section, form)) {
                    unmet.push(format!("{section:02x} {form:02x}"));
                }
            }
        }
        unmet
    }

    /// Passes over these `fields`, and notes each type that it meets.
    fn skip(&mut self, input: &mut &[u8], fields: &'static str) -> Option<()> {
        let mut flags = 0;
        for field in fields.split_whitespace() {
            let field = match field.split_once(':') {
                Some((bit, _)) if flags & bit.parse::<usize>().ok()? == 0 => continue,
                Some((_, field)) => field,
                None => field,
            };
            let (count, name) = match field.split_at(1) {
                ("?", name) => (number(input, 1).filter(|flag| *flag <= 1)?, name),
                ("*", name) => (number(input, 4)?, name),
                ("+", name) => (varint(input)?, name),
                _ => (1, field),
            };
            for _ in 0..count {
                let len = match (name, self.types.iter().find(|(known, _)| *known == name)) {
                    (_, Some(&(_, fields))) => {
                        self.met_types.insert(name);
                        self.skip(input, fields).map(|()| 0)?
                    }
                    ("flags", _) => number(input, 1).map(|byte| flags = byte).map(|()| 0)?,
                    ("parts", _) => parts_len(input)?,
                    ("id", _) => number(input, 1)?,
                    ("payload", _) => varint(input)?,
                    ("varint", _) => varint(input).map(|_| 0)?,
                    (len, _) => len.parse().ok()?,
                };
                input.split_off(..len)?;
            }
        }
        Some(())
    }
}

/// Where a snapshot's `clock` starts. The role before it has vectors of its own.
pub fn sections_start(snapshot: &[u8]) -> usize {
    // Its first field is a time, whose top bytes are those of any time in these days.
    let top = &NOW.as_millis().to_be_bytes()[..4];
    snapshot.windows(4).position(|bytes| bytes == top).unwrap()
}
