//! A group at 80% of its capacity, as in the paper's experiments.

use std::path::Path;
use std::{fs, io};

use nicbe::rand_core::{Rng, SeedableRng};
use nicbe::{
    Authority, Capacity, Group, GroupId, Member, Params, PublicKey, SecretKey, UserId, key_derive,
};
use rand_chacha::ChaCha20Rng;

/// Larger fixtures take many minutes to make, so they are kept under `target/tmp`.
const LARGEST_UNCACHED: u16 = 100;

pub fn rng() -> ChaCha20Rng {
    ChaCha20Rng::seed_from_u64(0)
}

pub fn group_id() -> GroupId {
    GroupId::new("plant").unwrap()
}

pub struct Fixture {
    pub params: Params,
    pub authority: Authority,
    /// The members' keys, in random slots and in random order.
    pub keys: Vec<(PublicKey, SecretKey)>,
    /// A key for a vacant slot.
    pub newcomer: (PublicKey, SecretKey),
}

impl Fixture {
    pub fn new(capacity: u16) -> Self {
        if capacity <= LARGEST_UNCACHED {
            return Self::make(capacity);
        }
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("fixture-{capacity}"));
        Self::load(&path).unwrap_or_else(|| {
            eprintln!("making {}; this takes minutes, once", path.display());
            let fixture = Self::make(capacity);
            fixture.save(&path).unwrap();
            fixture
        })
    }

    fn make(capacity: u16) -> Self {
        let mut rng = rng();
        let params = nicbe::globe_setup(Capacity::new(capacity).unwrap(), &mut rng);
        let mut authority = Authority::new(&params, &mut rng);
        let mut slots: Vec<_> = params.capacity().slots().collect();
        slots.sort_by_cached_key(|_| rng.next_u64());
        slots.truncate(slots.len() * 4 / 5 + 1);
        let mut register = |slot| {
            let user = UserId::new(format!("node-{slot}")).unwrap();
            authority.key_regis_at(slot, user, &mut rng).unwrap()
        };
        let mut keys: Vec<_> = slots.into_iter().map(&mut register).collect();
        Self { params, authority, newcomer: keys.pop().unwrap(), keys }
    }

    fn save(&self, path: &Path) -> io::Result<()> {
        let mut objects = vec![self.params.to_bytes(), self.authority.to_secret_bytes().to_vec()];
        for (public, secret) in self.keys.iter().chain([&self.newcomer]) {
            objects.extend([public.to_bytes(), secret.to_secret_bytes().to_vec()]);
        }
        fs::write(path, postcard::to_allocvec(&objects).map_err(io::Error::other)?)
    }

    fn load(path: &Path) -> Option<Self> {
        let bytes = fs::read(path).ok()?;
        let objects: Vec<&[u8]> = postcard::from_bytes(&bytes).ok()?;
        let (&[params, authority], pairs) = objects.split_first_chunk()?;
        let pair = |&[public, secret]: &[&[u8]; 2]| {
            Some((PublicKey::from_bytes(public).ok()?, SecretKey::from_secret_bytes(secret).ok()?))
        };
        let mut keys: Vec<_> = pairs.as_chunks().0.iter().map(pair).collect::<Option<_>>()?;
        Some(Self {
            params: Params::from_bytes(params).ok()?,
            authority: Authority::from_secret_bytes(authority).ok()?,
            newcomer: keys.pop()?,
            keys,
        })
    }

    pub fn public_keys(&self) -> impl Iterator<Item = &PublicKey> {
        self.keys.iter().map(|(public, _)| public)
    }

    /// A random half of the members, with the one that [`Self::member`] gives among them.
    pub fn half(&self) -> impl Iterator<Item = &UserId> {
        self.public_keys().take(self.keys.len() / 2).map(|key| key.certificate().user())
    }

    pub fn group(&self) -> Group {
        Group::new(&self.params, self.authority.key(), group_id(), self.public_keys()).unwrap()
    }

    /// The first member.
    pub fn member(&self) -> Member {
        key_derive(&self.params, group_id(), &self.keys[0].1, self.public_keys(), &mut rng())
            .unwrap()
    }

    /// All that the first member is sent or given before it derives.
    pub fn provisions(&self) -> Provisions {
        let secret_key = &self.keys[0].1;
        let slot = secret_key.certificate().slot();
        let others = self.public_keys().skip(1);
        Provisions {
            params: self.params.member_part(slot).unwrap().to_bytes(),
            secret_key: secret_key.to_secret_bytes().to_vec(),
            keys: others.map(|key| key.member_part(slot).unwrap().to_bytes()).collect(),
        }
    }
}

pub struct Provisions {
    pub params: Vec<u8>,
    pub secret_key: Vec<u8>,
    pub keys: Vec<Vec<u8>>,
}

impl Provisions {
    /// KeyDerive from bytes, with every check.
    pub fn derive(&self) -> Member {
        let params = Params::from_bytes(&self.params).unwrap();
        let secret_key = SecretKey::from_secret_bytes(&self.secret_key).unwrap();
        let keys: Vec<_> =
            self.keys.iter().map(|key| PublicKey::from_bytes(key).unwrap()).collect();
        key_derive(&params, group_id(), &secret_key, &keys, &mut rng()).unwrap()
    }
}
