//! The one builder of keys, members and groups. Every fixture starts from it.

use nicbe::net::{Node, Observer, Piece, Relay};
use nicbe::*;

use super::site::closed;
use super::{ChaCha20Rng, plant, rng, user};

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
        self.member_in(&plant(), own, members)
    }

    pub fn member_in<'a>(
        &mut self,
        id: &GroupId,
        own: &Keys,
        members: impl IntoIterator<Item = &'a Keys>,
    ) -> Member {
        let keys = members.into_iter().map(|keys| &keys.public);
        key_derive(&self.params, id.clone(), &own.secret, keys, &mut self.rng).unwrap()
    }

    pub fn node(&mut self, own: &Keys) -> Node {
        self.node_in(&plant(), own).unwrap()
    }

    pub fn observer(&self) -> Observer {
        Observer::new(&self.params.sender_part(), self.authority.key(), plant()).unwrap()
    }

    pub fn relay(&self) -> Relay {
        Relay::new(&self.params, self.authority.key(), plant()).unwrap()
    }

    /// A world whose authority is a copy of this one's as it is now, and so repeats its serials.
    pub fn backup(&self, seed: u64) -> Self {
        let authority = Authority::from_secret_bytes(&self.authority.to_secret_bytes());
        Self { authority: authority.unwrap(), params: self.params.clone(), rng: rng(seed) }
    }

    pub fn revocation(&mut self, name: &str) -> Piece {
        let mut pieces = self.authority.revoke(&self.group([]), &user(name)).unwrap();
        assert_eq!(pieces.len(), 1);
        pieces.remove(0)
    }

    pub fn restored(&self) -> Self {
        self.backup(99)
    }

    /// A copy of `keys` with a grant for the group called `id`.
    pub fn granted(&mut self, id: &GroupId, keys: &Keys) -> Keys {
        let grant = self.authority.grant(id, keys.public.certificate()).unwrap();
        let grant = Grant::from_bytes(&grant.to_bytes()).unwrap();
        let public = keys.public.with_grant(&grant);
        let secret = keys.secret.with_grant(&grant);
        Keys { public: public.unwrap(), secret: secret.unwrap() }
    }

    pub fn admit(&mut self, name: &str) -> Keys {
        let keys = self.register(name);
        self.granted(&closed(), &keys)
    }

    pub fn node_in(&mut self, id: &GroupId, keys: &Keys) -> Result<Node> {
        Node::new(&self.params, id.clone(), &keys.public, &keys.secret, &mut self.rng)
    }

    pub fn closed_observer(&self) -> Observer {
        Observer::new(&self.params, self.authority.key(), closed()).unwrap()
    }

    pub fn credential(&mut self, name: &str, key: &SenderKey, expires: Option<u64>) -> Credential {
        let expires = expires.map(net::Timestamp::from_secs);
        self.authority.credential(&closed(), user(name), key.public_key(), expires).unwrap()
    }

    /// Revokes from an empty view of the closed group, so by the authority's records alone.
    pub fn ban(&mut self, name: &str) -> Piece {
        let view = self.closed_observer();
        let mut pieces = self.authority.revoke(view.group(), &user(name)).unwrap();
        assert_eq!(pieces.len(), 1);
        pieces.remove(0)
    }
}
