//! Attacks that need the crate's insides. Those that need only bytes are in `tests/adversary/`.
//!
//! Where it can, a test first shows that its attack works on the unprotected mathematics, so that
//! the failure which follows is the protection's doing.

mod capture;
mod exclusion;
mod message;
mod parcel;
mod randomness;
mod rogue_key;
mod setup;
mod thief;

use rand_chacha::ChaCha20Rng;
use rand_core::SeedableRng;

use crate::curve::traits::*;
use crate::curve::{self, G2, GtBytes};
use crate::encoding::Hasher;
use crate::parcel::{Draft, Naming, Parcel, Started};
use crate::*;

pub(crate) fn rng(seed: u64) -> ChaCha20Rng {
    ChaCha20Rng::seed_from_u64(seed)
}

pub(crate) fn slot(number: u16) -> Slot {
    Slot::new(number).unwrap()
}

pub(crate) fn plant() -> GroupId {
    GroupId::new("plant").unwrap()
}

/// SK_i of a key that has forgotten nothing.
pub(crate) fn diagonal(key: &SecretKey) -> curve::G2Affine {
    let keys::ReadingKey::Diagonal(diagonal) = &key.secrets.reading else {
        panic!("it is forgotten")
    };
    **diagonal
}

/// Seals in the inexact form, which gives serials only modulo 3.
pub(crate) fn seal_inexact(draft: &Draft<'_>, plaintext: &[u8], context: Context<'_>) -> Parcel {
    let started =
        draft.start_with_naming(Kind::Parcel, Naming::Inexact, context, Hasher::new("test"));
    let Started { head, sealer, .. } = started.unwrap();
    sealer.seal_all(head, plaintext).unwrap()
}

pub(crate) type Keys = (PublicKey, SecretKey);

/// Three keys, in four slots.
fn three() -> (Lab, [Keys; 3]) {
    let mut lab = Lab::new(4);
    let keys = ["pump", "valve", "meter"].map(|name| lab.register(name));
    (lab, keys)
}

pub(crate) struct Lab {
    pub(crate) rng: ChaCha20Rng,
    pub(crate) params: Params,
    pub(crate) authority: Authority,
}

impl Lab {
    const AUTHORITY_SEED: u64 = 0;

    pub(crate) fn new(capacity: u16) -> Self {
        let params = globe_setup(Capacity::new(capacity).unwrap(), &mut rng(1));
        let authority = Authority::new(&params, &mut rng(Self::AUTHORITY_SEED));
        Self { rng: rng(2), params, authority }
    }

    /// The key that its authority signs with.
    pub(crate) fn authority_key() -> crypto::SigningKey {
        crypto::SigningKey::derive(Hasher::random("authority", &mut rng(Self::AUTHORITY_SEED)))
    }

    pub(crate) fn register(&mut self, name: &str) -> Keys {
        self.authority.key_regis(UserId::new(name).unwrap(), &mut self.rng).unwrap()
    }

    pub(crate) fn group(&self, members: &[&Keys]) -> Group {
        let keys = members.iter().map(|keys| &keys.0);
        Group::new(&self.params, self.authority.key(), plant(), keys).unwrap()
    }

    pub(crate) fn member(&mut self, own: &Keys, members: &[&Keys]) -> Member {
        let keys = members.iter().map(|keys| &keys.0);
        key_derive(&self.params, plant(), &own.1, keys, &mut self.rng).unwrap()
    }

    /// A header, and the k that its sender has.
    fn encapsulate(&mut self, recipients: &Recipients<'_>) -> (Header, GtBytes) {
        let (session, k) = recipients.encapsulate(Hasher::random("test", &mut self.rng)).unwrap();
        (session.header, k)
    }

    /// dk̂_i in the group of `members`, which anyone can sum.
    fn dk_hat(&self, members: &[&Keys], i: Slot) -> G2 {
        let share = |l| match members.iter().find(|keys| keys.0.certificate().slot() == l) {
            Some(keys) => keys.0.share(i).unwrap(),
            None => self.params.placeholder_share(l, i).unwrap(),
        };
        self.params.capacity().slots_except(i).map(|l| share(l).to_curve()).sum()
    }

    /// k = e(C1, d̂) / e(C2, h_i), as the paper writes it.
    fn equation(&self, header: &Header, d_hat: G2, i: Slot) -> GtBytes {
        let h = self.params.generators().h(i).into();
        curve::pairings(&[(header.0.a, &d_hat.to_affine().into()), (-header.0.b, &h)])
    }
}
