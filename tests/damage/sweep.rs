//! Every way to cut or change one object's bytes.

use nicbe::ceremony::Transcript;
use nicbe::device::{KeyRequest, PendingKey};
use nicbe::endpoint::Kit;
use nicbe::net::*;
use nicbe::parcel::{Parcel, Repair, RepairRequest};
use nicbe::registry::Invitation;
use nicbe::*;

/// A byte's lowest bit, and the sign bit of a point: the one change that leaves a point valid.
const MASKS: [u8; 2] = [0x01, 0x20];

/// One more than the longest object of any kind.
const TOO_LONG: usize = (2 << 30) + 1;

pub trait Object: Sized {
    const KIND: Kind;

    fn save(&self) -> Vec<u8>;

    /// Reads `bytes` as a party that expects this object would.
    fn load(&self, bytes: &[u8]) -> Result<Self>;
}

macro_rules! objects {
    ($save:ident, |$this:pat, $bytes:ident| $load:expr; $($type:ident)+) => {$(
        impl Object for $type {
            const KIND: Kind = Kind::$type;

            fn save(&self) -> Vec<u8> {
                self.$save()[..].to_vec()
            }

            fn load(&self, $bytes: &[u8]) -> Result<Self> {
                let $this = self;
                $load
            }
        }
    )+};
}

objects! {
    to_bytes, |_, bytes| Self::from_bytes(bytes);
    Params Certificate PublicKey Address Header Sealed KeyRequest Transcript
    Piece Summary HintRequest Hint Checkpoint
    Grant Credential Parcel Repair RepairRequest Kit Invitation
}
objects!(to_bytes, |group, bytes| Self::from_bytes(bytes, group.authority()); Group);
objects! {
    to_bytes, |party, bytes| Self::from_bytes_pinned(bytes, party.group().authority());
    Observer Relay
}
objects!(to_bytes, |follower, bytes| Self::from_bytes_pinned(bytes, follower.authority()); Follower);
objects! {
    to_secret_bytes, |_, bytes| Self::from_secret_bytes(bytes);
    SecretKey Authority Member PendingKey Node SenderKey
}

/// Every kind that a format version has a code for, with its code.
pub fn coded_kinds(version: u8) -> impl Iterator<Item = (u8, Kind)> {
    (0..=u8::MAX).filter_map(move |code| Some((code, Kind::of(&[version, code]).ok()?)))
}

/// `bytes` cut at each length, changed at each place, extended, and in the other version.
pub fn damaged_copies(bytes: &[u8]) -> impl Iterator<Item = (Vec<u8>, String)> {
    let cut = (0..bytes.len()).map(|len| (bytes[..len].to_vec(), format!("only {len} bytes")));
    let changes = (0..bytes.len()).flat_map(|at| MASKS.map(|mask| (at, mask)));
    let changed = changes.chain([(0, 0x03)]).map(|(at, mask)| {
        let mut copy = bytes.to_vec();
        copy[at] ^= mask;
        (copy, format!("byte {at} changed by {mask:#04x}"))
    });
    cut.chain(changed).chain([([bytes, &[0]].concat(), "a trailing byte".to_owned())])
}

/// No damaged copy of `object` loads.
pub fn refused_at_load<T: Object>(object: &T) {
    sweep(object, |_, damage| panic!("a {} loaded with {damage}", T::KIND));
}

/// A damaged copy of `object` that loads fails at `first_use`, where `object` itself succeeds.
pub fn refused_by<T: Object, U>(object: &T, mut first_use: impl FnMut(&T) -> Result<U>) {
    sweep(object, |copy, damage| {
        assert!(first_use(copy).is_err(), "a {} was accepted with {damage}", T::KIND);
    });
    assert_eq!(first_use(object).err(), None, "the undamaged {}", T::KIND);
}

/// Checks the round trip and the prefix, and hands `loaded` each damaged copy that loads.
pub fn sweep<T: Object>(object: &T, mut loaded: impl FnMut(&T, &str)) {
    let bytes = object.save();
    assert_eq!(object.load(&bytes).unwrap().save(), bytes, "{}", T::KIND);
    if T::KIND != Kind::Header {
        check_prefix(object, &bytes);
    }

    for (copy, damage) in damaged_copies(&bytes) {
        match object.load(&copy) {
            Ok(value) => {
                assert_eq!(value.save(), copy, "a {} with {damage} is not canonical", T::KIND);
                loaded(&value, &damage);
            }
            Err(Error::Damaged { kind, .. }) => assert_eq!(kind, T::KIND, "{damage}"),
            Err(Error::BadSignature(Kind::Certificate | Kind::Grant))
                if T::KIND == Kind::Certificate => {}
            Err(error) => assert_ne!(copy[..2], bytes[..2], "{} with {damage}: {error}", T::KIND),
        }
    }
}

fn check_prefix<T: Object>(object: &T, bytes: &[u8]) {
    let refusal = |prefix: [u8; 2]| object.load(&[&prefix, &bytes[2..]].concat()).err();
    assert_eq!(Kind::of(bytes), Ok(T::KIND));
    for version in [0, 3, u8::MAX] {
        assert_eq!(refusal([version, bytes[1]]), Some(Error::UnsupportedVersion(T::KIND)));
    }
    for version in [1, 2] {
        for (code, found) in coded_kinds(version).filter(|(_, kind)| *kind != T::KIND) {
            assert_eq!(
                refusal([version, code]),
                Some(Error::WrongKind { expected: T::KIND, found })
            );
        }
        assert_eq!(refusal([version, 0]), Some(Error::NotAnObject));
    }

    // Zeroed pages cost nothing until they are read.
    let mut huge = vec![0; TOO_LONG];
    huge[..bytes.len()].copy_from_slice(bytes);
    let too_long = Error::Damaged { kind: T::KIND, flaw: Flaw::TooLong };
    assert_eq!(object.load(&huge).err(), Some(too_long));
}
