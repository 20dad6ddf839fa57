//! Fresh objects, made by one side and opened by the other.

use nicbe::migrate::StoredChannel;
use nicbe::net::Timestamp;
use nicbe::parcel::{self, Parcel, Repair};
use nicbe::{Error, GroupId, KeyUpdate, Member, Period, SenderKey, StorageKey};

use super::*;
use crate::TEXT;
use crate::parcels::body::CHUNK_LEN;
use crate::parcels::head::{Head, PARCEL, cut};
use crate::parcels::sealing::{Draft, packet};
use crate::parcels::{encrypted, repair};
use crate::sealed::OPENING;
use crate::support::{World, context, rng, slot, user};

/// The crate's member from the vectors.
fn native(name: &str) -> Member {
    let mut member = Member::from_secret_bytes(&object(name)).unwrap();
    member.set_time(Timestamp::from_secs(NOW));
    member
}

fn native_cloud() -> SenderKey {
    SenderKey::from_secret_bytes(&object("sender_key")).unwrap()
}

fn only<'a>(member: &'a Member, slots: &[u16]) -> nicbe::Recipients<'a> {
    member.group().everyone().unwrap().only_slots(slots.iter().copied().map(slot)).unwrap()
}

fn to<'a>(reader: &str, slots: &'a [u16]) -> Draft<'a> {
    let audiences = vec![(&DEVICES[reader].view, slots)];
    Draft { audiences, key: None, attaches_signer: false, period: None }
}

/// Seals on each side and opens strictly on the other. The heads must agree in all that is not
/// random. The crate reads from any signer here, since some of these parcels are unsigned in a
/// closed group.
#[track_caller]
fn exchange(
    ours: &Draft,
    theirs: &parcel::Draft,
    device: &Device,
    member: &Member,
    text: &[u8],
) -> [Vec<u8>; 2] {
    let made = ours.seal(PARCEL, CONTEXT, text, 1).0;
    let parcel = Parcel::from_bytes(&made).unwrap();
    let opener = member.unwrap_parcel_from_any_signer(parcel.head(), context(), None);
    let contents = opener.unwrap().open_all(&parcel).unwrap();
    let device = Device { is_strict: true, ..device.clone() };
    let sent = theirs.seal(text, context(), &mut rng(1)).unwrap().to_bytes();
    let (opened, plaintext) = device.open(PARCEL, &sent, CONTEXT, None).unwrap();
    assert!(contents.plaintext() == text && plaintext == text);
    let signer = opened.signer.map(|signer| user(str::from_utf8(&signer.user).unwrap()));
    assert_eq!(contents.manifest().sender().user(), signer.as_ref());
    assert_eq!(signer.is_some(), ours.key.is_some());

    let without_wraps = |bytes| {
        let mut head = Head::load(bytes, PARCEL).unwrap().0;
        head.parts.values_mut().for_each(|part| part.wrap.fill(0));
        Head { commitment: [0; 32], ..head }.bytes()
    };
    assert_eq!(without_wraps(&made), without_wraps(&sent));
    [made, sent]
}

#[test]
fn parcels_open_in_every_layout() {
    for (name, slots, layout) in [
        ("member", &[1][..], 0),
        ("member", &[1, 2], 1),
        ("member", &[1, 3], 0),
        ("member", &[1, 2, 3], 1),
        ("open_member", &[1], 0),
        ("wide_member", &[9, 17], 2),
    ] {
        let member = native(name);
        let theirs = parcel::Draft::to(only(&member, slots));
        let [made, _] = exchange(&to(name, slots), &theirs, &DEVICES[name], &member, TEXT);
        assert_eq!(Head::load(&made, PARCEL).unwrap().0.parts[&0].offsets.layout().0, layout);
    }
}

#[test]
fn parcels_open_with_any_signer_and_number_of_chunks() {
    let device = &DEVICES["member"];
    let member = native("member");
    let cloud = native_cloud();
    let own = &device.own.last().unwrap().signing;
    let sender = &cloud_key();
    let plain = parcel::Draft::to(only(&member, &[1, 2]));
    let by_member = plain.clone().signed_by(member.secret_key());
    let by_sender = plain.clone().signed_by_sender(&cloud);
    for (theirs, key, attaches_signer, len) in [
        (plain.clone(), None, false, 0),
        (plain, None, false, 2 * CHUNK_LEN),
        (by_member.clone(), Some(own), false, CHUNK_LEN - 1),
        (by_member.attaching_signer(), Some(own), true, CHUNK_LEN),
        (by_sender.clone(), Some(sender), false, 2 * CHUNK_LEN + 1),
        (by_sender.attaching_signer(), Some(sender), true, 0),
    ] {
        let ours = Draft { key, attaches_signer, ..to("member", &[1, 2]) };
        exchange(&ours, &theirs, device, &member, &long_text(len));
    }
}

