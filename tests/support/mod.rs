//! A seeded world for tests: parameters, an authority, and short ways to make keys and members.

#![allow(dead_code, reason = "each test binary uses its own share of this")]

mod plant;
pub mod site;

use nicbe::rand_core::SeedableRng;
use nicbe::*;
pub use rand_chacha::ChaCha20Rng;
use sha2::{Digest, Sha256};

#[allow(unused_imports, reason = "not every test binary starts from a plant")]
pub use plant::{METER, PUMP, Plant, VALVE};

pub const CHECKSUM_LEN: usize = 16;

pub fn rng(seed: u64) -> ChaCha20Rng {
    ChaCha20Rng::seed_from_u64(seed)
}

pub fn user(name: &str) -> UserId {
    UserId::new(name).unwrap()
}

pub fn slot(number: u16) -> Slot {
    Slot::new(number).unwrap()
}

pub fn plant() -> GroupId {
    GroupId::new("plant").unwrap()
}

pub fn context() -> Context<'static> {
    Context::new("commands")
}

/// The specification's H.
pub fn hash(label: &str, fields: &[&[u8]]) -> [u8; 32] {
    let mut hash = Sha256::new();
    for field in [&b"nicbe/1"[..], label.as_bytes()].iter().chain(fields) {
        hash.update((field.len() as u64).to_be_bytes());
        hash.update(field);
    }
    hash.finalize().into()
}

/// Edits a stored object and mends its checksum, so that the checks behind that are reached.
pub fn edited(object: &[u8], edit: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = object[..object.len() - CHECKSUM_LEN].to_vec();
    edit(&mut bytes);
    bytes.extend(&hash("checksum", &[&bytes])[..CHECKSUM_LEN]);
    bytes
}

pub struct Keys {
    pub public: PublicKey,
    pub secret: SecretKey,
}

impl Keys {
    pub fn slot(&self) -> Slot {
        self.public.certificate().slot()
    }

    pub fn user(&self) -> &UserId {
        self.public.certificate().user()
    }
}

pub struct World {
    pub rng: ChaCha20Rng,
    pub params: Params,
    pub authority: Authority,
}

impl World {
    pub fn new(capacity: u16, seed: u64) -> Self {
        let params = globe_setup(Capacity::new(capacity).unwrap(), &mut rng(!seed));
        Self::with_params(&params, seed)
    }

    /// A new authority over existing parameters.
    pub fn with_params(params: &Params, seed: u64) -> Self {
        let mut rng = rng(seed);
        Self { authority: Authority::new(params, &mut rng), params: params.clone(), rng }
    }

    pub fn register(&mut self, name: &str) -> Keys {
        self.register_at(self.authority.free_slot().unwrap(), name)
    }

    pub fn register_at(&mut self, slot: Slot, name: &str) -> Keys {
        let (public, secret) =
            self.authority.key_regis_at(slot, user(name), &mut self.rng).unwrap();
        Keys { public, secret }
    }

    pub fn group<'a>(&self, members: impl IntoIterator<Item = &'a Keys>) -> Group {
        let keys = members.into_iter().map(|keys| &keys.public);
        Group::new(&self.params, self.authority.key(), plant(), keys).unwrap()
    }

    pub fn member<'a>(
        &mut self,
        own: &Keys,
        members: impl IntoIterator<Item = &'a Keys>,
    ) -> Member {
        let keys = members.into_iter().map(|keys| &keys.public);
        key_derive(&self.params, plant(), &own.secret, keys, &mut self.rng).unwrap()
    }

    pub fn node(&mut self, own: &Keys) -> net::Node {
        net::Node::new(&self.params, plant(), &own.public, &own.secret, &mut self.rng).unwrap()
    }
}
