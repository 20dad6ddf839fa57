//! The identity, points of small order and non-canonical encodings, in each place that has a point.
//!
//! The places are found by search, so a point that is added to a format needs no new test.

use ark_bls12_381::{Fq, Fr, g1, g2};
use ark_ec::short_weierstrass::{Affine, SWCurveConfig};
use ark_ec::{AffineRepr, CurveGroup};
use ark_ff::{BigInteger, PrimeField};
use ark_serialize::{CanonicalDeserialize, CanonicalSerialize};
use nicbe::ceremony::{self, Transcript};
use nicbe::device::{KeyRequest, PendingKey, request_key};
use nicbe::net::*;
use nicbe::*;

use crate::support::*;

/// `point` with p added to its last coordinate, unless that runs into the flags.
fn plus_modulus(point: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = point.to_vec();
    let mut carry = 0;
    for (byte, digit) in bytes.iter_mut().rev().zip(Fq::MODULUS.to_bytes_le()) {
        [*byte, carry] = (u16::from(*byte) + u16::from(digit) + u16::from(carry)).to_le_bytes();
    }
    (bytes[0] >> 5 == point[0] >> 5).then_some(bytes)
}

/// What an attacker would put in place of the point at the start of `bytes`, if there is one.
fn forgeries<C: SWCurveConfig>(bytes: &[u8]) -> Option<Vec<(&'static str, Vec<u8>)>> {
    let point = Affine::<C>::deserialize_compressed(bytes).ok().filter(|p| !p.is_zero())?;
    let encode = |point: Affine<C>| {
        let mut bytes = Vec::new();
        point.serialize_compressed(&mut bytes).unwrap();
        bytes
    };
    // Multiplying by r leaves the part of a point that is outside the subgroup.
    let on_curve = |x: u8| Affine::<C>::get_point_from_x_unchecked(x.into(), true);
    let torsion = (1..).find_map(on_curve).unwrap().mul_bigint(Fr::MODULUS).into_affine();
    let flagged = |flags: u8| [&[bytes[0] & 0x1f | flags], &encode(point)[1..]].concat();
    let mut all = vec![
        ("the identity", encode(Affine::zero())),
        ("a point of small order", encode(torsion)),
        ("the point plus one of small order", encode((point + torsion).into_affine())),
        ("no compression flag", flagged(bytes[0] & 0x20)),
        ("the infinity flag", flagged(0xc0)),
    ];
    all.extend(plus_modulus(&encode(point)).map(|bytes| ("x + p", bytes)));
    Some(all)
}

/// Ed25519's identity, a point of order 4, and y = p + 3, which is on the curve.
fn bad_signing_keys() -> Vec<(&'static str, Vec<u8>)> {
    let identity = [&[1][..], &[0; 31]].concat();
    let unreduced = [&[0xf0][..], &[0xff; 30], &[0x7f]].concat();
    vec![("the identity", identity), ("order 4", vec![0; 32]), ("y + p", unreduced)]
}

