//! A pool of announcements with every kind of clash, and a model of what any subset should come to.

use std::sync::LazyLock;

use nicbe::net::{Node, Observer, Piece, Relay};
use nicbe::{Certificate, Error, GroupId, Kind, Slot};

use super::party::{Party, graft};
use crate::support::{Keys, World, slot};

pub static POOL: LazyLock<Pool> = LazyLock::new(Pool::new);

pub struct Fact {
    pub piece: Piece,
    /// The key that joins, or the highest that is out.
    key: Certificate,
    is_join: bool,
}

pub struct Pool {
    world: World,
    /// The saved node in slot 1, whose share every Join carries.
    reader: Vec<u8>,
    pub facts: Vec<Fact>,
    /// Pieces that nobody may accept, and why.
    pub forgeries: Vec<(Piece, Error)>,
}

impl Pool {
    fn new() -> Self {
        let mut world = World::new(4, 40);
        let reader = world.register("reader");
        let reader = world.node(&reader).save();
        let mut backup = world.backup(41);
        let mut pool = Self { world, reader, facts: Vec::new(), forgeries: Vec::new() };

        // Slot 2 is revoked and comes back.
        let first = pool.issue(2, "ann");
        pool.revoke("ann", &first);
        pool.issue(2, "ann");
        // Slot 3 has two keys with one serial, and then a later one.
        pool.issue(3, "bob");
        pool.announce(&backup.register_at(slot(3), "twin"));
        pool.issue(3, "bob");
        // Slot 4 is revoked with a spare key in hand, and goes to another user.
        pool.issue(4, "cat");
        let spare = pool.issue(4, "cat");
        pool.revoke("cat", &spare);
        pool.world.authority.release(slot(4)).unwrap();
        let last = pool.issue(4, "dan");

        pool.forge(&last);
        pool
    }

    fn issue(&mut self, number: u16, name: &str) -> Keys {
        let keys = self.world.register_at(slot(number), name);
        self.announce(&keys);
        keys
    }

    fn announce(&mut self, keys: &Keys) {
        let mut node = self.world.node(keys);
        let key = keys.public.certificate();
        for (piece, is_join) in [(node.join_piece_for(slot(1)), true), (node.leave(), false)] {
            self.facts.push(Fact { piece: piece.unwrap(), key: key.clone(), is_join });
        }
    }

    fn revoke(&mut self, name: &str, last: &Keys) {
        let piece = self.world.revocation(name);
        let key = last.public.certificate().clone();
        self.facts.push(Fact { piece, key, is_join: false });
    }

    fn forge(&mut self, victim: &Keys) {
        const TAG: std::ops::Range<usize> = 2..6;
        const FORM: usize = 6;
        let mut node = self.world.node(victim);
        let join = node.join_piece().to_bytes();
        let leave = node.leave().unwrap().to_bytes();
        let others_leave = self.facts[1].piece.to_bytes();
        let mut add = |bytes: &[u8], error| {
            self.forgeries.push((Piece::from_bytes(bytes).unwrap(), error));
        };
        let unsigned = Error::BadSignature(Kind::Piece);

        // Another member's signature, and the victim's own from its Join.
        add(&graft(&leave, &others_leave, 64), unsigned.clone());
        add(&graft(&leave, &join, 64), unsigned.clone());
        let mut revived = leave.clone();
        revived[FORM] = join[FORM];
        add(&revived, unsigned.clone());

        // From another group, and from another authority: as they are, and relabelled as ours.
        let World { params, rng, .. } = &mut self.world;
        let id = GroupId::new("office").unwrap();
        let mut away = Node::new(params, id, &victim.public, &victim.secret, rng).unwrap();
        let mut rogue = World::with_params(params, 42);
        let intruder = rogue.register_at(slot(2), "eve");
        for (piece, error) in [
            (away.join_piece(), unsigned.clone()),
            (away.leave().unwrap(), unsigned.clone()),
            (rogue.revocation("eve"), unsigned),
            (rogue.node(&intruder).join_piece(), Error::BadSignature(Kind::Certificate)),
        ] {
            let mut bytes = piece.to_bytes();
            add(&bytes, Error::WrongGroup);
            bytes[TAG].copy_from_slice(&join[TAG]);
            add(&bytes, error);
        }
    }

    pub fn observer(&self) -> Observer {
        self.world.observer()
    }

    pub fn reader(&self) -> Node {
        Node::from_secret_bytes(&self.reader).unwrap()
    }

    pub fn relay(&self) -> Relay {
        self.world.relay()
    }

    pub fn pieces(&self, history: &[usize]) -> Vec<&Piece> {
        history.iter().map(|index| &self.facts[*index].piece).collect()
    }

    /// Who holds `slot` after `history`: the only key with the top serial, if that is not out.
    pub fn holder(&self, history: &[usize], slot: Slot) -> Option<&Certificate> {
        let facts = history.iter().map(|index| &self.facts[*index]);
        let facts = facts.filter(|fact| fact.key.slot() == slot);
        let top = &facts.clone().max_by_key(|fact| fact.key.serial())?.key;
        let mut latest = facts.filter(|fact| fact.key.serial() == top.serial());
        latest.all(|fact| fact.is_join && fact.key == *top).then_some(top)
    }
}
