//! Heads that claim too much are refused before they cost memory or pairings.

use std::io::{self, Read};

use nicbe::parcel::{Head, Parcel};
use nicbe::*;

use super::fixture::*;
use crate::heap::{alone, peak_heap};
use crate::support::*;

const SEVERAL: u8 = 4;

fn varint(value: usize) -> Vec<u8> {
    match value {
        0..0x80 => vec![value as u8],
        _ => [vec![value as u8 | 0x80], varint(value >> 7)].concat(),
    }
}

/// The fields of an honest head with one part, from which to build others.
struct Template {
    prefix: Vec<u8>,
    commitment: Vec<u8>,
    part: Vec<u8>,
}

impl Template {
    fn new(group: &Group, slots: &[u16]) -> Self {
        let bytes = seal(to(group, slots)).head().as_bytes().to_vec();
        let [prefix, commitment, part] = [&bytes[..2], &bytes[5..37], &bytes[37..]].map(Vec::from);
        let template = Self { prefix, commitment, part };
        assert_eq!(template.head(0, &template.part), bytes);
        template
    }

    fn head(&self, flags: u8, rest: &[u8]) -> Vec<u8> {
        let fields = [&[flags], &self.commitment[..], rest].concat();
        [&self.prefix[..], &varint(fields.len()), &fields].concat()
    }

    /// A head that claims `count` parts, and has `present` copies of this one, each with a leaf.
    fn repeated(&self, count: usize, present: usize) -> Vec<u8> {
        let parts = [&self.part[..], &[0; 32]].concat().repeat(present);
        self.head(SEVERAL, &[varint(count), varint(count), parts].concat())
    }
}

#[test]
fn a_head_has_at_most_4096_parts() {
    let plant = Plant::pair();
    let template = Template::new(&plant.group, &[1]);
    let count = |parts| Ok(Head::from_bytes(&template.repeated(parts, parts))?.groups().count());
    assert_eq!(count(Head::MAX_PARTS), Ok(4096));
    assert_eq!(count(Head::MAX_PARTS + 1), Err(damaged(Flaw::Field("count"))));

    let others = std::iter::repeat_n(only(&plant.group, &[1]), Head::MAX_PARTS);
    let draft = others.fold(to(&plant.group, &[1]), parcel::Draft::and_to);
    assert_eq!(draft.seal(TEXT, context(), &mut rng(1)), Err(Error::Limit(Limit::Parts)));
}

#[test]
fn a_head_past_4_mib_is_refused_from_its_first_six_bytes() {
    let prefix = Template::new(&Plant::pair().group, &[1]).prefix;
    let start = |len: usize| [prefix.clone(), varint(len - 6)].concat();
    let len_of = |len| Head::len_of(&start(len).try_into().unwrap());
    assert_eq!(len_of(Head::MAX_LEN), Ok(4 << 20));
    assert_eq!(len_of(Head::MAX_LEN + 1), Err(damaged(Flaw::TooLong)));

    let mut endless = io::Cursor::new(start(Head::MAX_LEN + 1)).chain(io::repeat(0)).take(1 << 30);
    let error = Head::read_from(&mut endless).unwrap_err();
    assert_eq!(error.downcast::<Error>().unwrap(), damaged(Flaw::TooLong));
    assert_eq!(endless.limit(), (1 << 30) - 6);
}

#[test]
fn a_claimed_length_or_count_takes_no_memory() {
    alone(|| {
        let template = Template::new(&Plant::pair().group, &[1]);
        // A part starts with its group's tag, its form and its lowest serial.
        let recipients = |len| template.head(0, &[&template.part[..6], &varint(len)].concat());
        let lies = [
            (
                [&template.prefix[..], &varint(Head::MAX_LEN - 6), &[0; 99]].concat(),
                Flaw::Truncated,
            ),
            (template.repeated(Head::MAX_PARTS, 1), Flaw::Truncated),
            (template.repeated(1 << 30, 1), Flaw::Field("count")),
            (recipients(256), Flaw::Truncated),
            (recipients(1 << 30), Flaw::Field("recipients")),
        ];
        for (bytes, flaw) in lies {
            let (error, peak) = peak_heap(|| Parcel::from_bytes(&bytes).unwrap_err());
            let (from_stream, stream_peak) = peak_heap(|| Head::read_from(&mut &bytes[..]));
            assert_eq!(from_stream.unwrap_err().downcast::<Error>().unwrap(), error);
            assert_eq!(error, damaged(flaw));
            assert!(peak.max(stream_peak) < 2048, "{flaw}: {peak} and {stream_peak} bytes");
        }
    });
}

/// Points are decoded just before the pairing, so an invalid one shows whether a part got that far.
#[test]
fn a_reader_tries_at_most_four_parts_and_only_those_that_name_it() {
    let plant = Plant::pair();
    let mut template = Template::new(&plant.group, &[1]);
    let c1 = template.part.len() - 128;
    template.part[c1..c1 + 48].fill(0xff);
    let refusal = |reader: &Member, parts| {
        let head = Head::from_bytes(&template.repeated(parts, parts)).unwrap();
        reader.unwrap_parcel(&head, context(), None).unwrap_err()
    };
    assert_eq!(refusal(&plant.pump, 4), damaged(Flaw::Point));
    assert_eq!(refusal(&plant.pump, 5), damaged(Flaw::Field("count")));
    assert_eq!(refusal(&plant.valve, Head::MAX_PARTS), Error::NotARecipient);
}

#[test]
fn a_recipient_past_the_capacity_is_damage_and_not_a_missing_key() {
    let plant = Plant::pair();
    let mut template = Template::new(&plant.group, &[1]);
    assert_eq!(std::mem::replace(&mut template.part[7], 0b101), 0b001);
    let head = Head::from_bytes(&template.head(0, &template.part)).unwrap();
    let refusal = plant.pump.unwrap_parcel(&head, context(), None).unwrap_err();
    assert_eq!(refusal, damaged(Flaw::Field("recipients")));
}

#[test]
fn a_plaintext_past_1_gib_needs_a_stream() {
    let plant = Plant::pair();
    let plaintext = vec![0; Parcel::MAX_PLAINTEXT_LEN + 1];
    let refusal = to(&plant.group, &[1]).seal(&plaintext, context(), &mut rng(1));
    assert_eq!(refusal, Err(Error::TooLong(Kind::Parcel)));
}
