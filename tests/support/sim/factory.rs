//! The authority's side: keys, grants, credentials and kits.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};

use nicbe::endpoint::{Kit, Time};
use nicbe::net::{Piece, Timestamp};
use nicbe::rand_core::SeedableRng;
use nicbe::zeroize::Zeroizing;
use nicbe::{
    Authority, Capacity, Group, GroupId, Params, PublicKey, Result, SecretKey, SenderKey, UserId,
};
use rand_chacha::ChaCha20Rng;

pub enum Key {
    Member(SecretKey),
    Sender(SenderKey),
}

/// Parameters and members' keys, which take far longer to make than most runs do.
struct Batch {
    params: Params,
    authority: Zeroizing<Vec<u8>>,
    keys: Vec<(PublicKey, Zeroizing<Vec<u8>>)>,
}

/// A batch's capacity, its members, and what their names start with.
type Shape = (u16, u16, String);

static BATCHES: Mutex<BTreeMap<Shape, Arc<OnceLock<Result<Batch>>>>> = Mutex::new(BTreeMap::new());

pub struct Factory {
    pub params: Params,
    pub authority: Authority,
    pub id: GroupId,
    /// The keys that have been granted and not revoked.
    pub members: Vec<PublicKey>,
    /// The time of provisioning, if the group is dated.
    pub dated: Option<Time>,
    pub rng: ChaCha20Rng,
}

impl Factory {
    pub fn new(capacity: Capacity, mut rng: ChaCha20Rng) -> Result<Self> {
        let params = nicbe::globe_setup(capacity, &mut rng);
        let authority = Authority::new(&params, &mut rng);
        let id = GroupId::closed("radio")?;
        Ok(Self { params, authority, id, members: Vec::new(), dated: None, rng })
    }

    /// A factory that has registered `members` users, each named `prefix` and a number from 0, and
    /// their secret keys. The keys are made once for each shape, so `rng` decides only what comes
    /// after.
    pub fn stocked(
        capacity: u16,
        members: u16,
        prefix: &str,
        rng: ChaCha20Rng,
    ) -> Result<(Self, Vec<SecretKey>)> {
        let shape = (capacity, members, prefix.to_owned());
        let batch =
            BATCHES.lock().expect("nothing fails under it").entry(shape).or_default().clone();
        let batch = batch.get_or_init(|| {
            let seed = prefix.bytes().fold(0, |seed, byte| seed << 8 | u64::from(byte));
            let mut factory =
                Self::new(Capacity::new(capacity)?, ChaCha20Rng::seed_from_u64(seed))?;
            let keys = (0..members).map(|number| {
                let (public, secret) =
                    factory.register(UserId::new(format!("{prefix}{number}"))?)?;
                Ok((public, secret.to_secret_bytes()))
            });
            let keys = keys.collect::<Result<_>>()?;
            Ok(Batch {
                params: factory.params,
                authority: factory.authority.to_secret_bytes(),
                keys,
            })
        });
        let Batch { params, authority, keys } = batch.as_ref().map_err(Clone::clone)?;
        let factory = Self {
            params: params.clone(),
            authority: Authority::from_secret_bytes(authority)?,
            id: GroupId::closed("radio")?,
            members: keys.iter().map(|(public, _)| public.clone()).collect(),
            dated: None,
            rng,
        };
        let secrets = keys.iter().map(|(_, secret)| SecretKey::from_secret_bytes(secret));
        Ok((factory, secrets.collect::<Result<_>>()?))
    }

    /// Makes a member's key, and grants it.
    pub fn register(&mut self, user: UserId) -> Result<(PublicKey, SecretKey)> {
        let (public, secret) = self.authority.key_regis(user, &mut self.rng)?;
        self.authority.grant(&self.id, public.certificate())?;
        self.members.push(public.clone());
        Ok((public, secret))
    }

    /// Makes an outside sender's key, and gives it a credential.
    pub fn register_sender(
        &mut self,
        user: UserId,
        expires: Option<Timestamp>,
    ) -> Result<SenderKey> {
        let key = SenderKey::new(&mut self.rng);
        self.authority.credential(&self.id, user, key.public_key(), expires).map(|_| key)
    }

    /// The kit of the member with the key `own`, or else of a sender, that knows of `members`.
    pub fn kit(&self, own: Option<&PublicKey>, members: &[PublicKey]) -> Result<Kit> {
        let kit = match own {
            Some(own) => Kit::for_member(&self.authority, &self.params, &self.id, own, members)?,
            None => Kit::for_sender(&self.authority, &self.params, &self.id, members)?,
        };
        Ok(match self.dated {
            Some(now) => kit.dated(now),
            None => kit.undated(),
        })
    }

    pub fn revoke(&mut self, user: &UserId) -> Result<Vec<Piece>> {
        self.members.retain(|key| key.certificate().user() != user);
        let view = Group::new(&self.params, self.authority.key(), self.id.clone(), [])?;
        self.authority.revoke(&view, user)
    }
}
