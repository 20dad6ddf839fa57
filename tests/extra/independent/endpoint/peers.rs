//! What two parties compute alike: the digest of a view, and their link key.

use ed25519_dalek::SigningKey;

use crate::parcels::closed::Identity;
use crate::parcels::fields::opt_bytes;
use crate::parcels::view::View;
use crate::primitives::{Digest, hash, kdf};

pub fn view_digest(view: &View) -> Digest {
    let places = view.places().filter_map(|party| {
        let holder = view.holders.get(&party);
        let serial =
            holder.map(|key| key.serial).or(view.bars.get(&party).map(|bar| bar.serial))?;
        let fingerprint = opt_bytes(holder.map(|key| key.fingerprint));
        Some([&party.to_be_bytes()[..], &[1], &serial.to_be_bytes(), &fingerprint].concat())
    });
    let fields = Vec::from_iter([view.name.digest.to_vec()].into_iter().chain(places));
    hash("view", &Vec::from_iter(fields.iter().map(Vec::as_slice)))
}

pub fn link_key(group: &Digest, key: &SigningKey, own: Digest, peer: &Identity) -> [u8; 32] {
    let shared = peer.key.to_montgomery().mul_clamped(key.to_scalar_bytes());
    let mut pair = [own, peer.fingerprint];
    pair.sort();
    kdf(shared.as_bytes(), hash("link key", &[group, &pair[0], &pair[1]]))
}
