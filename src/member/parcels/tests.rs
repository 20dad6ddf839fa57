//! Long pasts, kits' departed keys, and parcels that give serials only modulo 3.

use alloc::format;
use alloc::vec::Vec;

use crate::attacks::{Lab, rng, seal_inexact, slot};
use crate::crypto::SigningKey;
use crate::curve::traits::*;
use crate::curve::{self, FixedBase, G1, G2Affine};
use crate::encoding::{self, Checks, Hasher};
use crate::keys::{Claim, GroupCertificate, Identity, UncheckedCertificate};
use crate::member::DepartedKey;
use crate::parcel::head::{EncodedPart, HeadFields};
use crate::parcel::{Addressees, Contents, Draft, Naming, Parcel};
use crate::scheme::{Exponents, Proof, Share};
use crate::*;

const TEXT: &[u8] = b"open 30%";

fn context() -> Context<'static> {
    Context::new("commands")
}

#[track_caller]
fn open(reader: &Member, parcel: &Parcel) -> Result<Contents> {
    let contents =
        reader.unwrap_parcel_from_any_signer(parcel.head(), context(), None)?.open_all(parcel)?;
    assert_eq!(contents.plaintext(), TEXT);
    Ok(contents)
}

fn copy(member: &Member) -> Member {
    Member::from_secret_bytes(&member.to_secret_bytes()).unwrap()
}

/// A key with its share for slot 1.
#[derive(Clone)]
struct Key {
    certificate: Certificate,
    share: G2Affine,
}

impl Key {
    fn seat_in(&self, member: &mut Member) {
        let holder = Identity::Member(self.certificate.clone());
        member.set_holder(holder.party(), Some(holder), Some(self.share)).unwrap();
    }
}

/// A full group, as the member in slot 1 follows it. The other slots change hands in turn.
struct Turnover {
    lab: Lab,
    g: FixedBase<G1>,
    reader: Member,
    /// The keys of the other slots, in the order of their Joins.
    keys: Vec<Key>,
}

impl Turnover {
    fn new(capacity: u16) -> Self {
        let mut lab = Lab::new(capacity);
        let own = lab.register("pump");
        let reader = lab.member(&own, &[]);
        let g = FixedBase::new(&curve::g().to_curve(), 1000);
        let mut turnover = Self { lab, g, reader, keys: Vec::new() };
        turnover.replace(turnover.others());
        turnover
    }

    fn others(&self) -> usize {
        self.lab.params.capacity().len() - 1
    }

    /// Seats `count` more keys. Each has a name of the greatest length, and only the one share,
    /// since making them all would take most of a test's time.
    fn replace(&mut self, count: usize) {
        let params = &self.lab.params;
        let issuer = self.lab.authority.issuer();
        for number in self.keys.len()..self.keys.len() + count {
            let place = slot(2 + (number % self.others()) as u16);
            let serial = Serial::new(1 + (number / self.others()) as u32).unwrap();
            let user = UserId::new(format!("{number:064}")).unwrap();
            let seed = Hasher::new("test").field(&user);
            let signer = SigningKey::derive(seed.clone()).verifying_key();
            let exponents = Exponents::derive(seed);
            let row = exponents.row(&self.g);
            let statement = Claim::statement(params.id(), place, &user, &signer);
            let proof = Proof::new(statement, &row, &exponents, &self.g);
            let claim = Claim { slot: place, user, signer, row, proof };
            let body = UncheckedCertificate::sign(&issuer, &Lab::authority_key(), serial, claim);
            let generators = params.generators();
            let share = generators.h(slot(1)) * *exponents.a + generators.u() * *exponents.b;
            let certificate = body.accept(&issuer, Checks::AlreadyMade).unwrap();
            let key = Key { certificate, share: share.to_affine() };
            key.seat_in(&mut self.reader);
            self.keys.push(key);
        }
    }

    fn seal(&self, naming: Naming) -> Parcel {
        seal_to(self.reader.group(), naming)
    }

    /// What a kit would give for the keys that have been replaced.
    fn departed(&self) -> Vec<(GroupCertificate, Share)> {
        let scope = self.reader.group().scope();
        let departed = &self.keys[..self.keys.len() - self.others()];
        departed.iter().map(|key| (scope.pack(&key.certificate), Share::new(&key.share))).collect()
    }

    /// The lengths of the reader's plain and encrypted states.
    fn state_lens(&self) -> [usize; 2] {
        let key = StorageKey::from_secret_bytes(&[7; 32]);
        let encrypted = self.reader.to_encrypted_bytes(&key, &mut rng(1)).unwrap();
        [self.reader.to_secret_bytes().len(), encrypted.len()]
    }
}

fn seal_to(group: &Group, naming: Naming) -> Parcel {
    let draft = Draft::to(group.everyone().unwrap());
    match naming {
        Naming::Exact => draft.seal(TEXT, context(), &mut rng(1)).unwrap(),
        Naming::Inexact => seal_inexact(&draft, TEXT, context()),
    }
}

