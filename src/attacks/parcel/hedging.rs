//! What ρ, the pad, the content key, the commitment and the body's key are each bound to.

use super::*;

/// Calls `probe` for one target, and for one more with each of its fields changed.
fn for_each_target<T>(probe: impl Fn(WrapTarget<'_>) -> T) -> Vec<T> {
    let (lab, [pump, valve, _]) = three();
    let group = lab.group(&[&pump, &valve]);
    let yard = other_group(&lab, &[&pump, &valve]);
    let keys = [pump.0.certificate(), valve.0.certificate()];
    let commitment = Commitment([0; 32]);
    let base = WrapTarget { scope: group.scope(), keys: &keys, period: Some(hour(1)), commitment };
    let targets = [
        base,
        WrapTarget { scope: yard.scope(), ..base },
        WrapTarget { keys: &keys[..1], ..base },
        WrapTarget { period: Some(hour(2)), ..base },
        WrapTarget { period: None, ..base },
        WrapTarget { commitment: Commitment([1; 32]), ..base },
    ];
    targets.into_iter().map(probe).collect()
}

fn any_k() -> GtBytes {
    let mut lab = Lab::new(2);
    let pump = lab.register("pump");
    let group = lab.group(&[&pump]);
    lab.encapsulate(&group.everyone().unwrap()).1
}

#[test]
fn rho_changes_with_the_group_keys_period_commitment_and_content_key() {
    let rhos = for_each_target(|target| {
        let wrap = |key| Wrap::new(target, &content_key(key)).unwrap();
        assert!(wrap(0) == wrap(0));
        [c1(&wrap(0)), c1(&wrap(1))]
    });
    assert_distinct(rhos.concat());
}

#[test]
fn each_part_of_one_parcel_has_its_own_rho() {
    let (lab, [pump, ..]) = three();
    let groups = [lab.group(&[&pump]), other_group(&lab, &[&pump])];
    let draft = to(&groups[0], &[1]).and_to(groups[1].everyone().unwrap());
    let parcel = draft.seal(b"on", context(), &mut rng(0)).unwrap();
    assert_distinct(groups.iter().map(|group| c1(&part(parcel.head(), group, 1).wrap)));
}

#[test]
fn the_pad_changes_with_the_group_keys_period_and_every_point_of_the_header() {
    let (lab, [pump, ..]) = three();
    let group = lab.group(&[&pump]);
    let k = any_k();
    let (head, _) = to(&group, &[1]).dated(hour(1)).stream(context(), &mut rng(0)).unwrap();
    // The head ends with C1, C2, C3 and the padded key, in 48, 48, 96 and 32 bytes.
    let changed = [200, 150, 100].map(|from_end| {
        let mut bytes = head.as_bytes().to_vec();
        bytes[head.as_bytes().len() - from_end] ^= 1;
        Head::from_bytes(&bytes).unwrap()
    });
    let wraps: Vec<_> = changed.iter().chain([&head]).map(|h| part(h, &group, 1).wrap).collect();
    let keys = for_each_target(|target| {
        wraps.iter().map(|wrap| *wrap.unwrap_key(target, &k).0).collect::<Vec<_>>()
    });
    assert_distinct(keys.concat());
}

#[test]
fn keys_that_share_a_tag_get_different_content_keys_rhos_and_pads() {
    let groups = groups_with_one_tag();
    let k = any_k();
    let started = groups.each_ref().map(|group| {
        let draft = Draft::to(group.everyone().unwrap());
        draft.start(Kind::Parcel, context(), Hasher::new("stuck")).unwrap()
    });
    let parts = [0, 1].map(|n| part(&started[n].head, &groups[n], 1));
    assert!(parts[0].addressees == parts[1].addressees);
    assert_distinct(started.iter().map(|started| *started.key.0));

    let [first, second] = groups.each_ref().map(|group| {
        let keys = group.members().collect::<Vec<_>>();
        let commitment = Commitment([0; 32]);
        let target = WrapTarget { scope: group.scope(), keys: &keys, period: None, commitment };
        let wrap = Wrap::new(target, &content_key(0)).unwrap();
        (c1(&wrap), *parts[0].wrap.unwrap_key(target, &k).0)
    });
    assert_ne!(first.0, second.0);
    assert_ne!(first.1, second.1);
}

#[test]
fn a_stuck_generator_gives_each_different_parcel_its_own_content_key() {
    let (mut lab, [pump, valve, _]) = three();
    let members = [&pump, &valve];
    let group = lab.group(&members);
    let yard = other_group(&lab, &members);
    let reader = lab.member(&pump, &members);
    let key = |draft: Draft<'_>, plaintext: &[u8], context, seed| {
        let parcel = draft.seal(plaintext, context, &mut rng(seed)).unwrap();
        *reader.unwrap_parcel(parcel.head(), context, None).unwrap().source.key.0
    };
    let base = || to(&group, &[1]);
    assert_eq!(key(base(), b"on", context(), 0), key(base(), b"on", context(), 0));
    assert_distinct([
        key(base(), b"on", context(), 0),
        key(base(), b"on", context(), 1),
        key(base(), b"no", context(), 0),
        key(base(), b"on", Context::new("logs"), 0),
        key(to(&group, &[1, 2]), b"on", context(), 0),
        key(base().and_to(yard.everyone().unwrap()), b"on", context(), 0),
        key(base().signed_by(&pump.1), b"on", context(), 0),
        key(base().signed_by(&valve.1), b"on", context(), 0),
        key(base().dated(hour(1)), b"on", context(), 0),
    ]);
}

