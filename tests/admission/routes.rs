//! Every way into a closed group wants a grant for that key and that group.

use ed25519_dalek::{Signer as _, SigningKey};
use nicbe::net::{Event, Follower, Node, Observer, Piece, Relay, Timestamp};
use nicbe::*;

use crate::support::site::{Site, closed, seal};
use crate::support::*;

const JOIN: u8 = 1;
const LEAVE: u8 = 2;

fn signature_of(grant: &Grant) -> Vec<u8> {
    grant.to_bytes()[2 + 32 + 32..][..64].to_vec()
}

fn replaced(bytes: &mut [u8], old: &[u8], new: &[u8]) {
    let at = bytes.windows(old.len()).position(|window| window == old).unwrap();
    bytes[at..][..old.len()].copy_from_slice(new);
}

fn office() -> GroupId {
    GroupId::closed("office").unwrap()
}

/// A Join or Leave that the owner of `keys` signs for the site's group, with any bytes or none for
/// a grant. It follows the specification, since no call of the crate writes one without a good
/// grant.
fn announcement(site: &Site, form: u8, keys: &Keys, grant: Option<&[u8]>) -> Vec<u8> {
    let issuer_and_body = &keys.public.certificate().to_bytes()[2..];
    let (issuer, body) = issuer_and_body.split_at(64);
    let digest = hash("group", &[issuer, b"\x85plant"]);
    let statement = [&[form], body, grant.unwrap_or_default()].concat();
    let secret = keys.secret.to_secret_bytes();
    let key = SigningKey::try_from(&secret[secret.len() - CHECKSUM_LEN - 32..][..32]).unwrap();
    let signature = key.sign(&hash("announcement", &[&digest, &statement])).to_bytes();
    let prefix = [1 + u8::from(grant.is_some()), site.pump.join_piece().to_bytes()[1]];
    [&prefix, &digest[..4], &statement, &signature].concat()
}

#[test]
fn a_join_or_leave_counts_only_with_its_own_grant() {
    let mut site = Site::new();
    // The valve's slot has gone to an heir, whose Leave would put the valve out.
    let slot = site.valve_keys.slot();
    site.world.authority.release(slot).unwrap();
    let heir = site.world.register_at(slot, "heir");
    let mut grant = |id: &GroupId, keys: &Keys| {
        signature_of(&site.world.authority.grant(id, keys.public.certificate()).unwrap())
    };
    let wrong = [grant(&office(), &heir), grant(&closed(), &site.valve_keys), vec![7; 64]];
    let right = grant(&closed(), &heir);

    for form in [JOIN, LEAVE] {
        assert_eq!(
            site.refusal(&announcement(&site, form, &heir, None)),
            Error::NoGrant(user("heir"))
        );
        for grant in &wrong {
            let piece = announcement(&site, form, &heir, Some(grant));
            assert_eq!(site.refusal(&piece), Error::BadSignature(Kind::Grant));
        }
    }
    let [join, leave] = [JOIN, LEAVE]
        .map(|form| Piece::from_bytes(&announcement(&site, form, &heir, Some(&right))).unwrap());
    assert_eq!((join.party(), join.user()), (Party::Member(slot), Some(&user("heir"))));
    assert!(matches!(site.spread(&join)[..], [Event::Replaced { .. }]));
    assert!(matches!(site.spread(&leave)[..], [Event::Left(_)]));
}

#[test]
fn the_authority_signs_a_join_to_a_closed_group_and_no_other_announcement_of_a_members() {
    let mut site = Site::new();
    let saved = site.world.authority.to_secret_bytes();
    let seed = &saved[site.world.params.sender_part().to_bytes().len() - CHECKSUM_LEN..][..32];
    let issuer = [*site.world.params.id().as_bytes(), *site.world.authority.key().as_bytes()];
    let meter = site.world.admit("meter");
    for (id, encoded_id) in [(plant(), b"\x05plant"), (closed(), b"\x85plant")] {
        let mut observer =
            Observer::new(&site.world.params, site.world.authority.key(), id.clone()).unwrap();
        let mut node = site.world.node_in(&id, &meter).unwrap();
        let digest = hash("group", &[issuer.as_flattened(), encoded_id]);
        for (piece, counts) in [(node.join_piece(), id.is_closed()), (node.leave().unwrap(), false)]
        {
            let mut bytes = piece.to_bytes();
            let signature_at = bytes.len() - 64;
            let signed = hash("announcement", &[&digest, &bytes[6..signature_at]]);
            let signature = SigningKey::try_from(seed).unwrap().sign(&signed).to_bytes();
            bytes[signature_at..].copy_from_slice(&signature);
            let refusal = observer.apply(&Piece::from_bytes(&bytes).unwrap()).err();
            assert_eq!(refusal, (!counts).then_some(Error::BadSignature(Kind::Piece)));
        }
    }
}