/// Replaces each of the `count` points in `object`, and expects `load_and_use` to refuse that.
fn attack<T>(
    plant: &Plant,
    object: &[u8],
    count: usize,
    mut load_and_use: impl FnMut(&[u8]) -> Result<T>,
) {
    let kind = Kind::of(object).unwrap_or(Kind::Header);
    assert_eq!(load_and_use(object).err(), None, "the true {kind}");
    let has_checksum = edited(object, |_| {}) == object;
    let placeholders = plant.world.params.sender_part().to_bytes();
    // In a certificate the signing key comes before the row, the proof and the signature.
    let signing_keys = [&plant.keys[PUMP], &plant.keys[VALVE]].map(|keys| {
        let bytes = keys.public.certificate().to_bytes();
        bytes[bytes.len() - 272..][..32].to_vec()
    });
    let is_signing_key = |rest: &[u8]| {
        rest.starts_with(plant.world.authority.key().as_bytes())
            || signing_keys.iter().any(|key| rest.starts_with(key))
    };

    let places = (0..object.len()).filter_map(|at| {
        let rest = &object[at..];
        let curve = forgeries::<g1::Config>(rest).or_else(|| forgeries::<g2::Config>(rest));
        Some((at, curve.or_else(|| is_signing_key(rest).then(bad_signing_keys))?))
    });
    let places: Vec<_> = places.collect();
    assert_eq!(places.len(), count, "the points in the {kind}");
    for (at, (name, point)) in places.iter().flat_map(|(at, all)| all.iter().map(move |f| (*at, f)))
    {
        let mut forged = object.to_vec();
        forged[at..at + point.len()].copy_from_slice(point);
        let forged = if has_checksum { edited(&forged, |_| {}) } else { forged };
        let is_placeholder = placeholders.windows(48).any(|w| object[at..].starts_with(w));
        match load_and_use(&forged).err() {
            Some(Error::Damaged { flaw: Flaw::Point, .. }) => {}
            // These points are decoded at first use, which blames their owner.
            Some(Error::BadPlaceholder(_) | Error::BadShare { .. }) => {}
            Some(Error::BadContribution { .. }) if kind == Kind::Transcript => {}
            // Other placeholders are other parameters, for which nothing here was signed.
            Some(Error::BadSignature(_) | Error::WrongGroup) if is_placeholder => {}
            // A sum may be the identity, and is then merely wrong.
            Some(Error::BadHint | Error::Damaged { flaw: Flaw::Commitment, .. })
                if *name == "the identity" && point.len() == 96 => {}
            outcome => panic!("{name} at byte {at} of the {kind} gave {outcome:?}"),
        }
    }
}

#[test]
fn in_parameters_and_keys() {
    let plant = Plant::pair();
    let World { params, authority, .. } = &plant.world;
    let pump = &plant.keys[PUMP];
    let valve = &plant.keys[VALVE];
    attack(&plant, &params.to_bytes(), 6, |bytes| {
        let mut world = World::with_params(&Params::from_bytes(bytes)?, 1);
        Group::new(&world.params, world.authority.key(), self::plant(), [])?;
        for own in [world.register("pump"), world.register("valve")] {
            key_derive(&world.params, self::plant(), &own.secret, [], &mut world.rng)?;
        }
        Ok(())
    });
    let derive = |own: &_, key: &_| key_derive(params, self::plant(), own, [key], &mut rng(1));
    attack(&plant, &pump.public.certificate().to_bytes(), 4, Certificate::from_bytes);
    attack(&plant, &pump.secret.to_secret_bytes(), 5, SecretKey::from_secret_bytes);
    for key in [valve.public.member_part(slot(1)).unwrap(), valve.public.clone()] {
        attack(&plant, &key.to_bytes(), 5, |bytes| {
            derive(&pump.secret, &PublicKey::from_bytes(bytes)?)
        });
    }
    let group = plant.world.group([pump]).to_bytes();
    attack(&plant, &group, 8, |bytes| Group::from_bytes(bytes, authority.key()));
}

#[test]
fn in_requests_and_transcripts() {
    let plant = Plant::pair();
    let World { params, authority, .. } = &plant.world;
    let (request, pending) =
        request_key(params, authority.key(), slot(1), user("gate"), &mut rng(1)).unwrap();
    let certify =
        |request: &_| World::with_params(params, 1).authority.certify(request, &mut rng(1));
    attack(&plant, &request.to_bytes(), 4, |bytes| certify(&KeyRequest::from_bytes(bytes)?));
    attack(&plant, &pending.to_secret_bytes(), 5, |bytes| {
        certify(PendingKey::from_secret_bytes(bytes)?.request())
    });
    let (transcript, _) = ceremony::start(params.capacity(), &mut rng(1), |_| {});
    attack(&plant, &transcript.to_bytes(), 10, |bytes| {
        Transcript::from_bytes(bytes)?.verify(&mut rng(1), |_| {})
    });
}

#[test]
fn in_headers_messages_and_a_members_state() {
    let mut plant = Plant::pair();
    let mut member = plant.world.member(&plant.keys[PUMP], []);
    let group = member.group().clone();
    let outsider = &plant.keys[VALVE].secret;
    let everyone = group.everyone().unwrap();
    let header = everyone.encrypt(&mut rng(1)).unwrap().0;
    let sealed = everyone.seal_signed(outsider, b"on", context(), &mut rng(1)).unwrap();
    attack(&plant, &header.to_bytes(), 2, Header::from_bytes);
    attack(&plant, sealed.as_bytes(), 5, Sealed::from_bytes);

    member.key_update(KeyUpdate::Join(&plant.keys[VALVE].public)).unwrap();
    attack(&plant, &member.to_secret_bytes(), 18, |bytes| {
        Member::from_secret_bytes(bytes)?.open(&sealed, context())
    });
}