#[test]
fn a_stuck_generator_leaks_the_difference_of_two_streams_from_one_draft_and_context() {
    let (lab, [pump, valve, _]) = three();
    let group = lab.group(&[&pump, &valve]);
    let keystream = |slots: &[u16], context, seed, plaintext: [u8; 16]| {
        let (_, mut sealer) = to(&group, slots).stream(context, &mut rng(seed)).unwrap();
        let mut sealed = Vec::new();
        sealer.seal_chunk(&plaintext, &mut sealed).unwrap();
        sealed.iter().zip(plaintext).map(|(a, b)| a ^ b).collect::<Vec<_>>()
    };
    assert_eq!(keystream(&[1], context(), 0, [1; 16]), keystream(&[1], context(), 0, [2; 16]));
    assert_distinct([
        keystream(&[1], context(), 0, [1; 16]),
        keystream(&[1], context(), 1, [1; 16]),
        keystream(&[1], Context::new("logs"), 0, [1; 16]),
        keystream(&[1, 2], context(), 0, [1; 16]),
    ]);
}

#[test]
fn the_commitment_and_the_body_key_change_with_the_audience_context_signer_and_period() {
    let (lab, [pump, valve, _]) = three();
    let [group, yard] = [lab.group(&[]), other_group(&lab, &[])].map(|g| g.scope().digest);
    let serial = |number| [(slot(1), Serial::new(number).unwrap())];
    let signer = Identity::Member(pump.0.certificate().clone());
    let leaf = |group, number, tag, signer| {
        let addressees = Addressees::new(&serial(number), [tag; 4], Naming::Exact);
        tree::leaf(group, &serial(number), &addressees, signer)
    };
    let root = leaf(group, 1, 0, None);
    let audience = |root| ParcelBinding::new(Kind::Parcel, root, context(), None, None);
    let signed_by = |keys: &Keys| {
        let key = keys.1.secrets.signing.verifying_key();
        ParcelBinding::new(Kind::Parcel, root, context(), Some(key), None)
    };
    let bindings = [
        audience(root),
        audience(leaf(yard, 1, 0, None)),
        audience(leaf(group, 4, 0, None)),
        audience(leaf(group, 1, 1, None)),
        audience(leaf(group, 1, 0, Some(&signer))),
        signed_by(&pump),
        signed_by(&valve),
        ParcelBinding::new(Kind::Opening, root, context(), None, None),
        ParcelBinding::new(Kind::Parcel, root, Context::new("logs"), None, None),
        ParcelBinding::new(Kind::Parcel, root, context(), None, Some(hour(1))),
    ];
    let secrets = |binding: &ParcelBinding, key| {
        let keys = BodyKeys::new(binding.clone(), &content_key(key));
        [keys.commitment.0, *keys.cipher.0, *binding.export(&content_key(key))]
    };
    assert_distinct(bindings.iter().flat_map(|b| [secrets(b, 0), secrets(b, 1)].concat()));
}
