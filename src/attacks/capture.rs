//! A device forgets as it goes, and is then captured with all that it saved. The controls set the
//! same thief on a device or a sender that breaks one rule of `docs/proof.md`.

use alloc::vec::Vec;

use super::thief::{self, Recorded};
use super::{Keys, Lab, diagonal, rng};
use crate::curve::traits::*;
use crate::curve::{self, Scalar};
use crate::encoding::{self, Hasher, Kind, Reader};
use crate::parcel::{Draft, Head, Repair, RepairRequest};
use crate::scheme::PackedRow;
use crate::scheme::period::{date_header, period_point};
use crate::*;

const START: u64 = 500_001;

fn context() -> Context<'static> {
    Context::new("commands")
}

fn period(hours: u64) -> Period {
    Period::new(hours).unwrap()
}

/// The device is the pump. The valve repairs for it, and one slot is vacant.
struct Scene {
    lab: Lab,
    keys: [Keys; 2],
    pump: Member,
    valve: Member,
    traffic: Vec<Recorded>,
    /// The pump's generator is a seeded one, which the thief runs again from the start.
    draws: Vec<Hasher>,
}

impl Scene {
    fn new() -> Self {
        let mut lab = Lab::new(3);
        let keys = ["pump", "valve"].map(|name| lab.register(name));
        let [pump, valve] = keys.each_ref().map(|own| lab.member(own, &keys.each_ref()));
        Self { lab, keys, pump, valve, traffic: Vec::new(), draws: Vec::new() }
    }

    fn forget_before(&mut self, hours: u64) {
        self.draws.push(Hasher::random("forget", &mut rng(hours)));
        self.pump.forget_before(period(hours), &mut rng(hours)).unwrap();
    }

    fn next_key(&mut self) -> Keys {
        let slot = self.pump.slot();
        let user = self.pump.certificate().user().clone();
        self.lab.authority.key_regis_at(slot, user, &mut self.lab.rng).unwrap()
    }

    fn rotate(&mut self, keys: Keys) {
        self.pump.rotate(&keys.1).unwrap();
        self.valve.key_update(KeyUpdate::Replace(&keys.0)).unwrap();
        self.keys[0] = keys;
    }

    /// Sends the pump a parcel, or in every third hour a repair, and it opens that.
    /// The sender's generator is stuck, so only what goes into ρ keeps two headers apart.
    fn send(&mut self, hours: u64) {
        let group = self.valve.group().clone();
        let draft = Draft::to(group.everyone().unwrap()).dated(period(hours));
        let parcel = draft.seal(b"on", context(), &mut rng(0)).unwrap();
        if hours % 3 == 1 {
            let opener = self.valve.unwrap_parcel(parcel.head(), context(), None).unwrap();
            let repair = self.valve.repair_parcel(&opener, &self.request(parcel.head()));
            self.record(parcel.head(), Some(&repair.unwrap()));
        } else {
            self.record(parcel.head(), None);
        }
    }

    fn request(&self, head: &Head) -> RepairRequest {
        let group = self.pump.group().tag();
        let slot = self.pump.slot();
        RepairRequest { group, parcel: head.commitment.tag(), slot, needs_signer: false }
    }

    fn record(&mut self, head: &Head, repair: Option<&Repair>) {
        let part = head.parts_for(self.pump.group().tag(), self.pump.slot()).unwrap().remove(0).1;
        let readers = &self.keys.each_ref()[..if repair.is_some() { 1 } else { 2 }];
        self.traffic.push(Recorded {
            period: head.period.unwrap(),
            wrap: repair.map_or(part.wrap, |repair| repair.wrap.clone()),
            commitment: head.commitment,
            recipients: readers.iter().map(|keys| keys.0.certificate().clone()).collect(),
            public_part: self.lab.dk_hat(readers, self.pump.slot()),
            content_key: *self.pump.unwrap_parcel(head, context(), repair).unwrap().source.key.0,
        });
    }

