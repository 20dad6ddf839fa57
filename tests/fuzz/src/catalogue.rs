//! Every piece that one small group's users and authority could sign, and a model of what they mean.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use nicbe::net::{Node, Piece};
use nicbe::*;

use crate::support::{Keys, World, slot, user};

pub static CATALOGUE: LazyLock<Catalogue> = LazyLock::new(Catalogue::new);

pub const CAPACITY: u16 = 3;
const SERIALS: usize = 4;

/// Where a piece's form is, after its version, kind and group tag.
const FORM: usize = 6;
const SHARE: u8 = 0;
const JOIN: u8 = 1;
const JOIN_WITH_SHARE: u8 = 4;
/// A column and a compressed point.
const SHARE_LEN: usize = 2 + 96;

/// What an announcement says: that this key, or nobody, holds the slot at that serial.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fact {
    slot: Slot,
    serial: Serial,
    holder: Option<Fingerprint>,
}

impl Fact {
    pub fn join(key: &Certificate) -> Self {
        Self { slot: key.slot(), serial: key.serial(), holder: Some(key.fingerprint()) }
    }

    pub fn leave(key: &Certificate) -> Self {
        Self { holder: None, ..Self::join(key) }
    }
}

/// What a party has heard. It is a set, so order and repeats cannot matter to it.
#[derive(Default)]
pub struct Model(pub BTreeSet<Fact>);

impl Model {
    /// A slot is held only if the one thing said of its highest serial is a Join.
    pub fn holder(&self, slot: Slot) -> Option<Fingerprint> {
        let mut facts = self.0.iter().rev().filter(|fact| fact.slot == slot);
        let top = facts.next()?;
        top.holder.filter(|_| facts.next().is_none_or(|next| next.serial < top.serial))
    }
}

pub struct Catalogue {
    pub world: World,
    /// By serial, then slot. Last come twins, from an authority that forgot it had issued serial 2.
    pub keys: Vec<Keys>,
    /// Genuine pieces, then foreign ones.
    pub pieces: Vec<Vec<u8>>,
    announcements: Vec<(Vec<u8>, Fact)>,
}

impl Catalogue {
    fn new() -> Self {
        let world = World::new(CAPACITY, 1);
        let mut this = Self { world, keys: vec![], pieces: vec![], announcements: vec![] };
        this.issue();
        let backup = this.world.authority.to_secret_bytes();
        (1..SERIALS).for_each(|_| this.issue());
        this.world.authority = Authority::from_secret_bytes(&backup).unwrap();
        this.issue();

        let (Keys { public, secret }, params) = (&this.keys[4], &this.world.params);
        let elsewhere = GroupId::new("elsewhere").unwrap();
        let other_group = Node::new(params, elsewhere, public, secret, &mut this.world.rng);
        let mut rival = World::with_params(params, 2);
        let rival_keys = rival.register("rival");
        for mut node in [other_group.unwrap(), rival.node(&rival_keys)] {
            for piece in [node.join_piece_for(slot(3)).unwrap(), node.leave().unwrap()] {
                let bytes = piece.to_bytes();
                let retagged = [&this.pieces[0][..FORM], &bytes[FORM..]].concat();
                this.pieces.extend([bytes, retagged]);
            }
        }
        this
    }

    /// Gives every slot its next key, and adds all that can be said of those keys.
    fn issue(&mut self) {
        for at in self.world.params.capacity().slots() {
            let keys = self.world.register_at(at, &at.to_string());
            let (mut node, certificate) = (self.world.node(&keys), keys.public.certificate());
            self.announce(&node.join_piece(), Fact::join(certificate));
            for column in self.world.params.capacity().slots().filter(|column| *column != at) {
                let both = node.join_piece_for(column).unwrap().to_bytes();
                let (slot, serial) = (at.get().to_be_bytes(), certificate.serial().get());
                let share = &both[both.len() - SHARE_LEN..];
                let alone = [&both[..FORM], &[SHARE], &slot, &serial.to_be_bytes(), share].concat();
                self.pieces.extend([both, alone]);
            }
            let revoked = self.world.authority.revoke(node.group(), &user(&at.to_string()));
            self.announce(&revoked.unwrap()[0], Fact::leave(certificate));
            self.announce(&node.leave().unwrap(), Fact::leave(certificate));
            self.keys.push(keys);
        }
    }

    fn announce(&mut self, piece: &Piece, fact: Fact) {
        self.pieces.push(piece.to_bytes());
        self.announcements.push((piece.to_bytes(), fact));
    }

    /// What `piece` announces, or `None` for a share alone. A forgery is an error.
    pub fn meaning(&self, piece: &Piece) -> Result<Option<Fact>, Forged> {
        let mut bytes = piece.to_bytes();
        match bytes[FORM] {
            SHARE => return Ok(None),
            JOIN_WITH_SHARE => {
                bytes[FORM] = JOIN;
                bytes.truncate(bytes.len() - SHARE_LEN);
            }
            _ => {}
        }
        let known = self.announcements.iter().find(|(genuine, _)| *genuine == bytes);
        known.map(|(_, fact)| Some(*fact)).ok_or(Forged)
    }
}

pub struct Forged;