#[test]
fn a_grant_is_no_right_to_speak_for_another_member() {
    let mut site = Site::new();
    let meter = site.world.admit("meter");
    let mut meter = site.world.node_in(&closed(), &meter).unwrap();
    let pairs = [
        (site.valve.join_piece(), meter.join_piece()),
        (site.valve.leave().unwrap(), meter.leave().unwrap()),
    ];
    for (piece, donor) in pairs {
        let mut piece = piece.to_bytes();
        let donor = donor.to_bytes();
        piece.splice(piece.len() - 64.., donor[donor.len() - 64..].iter().copied());
        assert_eq!(site.refusal(&piece), Error::BadSignature(Kind::Piece));
    }
}

#[test]
fn a_forged_foreign_or_outdated_grant_does_not_attach() {
    let mut world = World::new(2, 1);
    let [old, new] = [(); 2].map(|()| world.register_at(slot(1), "pump"));
    let grant = world.authority.grant(&closed(), old.public.certificate()).unwrap();
    assert_eq!(grant.fingerprint(), old.public.certificate().fingerprint());
    assert_eq!(new.public.with_grant(&grant), Err(Error::ForeignGrant));
    assert_eq!(new.secret.with_grant(&grant).unwrap_err(), Error::ForeignGrant);

    let mut rogue = World::with_params(&world.params, 2);
    let theirs = rogue.register("pump");
    assert_eq!(
        rogue.authority.grant(&closed(), old.public.certificate()),
        Err(Error::ForeignAuthority)
    );
    let rogues = rogue.authority.grant(&closed(), theirs.public.certificate()).unwrap();
    let elsewhere = world.authority.grant(&office(), old.public.certificate()).unwrap();
    for signature in [&rogues, &elsewhere].map(signature_of) {
        let mut bytes = grant.to_bytes();
        replaced(&mut bytes, &signature_of(&grant), &signature);
        let forged = Grant::from_bytes(&bytes).unwrap();
        assert_eq!(old.public.with_grant(&forged), Err(Error::BadSignature(Kind::Grant)));
    }
    assert_eq!(world.authority.grant(&plant(), old.public.certificate()), Err(Error::OpenGroup));
}

#[test]
fn the_papers_calls_refuse_a_key_with_no_grant_or_another_groups() {
    let mut world = World::new(3, 2);
    let [pump, valve] = ["pump", "valve"].map(|name| world.admit(name));
    let [meter, next_pump, next_valve] = [(3, "meter"), (1, "pump"), (2, "valve")]
        .map(|(at, name)| world.register_at(slot(at), name));
    let in_office = [&meter, &next_pump, &next_valve].map(|keys| world.granted(&office(), keys));
    let params = &world.params.clone();
    let authority = world.authority.key();
    let rng = &mut rng(1);
    let members = [&pump.public, &valve.public];
    let mut member = key_derive(params, closed(), &pump.secret, members, rng).unwrap();
    let mut group = member.group().clone();
    let before = member.to_secret_bytes();
    let mut relay = Relay::new(params, authority, closed()).unwrap();

    for [meter, next_pump, next_valve] in [[&meter, &next_pump, &next_valve], in_office.each_ref()]
    {
        let no_grant = |name| Some(Error::NoGrant(user(name)));
        let all = [&pump.public, &valve.public, &meter.public];
        for error in [
            Group::new(params, authority, closed(), all).err(),
            key_derive(params, closed(), &pump.secret, all, rng).err(),
            key_derive(params, closed(), &meter.secret, all, rng).err(),
            Member::join(params, &group, &meter.secret, members, rng).err(),
            group.key_update(KeyUpdate::Join(&meter.public)).err(),
            member.key_update(KeyUpdate::Join(&meter.public)).err(),
            relay.add_key(&meter.public, rng).err(),
        ] {
            assert_eq!(error, no_grant("meter"));
        }
        assert_eq!(
            member.key_update(KeyUpdate::Replace(&next_valve.public)).err(),
            no_grant("valve")
        );
        assert_eq!(member.rotate(&next_pump.secret).err(), no_grant("pump"));
    }
    assert!(member.to_secret_bytes() == before && group == *member.group());

    // A grant stays with a key through its parts and its bytes.
    let meter = world.granted(&closed(), &meter);
    let part = PublicKey::from_bytes(&meter.public.member_part(slot(1)).unwrap().to_bytes());
    member.key_update(KeyUpdate::Join(&part.unwrap())).unwrap();
    let joined = Member::join(params, &group, &meter.secret, members, rng).unwrap();
    assert_eq!(joined.group(), member.group());
}

