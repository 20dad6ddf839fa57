//! A closed group with a spare slot for each of the month's newcomers. Two of its members are
//! played.

use std::fs;
use std::path::Path;

use nicbe::rand_core::SeedableRng;
use nicbe::{
    Authority, Capacity, GroupId, Member, Params, PublicKey, SecretKey, Slot, UserId, key_derive,
};
use rand_chacha::ChaCha20Rng;

use super::plans::REPLACEMENTS;

/// A larger group takes minutes to make, so it is kept under `target/tmp`.
const LARGEST_UNCACHED: usize = 100;

pub fn rng() -> ChaCha20Rng {
    ChaCha20Rng::seed_from_u64(0)
}

pub fn group_id() -> GroupId {
    GroupId::closed("plant").unwrap()
}

pub struct Plant {
    pub params: Params,
    pub authority: Authority,
    /// Every member's whole key, with its grant, in order of slot.
    pub keys: Vec<PublicKey>,
    /// The members in the first two slots.
    pub reader: SecretKey,
    pub sender: SecretKey,
}

impl Plant {
    pub fn new(members: usize) -> Self {
        if members <= LARGEST_UNCACHED {
            return Self::make(members);
        }
        let path = Path::new(env!("CARGO_TARGET_TMPDIR"))
            .join(format!("plant-{members}-and-{REPLACEMENTS}"));
        Self::load(&path).unwrap_or_else(|| {
            eprintln!("making {}; this takes minutes, once", path.display());
            let plant = Self::make(members);
            plant.save(&path);
            plant
        })
    }

    fn make(members: usize) -> Self {
        let mut rng = rng();
        let params = nicbe::globe_setup(
            Capacity::new((members + REPLACEMENTS).try_into().unwrap()).unwrap(),
            &mut rng,
        );
        let mut authority = Authority::new(&params, &mut rng);
        let pair = |slot: Slot| register(&mut authority, slot, slot.get().into(), &mut rng);
        let (keys, secrets): (Vec<_>, Vec<_>) =
            params.capacity().slots().take(members).map(pair).unzip();
        let mut secrets = secrets.into_iter();
        Self {
            params,
            authority,
            keys,
            reader: secrets.next().unwrap(),
            sender: secrets.next().unwrap(),
        }
    }

    fn save(&self, path: &Path) {
        let secrets = [
            self.authority.to_secret_bytes(),
            self.reader.to_secret_bytes(),
            self.sender.to_secret_bytes(),
        ];
        let mut objects = vec![self.params.to_bytes()];
        objects.extend(secrets.map(|bytes| bytes.to_vec()));
        objects.extend(self.keys.iter().map(PublicKey::to_bytes));
        fs::write(path, postcard::to_allocvec(&objects).unwrap()).unwrap();
    }

    fn load(path: &Path) -> Option<Self> {
        let bytes = fs::read(path).ok()?;
        let objects: Vec<&[u8]> = postcard::from_bytes(&bytes).ok()?;
        let (&[params, authority, reader, sender], keys) = objects.split_first_chunk()?;
        Some(Self {
            params: Params::from_bytes(params).ok()?,
            authority: Authority::from_secret_bytes(authority).ok()?,
            keys: keys.iter().map(|key| PublicKey::from_bytes(key).ok()).collect::<Option<_>>()?,
            reader: SecretKey::from_secret_bytes(reader).ok()?,
            sender: SecretKey::from_secret_bytes(sender).ok()?,
        })
    }

    pub fn member(&self, key: &SecretKey) -> Member {
        key_derive(&self.params, group_id(), key, &self.keys, &mut rng()).unwrap()
    }
}

/// A granted key for the device with this `number`. All names are equally long.
pub fn register(
    authority: &mut Authority,
    slot: Slot,
    number: usize,
    rng: &mut ChaCha20Rng,
) -> (PublicKey, SecretKey) {
    let user = UserId::new(format!("node-{number:03}")).unwrap();
    let (public, secret) = authority.key_regis_at(slot, user, rng).unwrap();
    let grant = authority.grant(&group_id(), public.certificate()).unwrap();
    (public.with_grant(&grant).unwrap(), secret)
}