fn keep(member: &mut Member, keys: &[(GroupCertificate, Share)]) -> Result<()> {
    let keys: Vec<_> =
        keys.iter().map(|(key, share)| DepartedKey::Member(key, Some(share))).collect();
    member.keep_departed(&keys)
}

fn check_long_past(capacity: u16, departures: usize) {
    let mut turnover = Turnover::new(capacity);
    let mut parcels = Vec::new();
    let mut state_lens = Vec::new();
    for _ in 0..4 {
        parcels.extend([Naming::Exact, Naming::Inexact].map(|naming| turnover.seal(naming)));
        turnover.replace(departures / 4);
        state_lens.push(turnover.state_lens());
    }
    // The window is full by the first measurement. Each kit lists a departure again, in 6 bytes.
    let departed = turnover.departed();
    keep(&mut turnover.reader, &departed).unwrap();
    for (before, after) in state_lens[0].into_iter().zip(turnover.state_lens()) {
        let growth = after - before - 6 * (departures / 4);
        assert!(growth <= 600 * (departures - departures / 4), "{before} to {after} bytes");
    }
    for reader in [&turnover.reader, &copy(&turnover.reader)] {
        for parcel in &parcels {
            let contents = open(reader, parcel).unwrap();
            assert_eq!(contents.manifest().recipients().len(), usize::from(capacity));
        }
    }
}

#[test]
fn twelve_recipients_open_after_160_departures_of_600_bytes_each() {
    check_long_past(12, 160);
}

#[test]
#[ignore = "it makes and seats 5,100 keys"]
fn a_hundred_recipients_open_after_5000_departures_of_600_bytes_each() {
    check_long_past(100, 5000);
}

/// Eleven slots have 13 holders each. Also gives the reader as it began, and each round's parcel.
fn thirteen_rounds() -> (Turnover, Member, Vec<Parcel>) {
    let mut turnover = Turnover::new(12);
    let at_first = copy(&turnover.reader);
    let mut parcels = Vec::from([turnover.seal(Naming::Inexact)]);
    for _ in 2..=13 {
        turnover.replace(11);
        parcels.push(turnover.seal(Naming::Inexact));
    }
    (turnover, at_first, parcels)
}

#[test]
fn inexact_parcels_open_under_every_roster_that_the_reader_passed_through() {
    let (mut turnover, mut wide, parcels) = thirteen_rounds();
    wide.set_window(Window::MAX);
    turnover.keys[11..].iter().for_each(|key| key.seat_in(&mut wide));
    // A kit's order does not displace the reader's own.
    let mut by_slot = turnover.departed();
    by_slot.sort_by_key(|(key, _)| key.body.claim.slot);
    keep(&mut turnover.reader, &by_slot).unwrap();
    for parcel in &parcels {
        open(&turnover.reader, parcel).unwrap();
        open(&wide, parcel).unwrap();
    }
}

#[test]
fn inexact_parcels_from_an_absence_open_with_a_kit_and_after_later_changes() {
    let (mut turnover, mut absent, parcels) = thirteen_rounds();
    turnover.keys[12 * 11..].iter().for_each(|key| key.seat_in(&mut absent));
    for parcel in &parcels[1..12] {
        assert_eq!(open(&absent, parcel).unwrap_err().remedy(), Remedy::FixCall);
    }
    let departed = turnover.departed();
    keep(&mut absent, &departed).unwrap();
    // An older kit undoes nothing.
    keep(&mut absent, &departed[..20]).unwrap();
    turnover.replace(15);
    turnover.keys[13 * 11..].iter().for_each(|key| key.seat_in(&mut absent));
    let absent = copy(&absent);
    for parcel in &parcels {
        open(&absent, parcel).unwrap();
    }
}

/// The reader never had this roster, and among all its keys the right guess would come too late.
#[test]
fn what_the_window_alone_opens_still_opens_beside_an_archive() {
    let (turnover, ..) = thirteen_rounds();
    let behind = &turnover.keys[9 * 11 + 9].certificate;
    let view = turnover.reader.group().with(behind.slot(), Some(behind.clone())).unwrap();
    open(&turnover.reader, &seal_to(&view, Naming::Inexact)).unwrap();
}

#[test]
fn a_kit_gives_the_share_that_a_key_left_without() {
    let mut turnover = Turnover::new(2);
    let mut reader = copy(&turnover.reader);
    turnover.replace(1);
    let parcel = turnover.seal(Naming::Exact);
    turnover.replace(1);
    let holder = Identity::Member(turnover.keys[1].certificate.clone());
    reader.set_holder(holder.party(), Some(holder), None).unwrap();
    turnover.keys[2].seat_in(&mut reader);
    assert!(matches!(open(&reader, &parcel), Err(Error::MissingKeys { has_departed: true, .. })));
    keep(&mut reader, &turnover.departed()).unwrap();
    open(&reader, &parcel).unwrap();
}

