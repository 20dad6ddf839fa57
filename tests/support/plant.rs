//! A group with its keys and two running members, for tests to start from.

use nicbe::net::{Observer, Piece, Relay};
use nicbe::*;

use super::{Keys, World, context, plant, rng};

/// Places in [`Plant::keys`].
pub const PUMP: usize = 0;
pub const VALVE: usize = 1;
pub const METER: usize = 2;

pub struct Plant {
    pub world: World,
    /// The keys of the first members. A later change of membership leaves these as they are.
    pub keys: Vec<Keys>,
    /// Keys that are registered and have not joined.
    pub outsiders: Vec<Keys>,
    /// The group of `keys`.
    pub group: Group,
    pub pump: Member,
    pub valve: Member,
}

impl Plant {
    /// The first two of `keys` become the pump and the valve.
    pub fn new(mut world: World, keys: Vec<Keys>, outsiders: Vec<Keys>) -> Self {
        let [pump, valve] = [PUMP, VALVE].map(|own| world.member(&keys[own], &keys));
        Self { group: world.group(&keys), world, keys, outsiders, pump, valve }
    }

    /// The pump and the valve, with no vacant slot.
    pub fn pair() -> Self {
        Self::with_names(World::new(2, 1), &["pump", "valve"], &[])
    }

    /// The pump and the valve. The meter has keys and has not joined.
    pub fn pair_and_outsider(seed: u64) -> Self {
        Self::with_names(World::new(3, seed), &["pump", "valve"], &["meter"])
    }

    /// The pump, the valve and the meter, with one vacant slot.
    pub fn trio() -> Self {
        Self::with_names(World::new(4, 1), &["pump", "valve", "meter"], &[])
    }

    fn with_names(mut world: World, members: &[&str], outsiders: &[&str]) -> Self {
        let [keys, outsiders] = [members, outsiders]
            .map(|names| names.iter().map(|name| world.register(name)).collect());
        Self::new(world, keys, outsiders)
    }

    /// Seals to everyone in the pump's view of the group.
    pub fn seal(&mut self, plaintext: &[u8]) -> Sealed {
        let everyone = self.pump.group().everyone().unwrap();
        everyone.seal(plaintext, context(), &mut self.world.rng).unwrap()
    }

    /// Tells the pump and the valve of a change.
    pub fn update(&mut self, update: KeyUpdate<'_>) {
        self.pump.key_update(update).unwrap();
        self.valve.key_update(update).unwrap();
    }

    pub fn rotate_valve(&mut self) -> Keys {
        let keys = self.world.register_at(self.valve.slot(), "valve");
        self.valve.rotate(&keys.secret).unwrap();
        self.pump.key_update(KeyUpdate::Replace(&keys.public)).unwrap();
        keys
    }

    pub fn restart_pump(&mut self) {
        self.pump = Member::from_secret_bytes(&self.pump.to_secret_bytes()).unwrap();
    }

    /// An observer that has seen the Join of each of `keys`.
    pub fn observer(&mut self) -> Observer {
        let mut observer = self.empty_observer();
        for join in self.joins() {
            observer.apply(&join).unwrap();
        }
        observer
    }

    pub fn empty_observer(&self) -> Observer {
        Observer::new(&self.world.params, self.world.authority.key(), plant()).unwrap()
    }

    /// A relay that holds each of `keys` and has seen its Join.
    pub fn relay(&mut self) -> Relay {
        let mut relay =
            Relay::new(&self.world.params, self.world.authority.key(), plant()).unwrap();
        for (join, keys) in self.joins().iter().zip(&self.keys) {
            relay.add_key(&keys.public, &mut rng(1)).unwrap();
            relay.apply(join).unwrap();
        }
        relay
    }

    fn joins(&mut self) -> Vec<Piece> {
        self.keys.iter().map(|keys| self.world.node(keys).join_piece()).collect()
    }
}
