//! Every piece that one small group's users and authority could sign, and a model of what they
//! mean.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use nicbe::net::{Node, Piece};
use nicbe::*;

use crate::support::{Keys, World, plant, slot, user};

/// For an open group, and for a closed one.
pub static CATALOGUES: LazyLock<[Catalogue; 2]> =
    LazyLock::new(|| [plant(), GroupId::closed("plant").unwrap()].map(Catalogue::new));

pub const CAPACITY: u16 = 3;
pub const SENDERS: [&str; 2] = ["cloud", "laptop"];
const SERIALS: usize = 4;

/// Where a piece's form is, after its version, kind and group tag.
const FORM: usize = 6;
const SHARE: u8 = 0;
const JOIN: u8 = 1;
const JOIN_WITH_SHARE: u8 = 4;
/// A column and a compressed point.
const SHARE_LEN: usize = 2 + 96;

/// What an announcement says: that this key, or nobody, holds the place at that serial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fact {
    place: Party,
    serial: Serial,
    /// A member's fingerprint, or a sender's key.
    holder: Option<[u8; 32]>,
}

impl Fact {
    pub fn join(key: &Certificate) -> Self {
        let holder = Some(*key.fingerprint().as_bytes());
        Self { place: Party::Member(key.slot()), serial: key.serial(), holder }
    }

    pub fn leave(key: &Certificate) -> Self {
        Self { holder: None, ..Self::join(key) }
    }

    pub fn credential(sender: &Credential) -> Self {
        let holder = Some(*sender.key().as_bytes());
        Self { place: Party::Sender(sender.slot()), serial: sender.serial(), holder }
    }
}

/// What a party has heard of each place's highest serial. Order and repeats cannot matter to it.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Model(BTreeSet<Fact>);

impl Model {
    pub fn hear(&mut self, news: Fact) {
        if self.about(news.place).all(|fact| fact.serial <= news.serial) {
            self.0.retain(|fact| fact.place != news.place || fact.serial == news.serial);
            self.0.insert(news);
        }
    }

    fn about(&self, place: Party) -> impl Iterator<Item = &Fact> {
        self.0.iter().filter(move |fact| fact.place == place)
    }

    /// Whether another fact about its place, at its serial or a higher one, overrides this Join.
    pub fn is_out(&self, join: Fact) -> bool {
        self.about(join.place).any(|fact| fact.serial >= join.serial && *fact != join)
    }

    /// The members and then the senders, by slot.
    pub fn holders(&self) -> impl Iterator<Item = Fact> {
        self.0.iter().copied().filter(|fact| fact.holder.is_some() && !self.is_out(*fact))
    }

    pub fn holder(&self, place: Party) -> Option<Fact> {
        self.holders().find(|fact| fact.place == place)
    }

    pub fn may_yet_join(&self, join: Fact) -> bool {
        self.about(join.place).all(|fact| fact.serial < join.serial)
    }
}

pub struct Catalogue {
    pub id: GroupId,
    pub world: World,
    /// By serial, then slot. Last come the *twins*: a second key with serial 2 for each slot, from
    /// an authority that was restored from a backup.
    pub keys: Vec<Keys>,
    /// The outside senders' keys, twins included. An open group has none.
    pub senders: Vec<SenderKey>,
    /// Genuine pieces, then foreign ones.
    pub pieces: Vec<Vec<u8>>,
    announcements: Vec<(Vec<u8>, Fact)>,
}

impl Catalogue {
    fn new(id: GroupId) -> Self {
        let world = World::new(CAPACITY, 1);
        let mut this = Self {
            id,
            world,
            keys: vec![],
            senders: vec![],
            pieces: vec![],
            announcements: vec![],
        };
        this.issue();
        let backup = this.world.authority.to_secret_bytes();
        (1..SERIALS).for_each(|_| this.issue());
        this.world.authority = Authority::from_secret_bytes(&backup).unwrap();
        this.issue();
        this.add_foreign_pieces();
        // A script names a piece with one byte.
        assert!(this.pieces.len() <= 256);
        this
    }