    /// Three periods' traffic, of which the pump will forget the first two.
    fn short() -> Self {
        let mut scene = Self::new();
        SHORT.into_iter().for_each(|hours| scene.send(hours));
        scene
    }

    fn thief_reads(&self, saved: &[u8]) -> Vec<u64> {
        thief::read(self.pump.group(), saved, &self.draws, &self.traffic)
    }

    /// The pump's key as it would be saved, from the last of [`SHORT`] on, with this r for each
    /// node.
    fn key_saved_with(&self, r: impl Fn(u64) -> Scalar) -> Vec<u8> {
        self.key_saved_from(KEPT, r)
    }

    fn key_saved_from(&self, earliest: u64, r: impl Fn(u64) -> Scalar) -> Vec<u8> {
        let generators = self.lab.params.generators();
        let key = &self.keys[0].1;
        let mut saved = encoding::bare(&(key.certificate().body(), (true, period(earliest))));
        for (first, height) in thief::cover(earliest) {
            let a0 = period_point(generators, first) * r(first) + diagonal(key);
            saved.extend(encoding::bare(&(a0.to_affine(), (curve::g() * r(first)).to_affine())));
            for f in &generators.f()[Period::BITS + 1 - height..] {
                saved.extend(encoding::bare(&(f * r(first)).to_affine()));
            }
        }
        saved
    }
}

/// All three are parcels.
const SHORT: [u64; 3] = [START, START + 3, KEPT];
const KEPT: u64 = START + 6;

#[test]
fn a_thief_reads_none_of_60_forgotten_periods_and_every_later_one() {
    let mut scene = Scene::new();
    let capture = START + 60;
    let later = [capture, capture + 1, capture + 2, capture + 9000, Period::MAX.get()];
    // These two go to the key that the pump rotates from.
    later[3..].iter().for_each(|hours| scene.send(*hours));
    for hours in START..capture {
        if hours == START + 30 {
            let next = scene.next_key();
            scene.rotate(next);
        }
        scene.send(hours);
        scene.forget_before(hours + 1);
    }
    let saved = scene.pump.to_secret_bytes();
    later[..3].iter().for_each(|hours| scene.send(*hours));

    let mut read = scene.thief_reads(&saved);
    read.sort_unstable();
    assert_eq!((scene.traffic.len(), &read[..]), (65, &later[..]));
}

#[test]
fn one_r_for_all_nodes_gives_up_forgotten_periods() {
    let scene = Scene::short();
    let r = |seed| *Hasher::random("test", &mut rng(seed)).scalar();
    assert_eq!(scene.thief_reads(&scene.key_saved_with(r)), [KEPT]);
    assert_eq!(scene.thief_reads(&scene.key_saved_with(|_| r(1))), SHORT);
}

#[test]
fn copies_of_a_key_that_forget_apart_give_up_nothing_unless_a_first_child_keeps_its_r() {
    /// It starts a node of 32 periods.
    const NODE: u64 = START - 1;
    let mut scene = Scene::new();
    [NODE, NODE + 3].into_iter().for_each(|hours| scene.send(hours));
    scene.forget_before(NODE);
    let copy_from = |earliest| {
        let mut copy = Member::from_secret_bytes(&scene.pump.to_secret_bytes()).unwrap();
        copy.forget_before(period(earliest), &mut rng(earliest)).unwrap();
        copy.to_secret_bytes().to_vec()
    };
    let starts = [1, 2, 16, 17, 24].map(|hours| NODE + hours);
    assert_eq!(scene.thief_reads(&starts.map(copy_from).concat()), [NODE + 3]);

    let with_r_for_first = |earliest| {
        let seed = |first| if first == earliest { 0 } else { first + (earliest << 20) };
        scene.key_saved_from(earliest, |first| {
            *Hasher::random("test", &mut rng(seed(first))).scalar()
        })
    };
    let both = [NODE + 1, NODE + 2].map(with_r_for_first).concat();
    assert_eq!(scene.thief_reads(&both), [NODE, NODE + 3]);
}