#[test]
fn parcels_to_several_groups_open_whole_and_cut_at_every_place() {
    let mut world = World::new(2, 1);
    let cloud = native_cloud();
    let pump = world.register("pump");
    let members = ["a", "b", "c", "d", "e", "f"].map(|name| {
        let id = GroupId::closed(name).unwrap();
        let authority = &mut world.authority;
        let grant = authority.grant(&id, pump.public.certificate()).unwrap();
        let credential = authority.credential(&id, user("cloud"), cloud.public_key(), None);
        let keys = [&pump.public.clone().with_grant(&grant).unwrap()];
        let member = nicbe::key_derive(&world.params, id, &pump.secret, keys, &mut world.rng);
        let mut member = member.unwrap();
        member.key_update(KeyUpdate::AdmitSender(&credential.unwrap())).unwrap();
        member
    });
    let devices = members.each_ref().map(|member| Device::load(&member.to_secret_bytes()).unwrap());

    for total in [2, 3, 6] {
        let audiences = devices[..total].iter().map(|device| (&device.view, &[1][..])).collect();
        let ours = Draft { audiences, key: Some(&cloud_key()), ..to("member", &[]) };
        let first = parcel::Draft::to(only(&members[0], &[1])).signed_by_sender(&cloud);
        let theirs = members[1..total].iter().fold(first, |draft, m| draft.and_to(only(m, &[1])));
        for (device, member) in devices.iter().zip(&members).take(total) {
            for whole in exchange(&ours, &theirs, device, member, TEXT) {
                let copy = Parcel::from_bytes(&whole).unwrap().cut(member.group().tag()).unwrap();
                assert_eq!(cut(&whole, PARCEL, device.view.name.tag()), Ok(copy.to_bytes()));
                assert_eq!(device.open(PARCEL, copy.as_bytes(), CONTEXT, None).unwrap().1, TEXT);
                assert_eq!(member.open_parcel(&copy, context()).unwrap().plaintext(), TEXT);
            }
        }
    }
}

#[test]
fn dated_parcels_open_from_the_earliest_period_of_freshly_derived_keys() {
    let mut member = native("member");
    for earliest in [0u32, 500_001, 500_100] {
        member.forget_before_any_step(Period::new(earliest.into()).unwrap(), &mut rng(1)).unwrap();
        let device = Device::load(&member.to_secret_bytes()).unwrap();
        let dated = |period| Draft { period: Some(period), ..to("member", &[1, 2]) };
        for period in [earliest, earliest + 6, (1 << 20) - 1] {
            let theirs = parcel::Draft::to(only(&member, &[1, 2]));
            let theirs = theirs.dated(Period::new(period.into()).unwrap());
            exchange(&dated(period), &theirs, &device, &member, TEXT);
        }
        if let Some(forgotten) = earliest.checked_sub(1) {
            assert_eq!(device.own.last().unwrap().key_for(Some(forgotten)), Err("forgotten"));
        }
    }
}