#[test]
fn a_header_of_two_identities_which_would_give_everyone_k_1() {
    let identity = [&[0xc0][..], &[0; 47]].concat();
    let refusal = Error::Damaged { kind: Kind::Header, flaw: Flaw::Point };
    assert_eq!(Header::from_bytes(&identity.repeat(2)), Err(refusal));
}

#[test]
fn in_what_the_network_carries_and_its_parties_store() {
    let mut plant = Plant::pair();
    let [mut pump, mut valve] =
        [&plant.keys[PUMP], &plant.keys[VALVE]].map(|keys| plant.world.node(keys));
    let params = &plant.world.params;
    let authority = plant.world.authority.key();
    let mut relay = Relay::new(params, authority, self::plant()).unwrap();
    let mut observer = Observer::new(params, authority, self::plant()).unwrap();
    let mut follower = Follower::new(params, authority, self::plant());

    // Rosters {1}, {1, 2} and {2} between them use every share that a relay holds.
    let mut requests = Vec::new();
    let join = valve.join_piece_for(slot(1)).unwrap();
    let alone = pump.to_secret_bytes();
    let mut sealed = None;
    for piece in [pump.join_piece_for(slot(2)).unwrap(), join.clone(), pump.leave().unwrap()] {
        relay.apply(&piece).unwrap();
        observer.apply(&piece).unwrap();
        let everyone = relay.group().everyone().unwrap();
        let tags = everyone.address().to_bytes();
        requests.extend(everyone.slots().map(|asker| {
            let bytes = [&[1, 0x32], &tags[2..6], &[1], &tags[6..12], &[0, asker.get() as u8, 0]];
            HintRequest::from_bytes(&bytes.concat()).unwrap()
        }));
        if everyone.slots().count() == 2 {
            sealed =
                everyone.seal_signed(&plant.keys[VALVE].secret, b"on", context(), &mut rng(1)).ok();
        }
    }
    let checkpoint =
        plant.world.authority.checkpoint(relay.group(), Timestamp::from_secs(9)).unwrap();
    follower.accept(&checkpoint, Timestamp::from_secs(0)).unwrap();

    let sealed = sealed.unwrap();
    let reader = Node::from_secret_bytes(&alone).unwrap();
    let Err(Error::UnknownRoster(request)) = reader.member().open(&sealed, context()) else {
        panic!()
    };
    let [roster, signer] = &relay.hints(&request).unwrap()[..] else { panic!("two hints") };
    attack(&plant, &signer.to_bytes(), 3, Hint::from_bytes);
    attack(&plant, &roster.to_bytes(), 3, |bytes| {
        reader.member().open_with_hints(
            &sealed,
            context(),
            &[Hint::from_bytes(bytes)?, signer.clone()],
        )
    });

    // Where the Join is known already, a bad share is an error and not an event.
    let take = |piece: &Piece| {
        let mut node = Node::from_secret_bytes(&alone)?;
        node.apply(piece).and_then(|_| node.apply(piece))
    };
    attack(&plant, &join.to_bytes(), 4, |bytes| take(&Piece::from_bytes(bytes)?));
    attack(&plant, &valve.to_secret_bytes(), 18, |bytes| {
        take(&Node::from_secret_bytes(bytes)?.join_piece_for(slot(1))?)
    });
    attack(&plant, &valve.leave().unwrap().to_bytes(), 3, Piece::from_bytes);
    attack(&plant, &checkpoint.to_bytes(), 2, Checkpoint::from_bytes);
    attack(&plant, &follower.to_bytes(), 7, |bytes| Follower::from_bytes_pinned(bytes, authority));
    attack(&plant, &observer.to_bytes(), 11, |bytes| Observer::from_bytes_pinned(bytes, authority));
    attack(&plant, &relay.to_bytes(), 21, |bytes| {
        let relay = Relay::from_bytes_pinned(bytes, authority)?;
        requests.iter().try_for_each(|request| relay.hints(request).map(drop))
    });
}