#[test]
fn the_papers_calls_keep_out_a_key_that_has_left() {
    let mut site = Site::new();
    let pump = site.pump.public_key().clone();
    let spare = site.world.register_at(site.valve_keys.slot(), "valve");
    let spare = site.world.granted(&closed(), &spare);
    let revocation = site.world.ban("valve");
    site.spread(&revocation);
    let stale = Some(Error::StaleKey(spare.slot()));

    let mut group =
        Group::from_bytes(&site.cloud.group().to_bytes(), site.world.authority.key()).unwrap();
    let World { params, rng, .. } = &mut site.world;
    for keys in [&site.valve_keys, &spare] {
        assert_eq!(group.key_update(KeyUpdate::Join(&keys.public)).err(), stale);
        assert_eq!(Member::join(params, &group, &keys.secret, [&pump], rng).err(), stale);
    }
    assert_eq!(site.valve.rotate(&spare.public, &spare.secret).err(), stale);

    // A newcomer takes over what the group knows of senders and of keys that are out.
    let meter = site.world.admit("meter");
    let World { params, rng, .. } = &mut site.world;
    let mut meter = Member::join(params, &group, &meter.secret, [&pump], rng).unwrap();
    assert_eq!(meter.key_update(KeyUpdate::Join(&spare.public)).err(), stale);
    assert!(meter.group().senders().eq([&site.credential]));

    let mut valve = key_derive(params, closed(), &site.valve_keys.secret, [], rng).unwrap();
    valve.key_update(KeyUpdate::Replace(&spare.public)).unwrap();
    valve.key_update(KeyUpdate::Leave(spare.slot())).unwrap();
    assert_eq!(valve.rotate(&spare.secret).err(), stale);
}

#[test]
fn summaries_bring_in_nobody_from_another_group() {
    let mut site = Site::new();
    let stranger = site.world.register("stranger");
    let in_office = site.world.granted(&office(), &stranger);
    let peers = [
        (site.world.node(&stranger), Error::NoGrant(user("stranger"))),
        (site.world.node_in(&office(), &in_office).unwrap(), Error::BadSignature(Kind::Grant)),
    ];
    let page = site.pump.summary(&mut rng(1)).remove(0);
    for (peer, error) in peers {
        assert_eq!(peer.answer(&page), Err(Error::WrongGroup));
        let theirs = peer.group().tag();
        let ours = site.pump.group().tag();
        let mut relabelled = page.to_bytes();
        replaced(&mut relabelled, ours.as_bytes(), theirs.as_bytes());
        let answers = peer.answer(&net::Summary::from_bytes(&relabelled).unwrap()).unwrap();
        let mut answer = answers[0].to_bytes();
        replaced(&mut answer, theirs.as_bytes(), ours.as_bytes());
        assert_eq!(site.refusal(&answer), error);
    }
}

#[test]
fn a_checkpoint_of_the_open_group_or_of_a_revoked_member_is_no_way_in() {
    let mut site = Site::new();
    let now = Timestamp::from_secs(1);
    let later = Timestamp::from_secs(2);
    let stranger = site.world.register("stranger");
    let open = site.world.group([&stranger]);
    let mut follower = Follower::new(&site.world.params, site.world.authority.key(), closed());
    let checkpoint = site.world.authority.checkpoint(&open, later).unwrap();
    assert_eq!(follower.accept(&checkpoint, now), Err(Error::WrongGroup));
    let mut bytes = checkpoint.to_bytes();
    replaced(&mut bytes, open.tag().as_bytes(), site.cloud.group().tag().as_bytes());
    let relabelled = net::Checkpoint::from_bytes(&bytes).unwrap();
    assert_eq!(follower.accept(&relabelled, now), Err(Error::BadSignature(Kind::Checkpoint)));

    let revocation = site.world.ban("valve");
    let stale = site.world.authority.checkpoint(site.cloud.group(), later);
    assert_eq!(stale, Err(Error::Revoked(site.valve_keys.slot())));
    site.spread(&revocation);
    follower
        .accept(&site.world.authority.checkpoint(site.cloud.group(), later).unwrap(), now)
        .unwrap();
    let follower = Follower::from_bytes_pinned(&follower.to_bytes(), follower.authority()).unwrap();
    let sealed = follower.everyone(now).unwrap().seal(b"on", context(), &mut rng(1)).unwrap();
    let opened = site.pump.member().open_from_any_signer(&sealed, context(), &[]);
    assert_eq!(opened.unwrap().plaintext(), b"on");
}

