//! The key "a fresh row minus my slot's placeholder". Leaving its owner out adds that placeholder,
//! which leaves the fresh row, whose diagonal the owner has.

use alloc::vec::Vec;

use super::*;
use crate::crypto::SigningKey;
use crate::curve::FixedBase;
use crate::device::KeyRequest;
use crate::encoding::{Encode, Writer};
use crate::keys::{Claim, UncheckedCertificate};
use crate::net::{Observer, Piece};
use crate::scheme::{Exponents, Part, Proof, Row, Shares, check};

struct Rogue {
    fresh: Exponents,
    signing: SigningKey,
    slot: Slot,
    row: Row,
}

impl Rogue {
    fn new(lab: &Lab, slot: Slot) -> Self {
        let fresh = Exponents::derive(Hasher::new("rogue"));
        let seed = Hasher::new("rogue");
        let row = paper::key_update::replace_row(
            fresh.row(&g()),
            lab.params.placeholder(slot).unwrap(),
            Row::sum([]),
        );
        Self { fresh, signing: SigningKey::derive(seed), slot, row }
    }

    fn fresh_share(&self, lab: &Lab, j: Slot) -> G2 {
        let generators = lab.params.generators();
        generators.h(j) * *self.fresh.a + generators.u() * *self.fresh.b
    }

    fn share(&self, lab: &Lab, j: Slot) -> G2 {
        self.fresh_share(lab, j) - lab.params.placeholder_share(self.slot, j).unwrap()
    }

    /// Its best claims: the exponents that it has, offered for the rogue row or the fresh one.
    fn claims(&self, lab: &Lab) -> [Claim; 2] {
        let user = UserId::new("rogue").unwrap();
        let signer = self.signing.verifying_key();
        [self.row, self.fresh.row(&g())].map(|proved| {
            let statement = Claim::statement(lab.params.id(), self.slot, &user, &signer);
            let proof = Proof::new(statement, &proved, &self.fresh, &g());
            Claim { slot: self.slot, user: user.clone(), signer, row: self.row, proof }
        })
    }
}

fn g() -> FixedBase<curve::G1> {
    FixedBase::new(&curve::g().to_curve(), 1)
}

/// An object with whatever fields a forger likes.
fn forge(kind: Kind, fields: &[&dyn Encode]) -> Vec<u8> {
    struct Fields<'a>(&'a [&'a dyn Encode]);
    impl Encode for Fields<'_> {
        fn encode(&self, out: &mut Writer<'_>) {
            out.each(self.0);
        }
    }
    encoding::write(kind, &Fields(fields))
}

/// The certificate of an authority that signs whatever it is given.
fn waved_through(lab: &Lab, claim: Claim) -> UncheckedCertificate {
    UncheckedCertificate::sign(&lab.authority.issuer(), &Lab::authority_key(), Serial::MIN, claim)
}

#[test]
fn without_its_proof_it_passes_the_share_checks_and_reads_what_excludes_it() {
    let mut lab = Lab::new(3);
    let [pump, honest] = ["pump", "valve"].map(|name| lab.register(name));
    let rogue = Rogue::new(&lab, slot(2));
    for j in [slot(1), slot(3)] {
        let share = rogue.share(&lab, j).to_affine();
        assert!(check::one(lab.params.generators(), rogue.row, j, share));
    }

    // No `Group` takes the row, so it goes straight into Ω.
    let group = lab.group(&[&pump, &honest]);
    let mut roster = group.roster().clone();
    roster.omega =
        paper::key_update::replace_row(roster.omega, honest.0.certificate().row(), rogue.row);
    let everyone = Recipients::everyone(group.scope(), &roster, group.roster_id()).unwrap();
    let (header, k) = lab.encapsulate(&everyone.except_slots([rogue.slot]).unwrap());

    let d_hat = rogue.fresh_share(&lab, rogue.slot) + lab.dk_hat(&[&pump], rogue.slot);
    assert_eq!(lab.equation(&header, d_hat, rogue.slot), k);
}

#[test]
fn an_honest_authority_does_not_certify_it() {
    let mut lab = Lab::new(3);
    let rogue = Rogue::new(&lab, slot(2));
    let shares = Shares::new(rogue.slot, &[1, 3].map(|j| rogue.share(&lab, slot(j))));
    for claim in rogue.claims(&lab) {
        let issuer = lab.authority.issuer();
        let capacity = lab.params.capacity();
        let signature = rogue.signing.sign(Hasher::new("key request").field(&issuer).field(&claim));
        let request = forge(Kind::KeyRequest, &[&issuer, &claim, &signature, &capacity, &shares]);
        let outcome =
            lab.authority.certify(&KeyRequest::from_bytes(&request).unwrap(), &mut rng(1));
        assert_eq!(outcome, Err(Error::BadProof(rogue.slot)));
        assert_eq!(lab.authority.holder(rogue.slot), None);
    }
}

#[test]
fn nobody_takes_it_from_a_dishonest_authority() {
    let lab = Lab::new(3);
    let rogue = Rogue::new(&lab, slot(2));
    let group = lab.group(&[]);
    let issuer = lab.authority.issuer();
    let scope = &**group.scope();
    let refusal = Some(Error::BadProof(rogue.slot));
    for claim in rogue.claims(&lab) {
        let body = waved_through(&lab, claim);
        let certificate = forge(Kind::Certificate, &[&issuer, &body]);
        assert_eq!(Certificate::from_bytes(&certificate).err(), refusal);
        let key = forge(Kind::PublicKey, &[&issuer, &body, &Part::Sender]);
        assert_eq!(PublicKey::from_bytes(&key).err(), refusal);
        let seated = forge(Kind::Group, &[scope, &1u32, &body]);
        assert_eq!(Group::from_bytes(&seated, issuer.authority).err(), refusal);

        let statement = (1u8, &body);
        let signed = Hasher::new("announcement").field(&scope.digest).field(&statement);
        let join = forge(Kind::Piece, &[&scope.tag(), &statement, &rogue.signing.sign(signed)]);
        let mut observer = Observer::new(&lab.params, issuer.authority, plant()).unwrap();
        assert_eq!(observer.apply(&Piece::from_bytes(&join).unwrap()).err(), refusal);
    }
}

#[test]
fn a_proof_is_good_for_no_other_slot_owner_or_parameters() {
    let mut lab = Lab::new(3);
    let claim = lab.register("pump").0.certificate().claim().clone();
    let issuer = lab.authority.issuer();
    assert!(waved_through(&lab, claim.clone()).check(&issuer).is_ok());

    let signer = SigningKey::derive(Hasher::new("thief")).verifying_key();
    for copied in [
        Claim { slot: slot(2), ..claim.clone() },
        Claim { user: UserId::new("thief").unwrap(), ..claim.clone() },
        Claim { signer, ..claim.clone() },
    ] {
        let refusal = Error::BadProof(copied.slot);
        assert_eq!(waved_through(&lab, copied).check(&issuer), Err(refusal));
    }
    assert_eq!(claim.check(Lab::new(2).params.id()), Err(Error::BadProof(claim.slot)));
}

#[test]
fn knowing_one_exponent_is_not_enough() {
    let lab = Lab::new(2);
    let known = Exponents::derive(Hasher::new("a"));
    let other = lab.params.placeholder(slot(1));
    let own = known.row(&g());
    let other = other.unwrap();
    let statement = Hasher::new("test");
    let proves =
        |row| Proof::new(statement.clone(), &row, &known, &g()).verifies(statement.clone(), &row);
    assert!(proves(own));
    assert!(!proves(Row { a: other.a, ..own }));
    assert!(!proves(Row { b: other.b, ..own }));
}
