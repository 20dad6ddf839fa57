//! Parameters, authorities, groups and members. `paper` and `ceremony` time setup.

use nicbe::device::request_key;
use nicbe::net::Timestamp;
use nicbe::parcel::{Draft, Parcel};
use nicbe::{
    Authority, Context, Group, GroupId, KeyUpdate, Member, Params, Period, PublicKey, key_derive,
};

use crate::plant::{Plant, group_id, storage, user};
use crate::sheet::{Job, Sheet};
use crate::support::fixture::rng;

const PLAINTEXT: &[u8] = &[7; 32];

pub fn measure(sheet: &mut Sheet, plant: &Plant) {
    params(sheet, plant.params());
    authority(sheet, plant.params());
    let mut member = plant.member();
    let part = |index| plant.public_key(index).member_part(member.slot()).unwrap();
    let keys: Vec<_> = (0..plant.users.len()).map(part).collect();
    group(sheet, plant, member.group(), &keys);
    derive_and_save(sheet, plant, &member, &keys);
    send_and_open(sheet, plant, &member);
    update_and_forget(sheet, plant, &mut member);
}

fn params(sheet: &mut Sheet, params: &Params) {
    let bytes = params.to_bytes();
    sheet.table_call("Params::to_bytes", || params.to_bytes());
    sheet.table_call("Params::from_bytes", || Params::from_bytes(&bytes).unwrap());
}

fn authority(sheet: &mut Sheet, params: &Params) {
    let rng = &mut rng();
    let mut authority = Authority::new(params, rng);
    let slot = authority.free_slot().unwrap();
    let key = authority.key();
    // The first key is made without tables, and the second makes them.
    let (public, _) = authority.key_regis_at(slot, user("pump"), rng).unwrap();
    authority.key_regis_at(slot, user("pump"), rng).unwrap();
    sheet.call("Authority::key_regis", || authority.key_regis_at(slot, user("pump"), rng).unwrap());
    sheet
        .call("device::request_key", || request_key(params, key, slot, user("pump"), rng).unwrap());
    sheet.rounds("Authority::certify", Job::Linear, |watch| {
        let (request, _) = request_key(params, key, slot, user("pump"), rng).unwrap();
        watch.time(|| authority.certify(&request, rng).unwrap());
    });
    let group = Group::new(params, key, GroupId::new("yard").unwrap(), []).unwrap();
    let expires = Timestamp::from_secs(2_000_000_000);
    sheet.call("Authority::checkpoint", || authority.checkpoint(&group, expires).unwrap());
    let bytes = authority.to_secret_bytes();
    sheet.call("Authority::from_secret_bytes", || Authority::from_secret_bytes(&bytes).unwrap());
    let bytes = public.to_bytes();
    sheet.call("PublicKey::from_bytes", || PublicKey::from_bytes(&bytes).unwrap());
}

fn group(sheet: &mut Sheet, plant: &Plant, group: &Group, keys: &[PublicKey]) {
    let authority = group.authority();
    sheet.call("Group::new", || Group::new(plant.params(), authority, group_id(), keys).unwrap());
    let bytes = group.to_bytes();
    sheet.call("Group::to_bytes", || group.to_bytes());
    sheet.call("Group::from_bytes", || Group::from_bytes(&bytes, authority).unwrap());
    sheet.rounds("Group::key_update", Job::Linear, |watch| {
        let mut group = group.clone();
        watch.time(|| group.key_update(KeyUpdate::Leave(keys[1].certificate().slot())).unwrap());
    });
    sheet.call("Group::only, half", || group.only(plant.half()).unwrap());
    sheet.call("Group::except, half", || group.except(plant.other_half()).unwrap());
    sheet.call("Group::except_any, half", || group.except_any(plant.other_half()).unwrap());
}

fn derive_and_save(sheet: &mut Sheet, plant: &Plant, member: &Member, keys: &[PublicKey]) {
    let rng = &mut rng();
    let params = plant.params();
    let own = member.secret_key();
    sheet.call("key_derive", || key_derive(params, group_id(), own, keys, rng).unwrap());
    sheet.call("Member::join", || Member::join(params, member.group(), own, keys, rng).unwrap());

    let bytes = member.to_secret_bytes();
    sheet.call("Member::to_secret_bytes", || member.to_secret_bytes());
    sheet.call("Member::from_secret_bytes", || Member::from_secret_bytes(&bytes).unwrap());
    let key = storage();
    let bytes = member.to_encrypted_bytes(&key, rng).unwrap();
    sheet.call("Member::to_encrypted_bytes", || member.to_encrypted_bytes(&key, rng).unwrap());
    sheet.call("Member::from_encrypted_bytes", || {
        Member::from_encrypted_bytes(&bytes, &key).unwrap()
    });
}

fn send_and_open(sheet: &mut Sheet, plant: &Plant, member: &Member) {
    let rng = &mut rng();
    let context = Context::default();
    let half = member.group().only(plant.half()).unwrap();
    let (header, _) = half.encrypt(rng).unwrap();
    let address = half.address();
    sheet.call("Recipients::encrypt", || half.encrypt(rng).unwrap());
    sheet.call("Member::decrypt", || member.decrypt(&address, &header).unwrap());

    let mut seal = || half.seal_signed(member.secret_key(), PLAINTEXT, context, rng).unwrap();
    let sealed = seal();
    sheet.call("Recipients::seal_signed", seal);
    sheet.call("Member::open", || member.open(&sealed, context).unwrap());

    let alone = member.group().only(&plant.users[..1]).unwrap();
    for (recipients, sealing, opening) in [
        (half, "Draft::seal", "Member::open_parcel"),
        (alone, "Draft::seal, to one", "Member::open_parcel, as its one reader"),
    ] {
        let draft = Draft::to(recipients).signed_by(member.secret_key());
        let mut seal = || draft.seal(PLAINTEXT, context, rng).unwrap().to_bytes();
        let bytes = seal();
        sheet.call(sealing, seal);
        sheet.call(opening, || {
            member.open_parcel(&Parcel::from_bytes(&bytes).unwrap(), context).unwrap()
        });
    }
}

fn update_and_forget(sheet: &mut Sheet, plant: &Plant, member: &mut Member) {
    let rng = &mut rng();
    let mut registry = plant.registry();
    let other = &plant.users[2];
    let slot = plant.public_key(2).certificate().slot();
    for (name, is_join) in
        [("Member::key_update, Leave", false), ("Member::key_update, Join", true)]
    {
        sheet.rounds(name, Job::Linear, |watch| {
            // A key that has left a closed group cannot come back.
            registry.replace(other, rng).unwrap();
            let kit = registry.directory().kit(other).unwrap();
            let join = KeyUpdate::Join(kit.public_key().unwrap());
            for (update, is_timed) in [(KeyUpdate::Leave(slot), !is_join), (join, is_join)] {
                let mut apply = || member.key_update(update).unwrap();
                if is_timed { watch.time(apply) } else { apply() }
            }
        });
    }

    let mut hours = (500_000..).map(|hour| Period::new(hour).unwrap());
    member.forget_before(hours.next().unwrap(), rng).unwrap();
    sheet.call("Member::forget_before, 24 hours in turn", || {
        hours.by_ref().take(24).for_each(|hour| member.forget_before(hour, rng).unwrap());
    });
}