#[test]
fn saved_state_with_a_forged_grant_or_credential_does_not_load() {
    let mut site = Site::new();
    let authority = site.world.authority.key();
    let valve = site.valve_keys.public.certificate();
    let [right, wrong] = [closed(), office()]
        .map(|id| signature_of(&site.world.authority.grant(&id, valve).unwrap()));
    let mut relay = Relay::new(&site.world.params, authority, closed()).unwrap();
    for piece in [site.valve.join_piece(), Piece::from(&site.credential)] {
        relay.apply(&piece).unwrap();
    }
    let thief = SenderKey::new(&mut rng(1)).public_key();

    type Load = fn(&[u8], AuthorityKey) -> Option<Error>;
    let saved: [(Vec<u8>, Load); 5] = [
        (site.cloud.group().to_bytes(), |bytes, key| Group::from_bytes(bytes, key).err()),
        (site.cloud.to_bytes(), |bytes, key| Observer::from_bytes_pinned(bytes, key).err()),
        (relay.to_bytes(), |bytes, key| Relay::from_bytes_pinned(bytes, key).err()),
        (site.pump.to_secret_bytes().to_vec(), |bytes, _| Node::from_secret_bytes(bytes).err()),
        (site.pump.member().to_secret_bytes().to_vec(), |bytes, _| {
            Member::from_secret_bytes(bytes).err()
        }),
    ];
    for (bytes, load) in saved {
        assert_eq!(load(&bytes, authority), None);
        let forged = edited(&bytes, |bytes| replaced(bytes, &right, &wrong));
        assert_eq!(load(&forged, authority), Some(Error::BadSignature(Kind::Grant)));
        let forged = edited(&bytes, |bytes| {
            replaced(bytes, site.credential.key().as_bytes(), thief.as_bytes())
        });
        assert_eq!(load(&forged, authority), Some(Error::BadSignature(Kind::Credential)));
    }
    let mut bytes = valve.to_bytes();
    replaced(&mut bytes, &right, &wrong);
    assert_eq!(Certificate::from_bytes(&bytes), Err(Error::BadSignature(Kind::Grant)));
}

#[test]
fn a_parcel_wants_its_signers_grant_at_both_ends() {
    let mut site = Site::new();
    let meter = site.world.register("meter");
    let refusal = site.draft().signed_by(&meter.secret).seal(b"", context(), &mut rng(1));
    assert_eq!(refusal, Err(Error::NoGrant(user("meter"))));

    let [right, wrong] = [closed(), office()]
        .map(|id| site.world.authority.grant(&id, meter.public.certificate()).unwrap());
    let parcel = seal(&site.draft().signed_by(&meter.secret.with_grant(&right).unwrap()));
    assert_eq!(site.obey(&parcel), Ok(Standing::Unknown));
    let mut bytes = parcel.to_bytes();
    replaced(&mut bytes, &signature_of(&right), &signature_of(&wrong));
    let forged = parcel::Parcel::from_bytes(&bytes).unwrap();
    assert_eq!(site.obey(&forged), Err(Error::BadSignature(Kind::Grant)));
}

#[test]
fn a_grant_adds_64_bytes_to_a_join_and_a_credential_takes_182_at_most() {
    let mut world = World::new(2, 3);
    let name = "n".repeat(UserId::MAX_LEN);
    let keys = world.admit(&name);
    let [open, closed] = [plant(), closed()].map(|id| {
        world.node_in(&id, &keys).unwrap().join_piece_for(slot(2)).unwrap().to_bytes().len()
    });
    assert_eq!(closed - open, 64);
    assert!(closed <= 576, "{closed}");

    let credential = world.credential(&name, &SenderKey::new(&mut rng(1)), Some(u64::MAX));
    assert_eq!(credential.to_bytes().len(), 182);
    assert!(Piece::from(&credential).to_bytes().len() <= 200);
}

#[test]
fn an_open_group_still_writes_version_1_even_with_a_granted_key() {
    let mut world = World::new(2, 4);
    let [pump, valve] = ["pump", "valve"].map(|name| world.admit(name));
    let mut node = world.node(&pump);
    let with_valve = world.node(&valve);
    let rng = &mut rng(1);
    let everyone = node.group().everyone().unwrap();
    let mut sent = vec![
        everyone.seal_signed(&pump.secret, b"", context(), rng).unwrap().to_bytes(),
        everyone.seal_signed(&valve.secret, b"", context(), rng).unwrap().to_bytes(),
        node.group().to_bytes(),
        world.authority.checkpoint(node.group(), Timestamp::from_secs(1)).unwrap().to_bytes(),
        node.join_piece_for(valve.slot()).unwrap().to_bytes(),
        node.leave().unwrap().to_bytes(),
        world.authority.revoke(with_valve.group(), valve.user()).unwrap()[0].to_bytes(),
    ];
    let pages = with_valve.summary(rng);
    sent.extend(pages.iter().map(net::Summary::to_bytes));
    sent.extend(node.answer(&pages[0]).unwrap().iter().map(Piece::to_bytes));
    assert_eq!(sent.iter().map(|bytes| bytes[0]).collect::<Vec<_>>(), [1; 9]);
}