#[test]
fn an_r_that_can_be_worked_out_again_gives_up_forgotten_periods() {
    let mut scene = Scene::short();
    let from_stored_secrets = Hasher::new("forget").field(&scene.keys[0].1.secrets.signing);
    scene.draws.push(from_stored_secrets);
    scene.forget_before(KEPT);
    assert_eq!(scene.thief_reads(&scene.pump.to_secret_bytes()), [KEPT]);
    for draw in &scene.draws {
        let saved = scene.key_saved_with(|first| *draw.clone().field(&first).scalar());
        assert_eq!(scene.thief_reads(&saved), SHORT);
    }
}

#[test]
fn period_keys_depend_on_fresh_randomness() {
    let saved = [1, 1, 2].map(|seed| {
        let mut pump = Scene::new().pump;
        pump.forget_before(Period::MAX, &mut rng(seed)).unwrap();
        pump.to_secret_bytes()
    });
    assert!(saved[0] == saved[1] && saved[1] != saved[2]);
}

#[test]
fn one_rho_under_two_periods_gives_up_the_earlier() {
    let mut scene = Scene::short();
    scene.forget_before(KEPT);
    let saved = scene.pump.to_secret_bytes();
    assert_eq!(scene.thief_reads(&saved), [KEPT]);

    let group = scene.pump.group();
    let rho = Hasher::new("test").scalar();
    let generators = group.params().generators();
    let (header, k) = paper::encrypt::encapsulate(generators, group.roster().omega, &rho).unwrap();
    let request =
        RepairRequest { group: group.tag(), parcel: [0; 4], slot: Slot::MIN, needs_signer: false };
    for message in &mut scene.traffic[1..] {
        let points = (PackedRow::new(&header.0), date_header(generators, message.period, &rho));
        // A wrap with chosen fields comes only from decoding, here as a repair with no outliers.
        let wrap = |padded_key: [u8; 32]| {
            let bytes = encoding::bare(&((request, true), (&points, (padded_key, 0u8))));
            Reader::new(Kind::Repair, &bytes).get::<Repair>().unwrap().wrap
        };
        let keys: Vec<_> = group.members().collect();
        let padded_key = wrap(message.content_key).unwrap_key(message.target(group, &keys), &k);
        message.wrap = wrap(*padded_key.0);
    }
    assert_eq!(scene.thief_reads(&saved), SHORT[1..]);
}

#[test]
fn a_key_kept_for_undated_headers_gives_up_forgotten_periods() {
    let mut scene = Scene::short();
    scene.forget_before(KEPT);
    let d =
        scene.lab.dk_hat(&scene.keys.each_ref(), scene.pump.slot()) + diagonal(&scene.keys[0].1);
    let saved = [&scene.pump.to_secret_bytes()[..], &encoding::bare(&d.to_affine())].concat();
    assert_eq!(scene.thief_reads(&saved), SHORT);
}

#[test]
fn a_copy_of_the_key_gives_up_forgotten_periods_until_it_forgets_too() {
    let mut scene = Scene::short();
    scene.forget_before(KEPT);
    let both = |scene: &Scene| {
        [scene.pump.to_secret_bytes().to_vec(), scene.keys[0].1.to_secret_bytes().to_vec()].concat()
    };
    assert_eq!(scene.thief_reads(&both(&scene)), SHORT);
    scene.keys[0].1.forget_before(&scene.lab.params, period(KEPT), &mut rng(1)).unwrap();
    assert_eq!(scene.thief_reads(&both(&scene)), [KEPT]);
}

#[test]
fn a_former_key_gives_up_forgotten_periods_until_it_forgets_too() {
    let mut scene = Scene::short();
    let mut next = scene.next_key();
    next.1.forget_before(&scene.lab.params, period(KEPT), &mut rng(1)).unwrap();
    scene.rotate(next);
    assert_eq!(scene.thief_reads(&scene.pump.to_secret_bytes()), SHORT);
    scene.forget_before(KEPT);
    assert_eq!(scene.thief_reads(&scene.pump.to_secret_bytes()), [KEPT]);
}