#[test]
fn departed_keys_are_checked_and_a_refusal_keeps_none() {
    let mut turnover = Turnover::new(3);
    let mut reader = copy(&turnover.reader);
    turnover.replace(6);
    let before = reader.to_secret_bytes();
    let good = turnover.departed();

    let mut swapped = good.clone();
    swapped[5].1 = good[4].1.clone();
    assert_eq!(
        keep(&mut reader, &swapped),
        Err(Error::BadShare { slot: slot(3), column: slot(1) })
    );
    let mut renumbered = good.clone();
    renumbered[5].0.body.serial = Serial::MAX;
    assert_eq!(keep(&mut reader, &renumbered), Err(Error::BadSignature(Kind::Certificate)));
    assert!(reader.to_secret_bytes() == before);

    let group = reader.group().clone();
    keep(&mut reader, &good).unwrap();
    let after = reader.to_secret_bytes();
    keep(&mut reader, &good).unwrap();
    assert!(after != before && reader.to_secret_bytes() == after && *reader.group() == group);

    reader.set_window(Window::new(31).unwrap());
    keep(&mut reader, &good).unwrap();
    assert_eq!(reader.to_secret_bytes().len(), before.len());
}

#[test]
fn a_closed_group_keeps_only_granted_keys_and_its_own_senders() {
    let mut lab = Lab::new(2);
    let closed = GroupId::closed("plant").unwrap();
    let (public, secret) = lab.register("pump");
    let grant = lab.authority.grant(&closed, public.certificate()).unwrap();
    let keys = [&public.with_grant(&grant).unwrap()];
    let mut reader = key_derive(&lab.params, closed.clone(), &secret, keys, &mut lab.rng).unwrap();

    let stranger = lab.register("valve").0;
    let stranger = (
        reader.group().scope().pack(stranger.certificate()),
        Share::new(&stranger.share(slot(1)).unwrap()),
    );
    assert!(matches!(keep(&mut reader, &[stranger]), Err(Error::NoGrant(_))));

    let cloud = SenderKey::new(&mut lab.rng);
    let mut credential = |id: &GroupId| {
        let user = UserId::new("cloud").unwrap();
        lab.authority.credential(id, user, cloud.public_key(), None).unwrap()
    };
    let foreign = credential(&GroupId::closed("yard").unwrap());
    assert_eq!(reader.keep_departed(&[DepartedKey::Sender(&foreign)]), Err(Error::WrongGroup));

    let first = credential(&closed);
    let mut view = reader.group().clone();
    view.key_update(KeyUpdate::AdmitSender(&first)).unwrap();
    let draft = Draft::to(view.everyone().unwrap()).signed_by_sender(&cloud);
    let parcel = draft.seal(TEXT, context(), &mut rng(1)).unwrap();
    reader.key_update(KeyUpdate::AdmitSender(&credential(&closed))).unwrap();
    assert_eq!(open(&reader, &parcel).unwrap_err().remedy(), Remedy::FixCall);
    reader.keep_departed(&[DepartedKey::Sender(&first)]).unwrap();
    let contents = open(&copy(&reader), &parcel).unwrap();
    assert_eq!(contents.manifest().sender().standing(), Some(Standing::Superseded));
}

#[test]
fn a_part_cannot_be_rewritten_in_the_other_form() {
    let mut turnover = Turnover::new(2);
    turnover.replace(3);
    let reader = &turnover.reader;
    let serials = [(slot(1), Serial::MIN), (slot(2), Serial::new(4).unwrap())];
    for (sealed, rewritten) in [(Naming::Exact, Naming::Inexact), (Naming::Inexact, Naming::Exact)]
    {
        let parcel = turnover.seal(sealed);
        let head = parcel.head();
        let unwrap_as = |naming| {
            let mut part = head.parts_for(reader.group().tag(), slot(1)).unwrap().remove(0).1;
            part.addressees = Addressees::new(&serials, part.addressees.tag, naming);
            let bytes = encoding::bare(&part);
            let fields = HeadFields {
                kind: Kind::Parcel,
                is_signed: false,
                period: None,
                commitment: head.commitment,
                total: 1,
                parts: [EncodedPart { place: 0, bytes: &bytes, leaf: None }].into(),
                hashes: Vec::new(),
            };
            reader.unwrap_parcel(&fields.finish().unwrap(), context(), None).map(drop)
        };
        assert_eq!(unwrap_as(sealed), Ok(()));
        assert_eq!(unwrap_as(rewritten), Err(Kind::Parcel.damaged(Flaw::Commitment)));
    }
}

#[test]
fn an_opening_stays_inexact_and_in_version_2() {
    let mut turnover = Turnover::new(2);
    turnover.replace(3);
    let group = turnover.reader.group();
    let draft = Draft::to(group.everyone().unwrap());
    for (kind, version, is_exact) in [(Kind::Opening, 2, false), (Kind::Parcel, 4, true)] {
        let head = draft.start(kind, context(), Hasher::new("test")).unwrap().head;
        let part = head.parts_for(group.tag(), slot(1)).unwrap().remove(0).1;
        assert_eq!((head.as_bytes()[0], part.addressees.is_exact()), (version, is_exact));
    }
}
