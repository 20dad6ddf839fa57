//! Makes the vectors in `tests/vectors/v3/strict` from the specification, and reads them.

use ark_ff::{BigInteger, PrimeField};

use super::*;
use crate::TEXT;
use crate::parcels::head::PARCEL;
use crate::parcels::opening::Opened;
use crate::parcels::repair;
use crate::parcels::sealing::Draft;
use crate::parcels::wrap::Wrapping;
use crate::primitives::{Result, Scalar};
use crate::sealed::OPENING;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../vectors/v3/strict");

/// What is added to ρ in C1, C2 and C3.
const FORGERIES: [(&str, [u8; 3]); 4] = [
    ("the whole header has another ρ", [1, 1, 1]),
    ("C1 has another ρ", [1, 0, 0]),
    ("C2 has another ρ", [0, 1, 0]),
    ("C3 has another ρ", [0, 0, 1]),
];

#[derive(Default)]
struct Vectors {
    objects: Table,
    values: Table,
    refusals: Vec<Table>,
}

fn open(reader: &str, is_strict: bool, parcel: &[u8], repair: Option<&[u8]>) -> Result<Opened> {
    let device = Device { is_strict, ..DEVICES[reader].clone() };
    device.open(parcel[1], parcel, CONTEXT, repair).map(|(opened, _)| opened)
}

impl Vectors {
    fn value(&mut self, name: &str, fact: &str, value: impl ToString) {
        self.values.insert(format!("{name}.{fact}"), value.to_string());
    }

    /// Adds `repair`, or else `parcel`, whose wrap is for `slots`, and each forgery of that wrap.
    fn add(
        &mut self,
        name: &str,
        readers: &str,
        slots: &[u16],
        parcel: &[u8],
        repair: Option<&[u8]>,
    ) {
        let read = |reader, is_strict, bytes: &[u8]| match repair {
            Some(_) => open(reader, is_strict, parcel, Some(bytes)),
            None => open(reader, is_strict, bytes, None),
        };
        let bytes = repair.unwrap_or(parcel);
        let first = readers.split(' ').next().unwrap();
        readers.split(' ').for_each(|reader| _ = read(reader, true, bytes).expect(name));
        let Opened { head, serials, signer, bound, .. } = read(first, true, bytes).unwrap();
        let device = &DEVICES[first];
        let view = &DEVICES["member"].view;
        let key = bound.content_key;
        let keys = &Vec::from_iter(slots.iter().map(|&slot| view.cert(slot).unwrap()));
        let wrapping = Wrapping { view, keys, period: head.period, commitment: head.commitment };
        let rho = wrapping.rho(key);
        let honest = wrapping.make(key).unwrap();

        self.objects.insert(name.into(), hex::encode(bytes));
        let recipients = serials.iter().map(|(slot, serial)| format!("{slot}:{serial}"));
        let signer = signer.map_or(b"nobody".into(), |signer| signer.user);
        self.value(name, "readers", readers);
        self.value(name, "recipients", Vec::from_iter(recipients).join(" "));
        self.value(name, "signer", String::from_utf8(signer).unwrap());
        self.value(name, "content_key", hex::encode(key));
        self.value(name, "rho", hex::encode(rho.into_bigint().to_bytes_be()));

        let start = bytes.windows(honest.len()).position(|window| window == honest).unwrap();
        for (why, shifts) in &FORGERIES[..if head.period.is_some() { 4 } else { 3 }] {
            let points = wrapping.points(shifts.map(|shift| rho + Scalar::from(shift)));
            // Opening a wrap that ends in the bare key gives that key under the reader's pad.
            let bare = [&points[..], &key].concat();
            let padded = wrapping.open(device, device.own.last().unwrap(), &bare).unwrap();
            let mut forged = bytes.to_vec();
            forged[start..][..honest.len()]
                .copy_from_slice(&[&points[..], &padded.content_key].concat());

            read(first, false, &forged).expect(why);
            for reader in readers.split(' ') {
                assert_eq!(read(reader, true, &forged).err(), Some("commitment"), "{name}: {why}");
            }
            let hex = hex::encode(forged);
            let case =
                [("in_place_of", name), ("why", why), ("error", "Commitment"), ("hex", &hex)];
            self.refusals.push(case.map(|(field, text)| (field.into(), text.into())).into());
        }
    }
}

fn make() -> [(&'static str, String); 3] {
    let mut vectors = Vectors::default();
    let cloud = cloud_key();
    let pair = &[1, 2][..];
    let helper = &DEVICES["member"];
    let both = "member member_forgetful";
    let audiences = vec![(&helper.view, pair)];
    let plain = Draft { audiences, key: None, attaches_signer: false, period: None };
    let audiences = plain.audiences.clone();
    let dated = Draft { audiences, key: Some(&cloud), period: Some(1_048_521), ..plain };

    for (suffix, draft, readers, seed) in [("", &plain, "member", 1), ("_dated", &dated, both, 2)] {
        let name = format!("strict_parcel{suffix}");
        let parcel = draft.seal(PARCEL, CONTEXT, TEXT, seed).0;
        vectors.add(&name, readers, pair, &parcel, None);

        let opened = open("member", true, &parcel, None).unwrap();
        let request =
            repair::request(&opened.head, &DEVICES["member_waiting"], draft.key.is_some());
        let repair = repair::answer(helper, &opened, &request).unwrap();
        let repair_name = format!("strict_repair{suffix}");
        vectors.add(&repair_name, "member_waiting", &[1], &parcel, Some(&repair));
        vectors.value(&repair_name, "parcel", name);
    }

    let (opening, bound) = dated.seal(OPENING, CONTEXT, &[0], 3);
    vectors.add("strict_opening", both, pair, &opening, None);
    let channel = bound.channel(CONTEXT, &[0]).unwrap();
    vectors.value("strict_opening", "channel_id", hex::encode(channel.id));

    let audiences = vec![(&DEVICES["open_member"].view, &[1][..]), (&helper.view, pair)];
    let several = Draft { audiences, ..plain }.seal(PARCEL, CONTEXT, TEXT, 4).0;
    vectors.add("strict_parcel_several", "member", pair, &several, None);

    [
        ("objects.json", serde_json::to_string_pretty(&vectors.objects)),
        ("values.json", serde_json::to_string_pretty(&vectors.values)),
        ("refusals.json", serde_json::to_string_pretty(&vectors.refusals)),
    ]
    .map(|(file, json)| (file, json.unwrap() + "\n"))
}

#[test]
fn the_vectors_are_those_that_the_specification_gives() {
    for (file, json) in make() {
        let stored = std::fs::read_to_string(format!("{FOLDER}/{file}")).unwrap();
        assert!(stored.replace('\r', "") == json, "{file} should be:\n{json}");
    }
}

#[test]
fn a_strict_reader_refuses_a_parcel_and_a_repair_of_version_2() {
    let parcel = object("parcel_two_bits");
    let repair = object("repair");
    for (reader, repair) in [("member", None), ("member_waiting", Some(&repair[..]))] {
        open(reader, false, &parcel, repair).unwrap();
        assert_eq!(open(reader, true, &parcel, repair).err(), Some("commitment"));
    }
}