#[test]
fn each_side_uses_the_others_repair() {
    let helper = native("member");
    let waiting = native("member_waiting");
    let cloud = cloud_key();
    for (slots, key, period) in [
        (&[1, 2][..], None, None),
        (&[1, 2, 3], None, Some(500_000)),
        (&[1, 2, 3], Some(&cloud), None),
    ] {
        let bytes = Draft { key, period, ..to("member", slots) }.seal(PARCEL, CONTEXT, TEXT, 1).0;
        let parcel = Parcel::from_bytes(&bytes).unwrap();
        let Err(Error::MissingKeys { request, .. }) =
            waiting.unwrap_parcel_from_any_signer(parcel.head(), context(), None)
        else {
            panic!("the reader has heard of nobody")
        };
        let opened = DEVICES["member"].open(PARCEL, &bytes, CONTEXT, None).unwrap().0;
        let asked = repair::request(&opened.head, &DEVICES["member_waiting"], key.is_some());
        assert_eq!(asked, request.to_bytes());

        let ours = repair::answer(&DEVICES["member"], &opened, &asked).unwrap();
        let ours = Repair::from_bytes(&ours).unwrap();
        let opener = waiting.unwrap_parcel_from_any_signer(parcel.head(), context(), Some(&ours));
        assert_eq!(opener.unwrap().open_all(&parcel).unwrap().plaintext(), TEXT);

        let opener = helper.unwrap_parcel_from_any_signer(parcel.head(), context(), None).unwrap();
        let theirs = helper.repair_parcel(&opener, &request).unwrap().to_bytes();
        assert_eq!(theirs, ours.to_bytes());
        let open = |repair| DEVICES["member_waiting"].open(PARCEL, &bytes, CONTEXT, repair);
        assert_eq!(open(None).err(), Some("missing"));
        assert_eq!(open(Some(&theirs)).unwrap().1, TEXT);
    }
}

#[test]
fn the_crates_migration_reads_the_packets_of_our_channel() {
    let member = native("member");
    let key = cloud_key();
    let draft = Draft { key: Some(&key), period: Some(500_000), ..to("member", &[1, 2]) };
    for signs_packets in [false, true] {
        let mode = u8::from(signs_packets);
        let (opening, bound) = draft.seal(OPENING, CONTEXT, &[mode], mode);
        let ours = bound.channel(CONTEXT, &[mode]).unwrap();
        let theirs = StoredChannel::from_opening(&member, &opening, context(), &[], None).unwrap();
        assert_eq!(*theirs.id(), ours.id);
        let stored = packet(&ours, 7, TEXT, signs_packets.then_some(&key));
        let (number, opened) = theirs.open_packet(&stored).unwrap();
        assert_eq!((number, opened.plaintext()), (7, TEXT));
        assert_eq!(opened.sender().user().is_some(), signs_packets);
    }
}

#[test]
fn a_page_about_senders_draws_the_same_pieces_from_each_side() {
    let authority = VALUES["authority_key"].parse().unwrap();
    let observer = nicbe::net::Observer::from_bytes_pinned(&object("observer"), authority).unwrap();
    let mut ahead = OBSERVER.clone();
    let behind = Observer::load(&object("observer_conflict"));
    ahead.apply(&object("piece_sender_revocation")).unwrap();
    let pages = [ahead, behind.unwrap()].map(|other| other.senders_page(b"salt"));
    let published = of_kind(0x31).into_iter().map(object);
    for page in pages.into_iter().chain(published) {
        let theirs = observer.answer(&nicbe::net::Summary::from_bytes(&page).unwrap()).unwrap();
        let ours = OBSERVER.answer(&page).unwrap().into_iter().map(|(_, piece)| piece);
        assert!(theirs.iter().map(|piece| piece.to_bytes()).eq(ours));
    }
}

#[test]
fn a_state_that_is_decrypted_and_encrypted_again_still_loads() {
    let member = native("member");
    let key = StorageKey::from_secret_bytes(&STORAGE_KEY);
    let saved = member.to_encrypted_bytes(&key, &mut rng(1)).unwrap();
    let state = encrypted::decrypt(&STORAGE_KEY, 0x07, &saved).unwrap();
    let again = encrypted::encrypt(&[8; 32], &[9; 32], 0x07, &state);
    let loaded = Member::from_encrypted_bytes(&again, &StorageKey::from_secret_bytes(&[8; 32]));
    assert_eq!(loaded.unwrap().to_secret_bytes(), member.to_secret_bytes());
}

#[test]
fn a_revocation_names_the_highest_serial_that_may_have_been_issued() {
    let mut authority = nicbe::Authority::from_secret_bytes(&object("authority_resumed")).unwrap();
    let member = native("member");
    let mut observer = OBSERVER.clone();
    for name in ["meter", "cloud"] {
        for piece in authority.revoke(member.group(), &user(name)).unwrap() {
            observer.apply(&piece.to_bytes()).unwrap();
        }
    }
    let serials = [3, 0x0801].map(|party| observer.view.bars[&party].serial);
    assert_eq!(serials, [5 + (1 << 10), 4 + (1 << 20)]);
}
