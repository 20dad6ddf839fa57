//! The history of the closed group `plant`, as the README of `v2` tells it.

use nicbe::channel::{Channel, Packet};
use nicbe::net::*;
use nicbe::parcel::{Draft, Parcel};
use nicbe::*;

use crate::support::*;
use crate::vectors::version_2::first_use::{NOW, TEXT, closed_plant};

/// It is near the last period, which keeps the period keys short.
pub const EARLIEST: u64 = 1_048_501;
pub const LATER: Timestamp = Timestamp::from_secs(2000);

pub fn hour(hours: u64) -> Period {
    Period::new(hours).unwrap()
}

pub fn seal(draft: Draft<'_>, seed: u64) -> Parcel {
    draft.seal(TEXT, context(), &mut rng(seed)).unwrap()
}

pub struct Outsider {
    pub key: SenderKey,
    pub credential: Credential,
}

pub struct Story {
    pub world: World,
    pub pump: Keys,
    pub valve: Keys,
    pub meter: Keys,
    pub gate: Keys,
    pub fan: Keys,
    pub door: Keys,
    pub ungranted_door: Keys,
    pub cloud: Outsider,
    pub laptop: Outsider,
    pub thief: Outsider,
    pub phone: Outsider,
    /// The group when the pump had its first key, and nobody was out.
    pub before: Group,
    /// The pump's.
    pub node: Node,
    pub observer: Observer,
    pub relay: Relay,
    /// Of the channels that the node has accepted: the valve's, a closed one and the thief's.
    pub packets: [Packet; 3],
}

pub fn granted(world: &mut World, keys: &Keys) -> Keys {
    let grant = world.authority.grant(&closed_plant(), keys.public.certificate()).unwrap();
    let (public, secret) = (keys.public.with_grant(&grant), keys.secret.with_grant(&grant));
    Keys { public: public.unwrap(), secret: secret.unwrap() }
}

fn admit(world: &mut World, at: u16, name: &str) -> Keys {
    let keys = world.register_at(slot(at), name);
    granted(world, &keys)
}

pub fn outsider(world: &mut World, name: &str, expires: Option<Timestamp>) -> Outsider {
    let key = SenderKey::new(&mut world.rng);
    let credential =
        world.authority.credential(&closed_plant(), user(name), key.public_key(), expires);
    Outsider { key, credential: credential.unwrap() }
}

pub fn node(world: &World, id: GroupId, keys: &Keys) -> Node {
    Node::new(&world.params, id, &keys.public, &keys.secret, &mut rng(1)).unwrap()
}

impl Story {
    pub fn new() -> Self {
        let mut world = World::new(6, 2);
        for _ in 1..5 {
            world.register_at(slot(3), "meter");
        }
        let [first_pump, valve, meter, gate, fan] =
            [(1, "pump"), (2, "valve"), (3, "meter"), (4, "gate"), (5, "fan")]
                .map(|(at, name)| admit(&mut world, at, name));
        let ungranted_door = world.register_at(slot(6), "door");
        let door = granted(&mut world, &ungranted_door);
        let [cloud, laptop, thief, phone] =
            [("cloud", None), ("laptop", Some(LATER)), ("thief", None), ("phone", None)]
                .map(|(name, expires)| outsider(&mut world, name, expires));

        let (id, authority) = (closed_plant(), world.authority.key());
        let mut pieces = vec![node(&world, id.clone(), &first_pump).join_piece()];
        for keys in [&valve, &meter, &gate, &fan] {
            pieces.push(node(&world, id.clone(), keys).join_piece_for(slot(1)).unwrap());
        }
        pieces.extend([&cloud, &laptop, &thief].map(|sender| Piece::from(&sender.credential)));
        let mut own = node(&world, id.clone(), &first_pump);
        pieces.iter().for_each(|piece| drop(own.apply(piece).unwrap()));
        own.set_time(NOW);
        let before = own.group().clone();

        let pump = admit(&mut world, 1, "pump");
        own.rotate(&pump.public, &pump.secret).unwrap();
        let packets = accept_channels(&mut own, &valve, &thief);
        pieces.extend([own.join_piece(), node(&world, id.clone(), &gate).leave().unwrap()]);
        for name in ["fan", "thief"] {
            pieces.extend(world.authority.revoke(&before, &user(name)).unwrap());
        }

        let mut observer = Observer::new(&world.params, authority, id.clone()).unwrap();
        let mut relay = Relay::new(&world.params, authority, id).unwrap();
        relay.add_key(&valve.public, &mut world.rng).unwrap();
        for piece in &pieces {
            for outcome in [own.apply(piece), observer.apply(piece), relay.apply(piece)] {
                outcome.unwrap();
            }
        }
        Self {
            world,
            pump,
            valve,
            meter,
            gate,
            fan,
            door,
            ungranted_door,
            cloud,
            laptop,
            thief,
            phone,
            before,
            node: own,
            observer,
            relay,
            packets,
        }
    }

    /// A draft to these users of the group as it stands.
    pub fn to(&self, users: &[&str]) -> Draft<'_> {
        Draft::to(self.observer.group().only(users.iter().map(|name| user(name))).unwrap())
    }

    /// The pump in a view of the group that has nobody else.
    pub fn waiting(&self) -> Member {
        key_derive(&self.world.params, closed_plant(), &self.pump.secret, [], &mut rng(1)).unwrap()
    }
}

/// Gives each channel's second packet. The node has opened its first.
fn accept_channels(node: &mut Node, valve: &Keys, thief: &Outsider) -> [Packet; 3] {
    let group = node.group().clone();
    let draft = || Draft::to(group.only([user("pump")]).unwrap());
    let drafts = [
        draft().signed_by(&valve.secret).dated(hour(EARLIEST)),
        draft(),
        draft().signed_by_sender(&thief.key),
    ];
    let mut channels = drafts.map(|it| Channel::from_draft(&it, context(), &mut rng(3)).unwrap());
    for channel in &mut channels {
        node.accept_channel(channel.opening(), context()).unwrap();
        node.open_packet(&channel.seal(TEXT).unwrap()).unwrap();
    }
    node.close_channel(channels[1].id()).unwrap();
    channels.map(|mut channel| channel.seal(TEXT).unwrap())
}
