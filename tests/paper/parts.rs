//! Each party needs only its own part of the parameters and keys.

use nicbe::*;

use crate::support::*;

fn sent_params(params: &Params) -> Params {
    Params::from_bytes(&params.to_bytes()).unwrap()
}

fn sent_key(key: &PublicKey) -> PublicKey {
    PublicKey::from_bytes(&key.to_bytes()).unwrap()
}

#[test]
fn parts_sent_as_bytes_are_enough() {
    let params = World::new(4, 1).params;
    let for_senders = sent_params(&params.sender_part());
    let mut world = World::with_params(&for_senders, 1);
    let [pump, valve, meter] = ["pump", "valve", "meter"].map(|name| world.register(name));

    let certified = [&pump, &valve].map(|keys| sent_key(&keys.public.sender_part()));
    let mut group = Group::new(&for_senders, world.authority.key(), plant(), &certified).unwrap();
    group.key_update(KeyUpdate::Join(&sent_key(&meter.public.sender_part()))).unwrap();

    let for_pump = sent_params(&params.member_part(pump.slot()).unwrap());
    let [valve_part, meter_part] =
        [&valve, &meter].map(|keys| sent_key(&keys.public.member_part(pump.slot()).unwrap()));
    let mut member =
        key_derive(&for_pump, plant(), &pump.secret, [&valve_part], &mut rng(1)).unwrap();
    member.key_update(KeyUpdate::Join(&meter_part)).unwrap();

    let recipients = group.except([valve.user()]).unwrap();
    let (header, key) = recipients.encrypt(&mut rng(2)).unwrap();
    let address = Address::from_bytes(&recipients.address().to_bytes()).unwrap();
    let header = Header::from_bytes(&header.to_bytes()).unwrap();
    assert_eq!(member.decrypt(&address, &header), Ok(key));
    assert_eq!([for_senders.id(), for_pump.id()], [params.id(); 2]);
}

#[test]
fn someone_elses_part_is_a_missing_share() {
    let mut world = World::new(3, 2);
    let [pump, valve] = ["pump", "valve"].map(|name| world.register(name));
    let params = &world.params;
    let column = pump.slot();
    let missing = |kind| Some(Error::MissingShare { kind, column });
    let derive = |params: &Params, key: &PublicKey| {
        key_derive(params, plant(), &pump.secret, [key], &mut rng(1)).err()
    };

    for part in [params.sender_part(), params.member_part(slot(3)).unwrap()] {
        assert_eq!(derive(&part, &valve.public), missing(Kind::Params));
        assert_eq!(part.member_part(column).err(), missing(Kind::Params));
    }
    for part in [valve.public.sender_part(), valve.public.member_part(slot(3)).unwrap()] {
        assert_eq!(derive(params, &part), missing(Kind::PublicKey));
        assert_eq!(part.member_part(column).err(), missing(Kind::PublicKey));
    }
    let past_the_end = Error::NoSuchSlot { slot: slot(4), capacity: params.capacity() };
    assert_eq!(params.member_part(slot(4)), Err(past_the_end));
}

#[test]
fn only_the_whole_parameters_grow_faster_than_the_capacity() {
    let [small, large] = [2, 6].map(|capacity| {
        let mut world = World::new(capacity, 3);
        let key = world.register("pump").public;
        let params = &world.params;
        [
            params.to_bytes(),
            params.member_part(slot(2)).unwrap().to_bytes(),
            params.sender_part().to_bytes(),
            key.to_bytes(),
            key.member_part(slot(2)).unwrap().to_bytes(),
            key.sender_part().to_bytes(),
        ]
    });
    let growth: Vec<_> = large.iter().zip(&small).map(|(a, b)| a.len() - b.len()).collect();
    assert_eq!(growth, [96 * (36 - 4), 192 * 4, 96 * 4, 96 * 4, 0, 0]);
}