    /// Those of other groups and of another authority, with their own tags and with this group's.
    fn add_foreign_pieces(&mut self) {
        let elsewhere = GroupId::new("elsewhere");
        let closed = GroupId::closed("elsewhere");
        let elsewhere = elsewhere.unwrap();
        let closed = closed.unwrap();
        let mut rival = World::with_params(&self.world.params, 2);
        let mut foreign = Vec::new();
        for (is_rival, id) in [(false, &elsewhere), (false, &closed), (true, &self.id)] {
            let world = if is_rival { &mut rival } else { &mut self.world };
            let (_, mut node) = new_node(world, id, slot(2));
            foreign.extend([node.join_piece_for(slot(3)).unwrap(), node.leave().unwrap()]);
            if id.is_closed() {
                foreign.push((&new_sender(world, id, SENDERS[0]).1).into());
                foreign.extend(world.authority.revoke(node.group(), &user(SENDERS[0])).unwrap());
            }
        }
        for bytes in foreign.iter().map(Piece::to_bytes) {
            let retagged = [&bytes[..2], &self.pieces[0][2..FORM], &bytes[FORM..]].concat();
            self.pieces.extend([bytes, retagged]);
        }
    }

    /// Gives every place its next key, and adds all that can be said of those keys.
    fn issue(&mut self) {
        let params = self.world.params.clone();
        let authority = self.world.authority.key();
        let empty = Group::new(&params, authority, self.id.clone(), []).unwrap();
        let mut names: Vec<_> = params.capacity().slots().map(|at| at.to_string()).collect();
        for at in params.capacity().slots() {
            let (keys, mut node) = new_node(&mut self.world, &self.id, at);
            let certificate = keys.public.certificate();
            self.announce(&node.join_piece(), Fact::join(certificate));
            for column in params.capacity().slots().filter(|column| *column != at) {
                let both = node.join_piece_for(column).unwrap().to_bytes();
                let slot = at.get().to_be_bytes();
                let serial = certificate.serial().get();
                let share = &both[both.len() - SHARE_LEN..];
                // A share alone is in version 1 in every group.
                let alone = [&[1], &both[1..FORM], &[SHARE], &slot, &serial.to_be_bytes(), share];
                self.pieces.extend([alone.concat(), both]);
            }
            self.announce(&node.leave().unwrap(), Fact::leave(certificate));
            self.keys.push(keys);
        }
        for name in SENDERS.into_iter().filter(|_| empty.id().is_closed()) {
            let (key, credential) = new_sender(&mut self.world, &self.id, name);
            self.announce(&(&credential).into(), Fact::credential(&credential));
            self.senders.push(key);
            names.push(name.into());
        }
        for name in names {
            let piece = self.world.authority.revoke(&empty, &user(&name)).unwrap().remove(0);
            let fact = Fact { place: piece.party(), serial: piece.serial(), holder: None };
            self.announce(&piece, fact);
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

/// The slot's next key, with its grant if the group is closed.
fn new_node(world: &mut World, id: &GroupId, at: Slot) -> (Keys, Node) {
    let mut keys = world.register_at(at, &at.to_string());
    if id.is_closed() {
        let grant = world.authority.grant(id, keys.public.certificate()).unwrap();
        keys.public = keys.public.with_grant(&grant).unwrap();
    }
    let node = Node::new(&world.params, id.clone(), &keys.public, &keys.secret, &mut world.rng);
    (keys, node.unwrap())
}

fn new_sender(world: &mut World, id: &GroupId, name: &str) -> (SenderKey, Credential) {
    let key = SenderKey::new(&mut world.rng);
    let credential = world.authority.credential(id, user(name), key.public_key(), None);
    (key, credential.unwrap())
}
