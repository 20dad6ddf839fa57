//! A registry's group with one vacant slot, and an outside sender.

use std::fs;

use nicbe::net::{Node, Piece};
use nicbe::{
    Capacity, Directory, GroupId, Kit, Member, Params, PublicKey, Registry, SecretKey, SenderKey,
    StorageKey, UserId,
};

use crate::support::fixture::rng;
use crate::support::results::in_target;

/// Larger groups take many minutes to make, so they are kept under `target/tmp`.
const LARGEST_UNCACHED: u16 = 100;

pub fn storage() -> StorageKey {
    StorageKey::from_secret_bytes(&[7; 32])
}

pub fn user(name: &str) -> UserId {
    UserId::new(name).unwrap()
}

pub fn group_id() -> GroupId {
    GroupId::closed("plant").unwrap()
}

fn names(capacity: u16) -> Vec<UserId> {
    (1..capacity).map(|number| user(&format!("node-{number}"))).collect()
}

/// The first member is the one that is timed, and the second is its gateway.
pub struct Plant {
    pub users: Vec<UserId>,
    pub directory: Directory,
    pub saved_secret: Vec<u8>,
    pub saved_directory: Vec<u8>,
    /// Each member's own Join, with its share for the first member.
    pub joins: Vec<Piece>,
    secret_keys: [Vec<u8>; 2],
}

impl Plant {
    pub fn new(capacity: u16) -> Self {
        if capacity <= LARGEST_UNCACHED {
            return Self::read(&make(capacity)).unwrap();
        }
        let path = in_target("tmp").join(format!("plant-{capacity}"));
        fs::read(&path).ok().and_then(|bytes| Self::read(&bytes)).unwrap_or_else(|| {
            eprintln!("making {}; this takes minutes, once", path.display());
            let bytes = make(capacity);
            fs::write(&path, &bytes).unwrap();
            Self::read(&bytes).unwrap()
        })
    }

    fn read(bytes: &[u8]) -> Option<Self> {
        let objects: Vec<&[u8]> = postcard::from_bytes(bytes).ok()?;
        let (&[secret, directory, first, second], joins) = objects.split_first_chunk()?;
        let registry = Registry::load(secret, directory, &storage()).ok()?;
        Some(Self {
            users: names(registry.directory().params().capacity().get()),
            directory: registry.directory().clone(),
            saved_secret: secret.to_vec(),
            saved_directory: directory.to_vec(),
            joins: joins.iter().map(|join| Piece::from_bytes(join).ok()).collect::<Option<_>>()?,
            secret_keys: [first.to_vec(), second.to_vec()],
        })
    }

    pub fn params(&self) -> &Params {
        self.directory.params()
    }

    /// A copy, to change.
    pub fn registry(&self) -> Registry {
        Registry::load(&self.saved_secret, &self.saved_directory, &storage()).unwrap()
    }

    pub fn kit(&self, member: usize) -> Kit {
        self.directory.kit(&self.users[member]).unwrap()
    }

    pub fn public_key(&self, member: usize) -> PublicKey {
        self.kit(member).public_key().unwrap().clone()
    }

    /// Only the first two members' are kept.
    pub fn secret_key(&self, member: usize) -> SecretKey {
        SecretKey::from_secret_bytes(&self.secret_keys[member]).unwrap()
    }

    pub fn sender_key() -> SenderKey {
        SenderKey::new(&mut rng())
    }

    pub fn member(&self) -> Member {
        self.kit(0).start_member(&self.secret_key(0), &mut rng()).unwrap()
    }

    /// Every other member, starting with the first.
    pub fn half(&self) -> impl Iterator<Item = &UserId> {
        self.users.iter().step_by(2)
    }

    pub fn other_half(&self) -> impl Iterator<Item = &UserId> {
        self.users.iter().skip(1).step_by(2)
    }
}

/// The bytes that [`Plant::read`] takes.
fn make(capacity: u16) -> Vec<u8> {
    // With the timed calls' seed, a new key could repeat one of these.
    let rng = &mut nicbe_testkit::rng(1);
    let params = nicbe::globe_setup(Capacity::new(capacity).unwrap(), rng);
    let mut registry = Registry::new(&params, group_id(), rng).unwrap();
    let keys: Vec<_> = names(capacity).iter().map(|it| registry.enrol(it, rng).unwrap()).collect();
    registry.admit_sender(&user("cloud"), Plant::sender_key().public_key()).unwrap();

    let directory = registry.directory();
    let mut objects =
        vec![registry.to_encrypted_bytes(&storage(), rng).unwrap(), directory.to_bytes()];
    objects.extend(keys[..2].iter().map(|key| key.to_secret_bytes().to_vec()));
    for key in &keys {
        let kit = directory.kit_of_key(key.certificate()).unwrap();
        let node = Node::new(&params, group_id(), kit.public_key().unwrap(), key, rng).unwrap();
        objects.push(node.join_piece_for(keys[0].certificate().slot()).unwrap().to_bytes());
    }
    postcard::to_allocvec(&objects).unwrap()
}
