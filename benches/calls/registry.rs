//! The registry, its directory, and kits.

use nicbe::{Directory, Kit, Registry, SenderKey};

use crate::plant::{Plant, storage, user};
use crate::sheet::{Job, Sheet};
use crate::support::fixture::rng;

pub fn measure(sheet: &mut Sheet, plant: &Plant) {
    registry(sheet, plant);
    directory(sheet, plant);
    kit(sheet, plant);
}

fn registry(sheet: &mut Sheet, plant: &Plant) {
    let rng = &mut rng();
    let key = storage();
    let mut registry = plant.registry();
    let newcomer = &user("newcomer");
    // These make its tables.
    for _ in 0..2 {
        registry.replace(&plant.users[2], rng).unwrap();
    }
    sheet.rounds("Registry::enrol", Job::Linear, |watch| {
        watch.time(|| registry.enrol(newcomer, rng).unwrap());
        registry.revoke(newcomer).unwrap();
    });
    sheet.rounds("Registry::revoke", Job::Linear, |watch| {
        registry.enrol(newcomer, rng).unwrap();
        watch.time(|| registry.revoke(newcomer).unwrap());
    });
    sheet.call("Registry::replace", || registry.replace(&plant.users[2], rng).unwrap());
    sheet.call("Registry::invite", || registry.invite(newcomer).unwrap());
    sheet.rounds("Registry::enrol_request", Job::Linear, |watch| {
        let (request, _) = registry.invite(newcomer).unwrap().request_key(rng).unwrap();
        watch.time(|| registry.enrol_request(newcomer, &request, rng).unwrap());
        registry.revoke(newcomer).unwrap();
    });
    sheet.rounds("Registry::admit_sender", Job::Linear, |watch| {
        let sender = SenderKey::new(rng).public_key();
        watch.time(|| registry.admit_sender(newcomer, sender).unwrap());
        registry.revoke(newcomer).unwrap();
    });
    let kit = plant.kit(0);
    sheet.call("Registry::catch_up", || registry.catch_up(&kit, rng).unwrap());
    sheet.call("Registry::to_encrypted_bytes", || registry.to_encrypted_bytes(&key, rng).unwrap());
    sheet.table_call("Registry::load", || plant.registry());
    sheet.table_call("Registry::restore", || {
        Registry::restore(&plant.saved_secret, &plant.saved_directory, &key).unwrap()
    });
    let directory = registry.directory();
    sheet.call("Directory::revocations", || directory.revocations(&plant.users[2]).unwrap());
}

fn directory(sheet: &mut Sheet, plant: &Plant) {
    let directory = &plant.directory;
    sheet.call("Directory::kit", || plant.kit(0));
    sheet.call("Directory::group", || directory.group().unwrap());
    sheet.table_call("Directory::to_bytes", || directory.to_bytes());
    sheet.table_call("Directory::from_bytes", || {
        Directory::from_bytes(&plant.saved_directory, directory.authority()).unwrap()
    });
}

fn kit(sheet: &mut Sheet, plant: &Plant) {
    let rng = &mut rng();
    let kit = plant.kit(0);
    let key = plant.secret_key(0);
    let bytes = kit.to_bytes();
    let from_bytes = || Kit::from_bytes(&bytes).unwrap();
    sheet.call("Kit::to_bytes", || kit.to_bytes());
    sheet.call("Kit::from_bytes", from_bytes);
    // A kit that is fresh from bytes has yet to decode its placeholders.
    sheet.rounds("Kit::start_group", Job::Linear, |watch| {
        let kit = from_bytes();
        watch.time(|| kit.start_group().unwrap());
    });
    sheet.rounds("Kit::start_member", Job::Linear, |watch| {
        let kit = from_bytes();
        watch.time(|| kit.start_member(&key, rng).unwrap());
    });
    let mut member = plant.member();
    let mut group = member.group().clone();
    sheet.call("Kit::update_group, no news", || kit.update_group(&mut group).unwrap());
    sheet.call("Kit::update_member, no news", || kit.update_member(&mut member).unwrap());
    sheet.rounds("Kit::update_member, all news", Job::Linear, |watch| {
        let mut alone = nicbe::key_derive(plant.params(), kit.id().clone(), &key, [], rng).unwrap();
        watch.time(|| kit.update_member(&mut alone).unwrap());
    });
}
