//! Parcels: the sender's side.

use ed25519_dalek::SigningKey;

use super::body::Bound;
use super::closed::Identity;
use super::head::{Head, PARCEL};
use super::part::{Offsets, Part, Serials, Signatory};
use super::view::View;
use super::wrap::{Wrapping, keys_digest};
use crate::channel::Channel;
use crate::keys::Cert;
use crate::primitives::{aead_seal, hash, sign};

pub struct Draft<'a> {
    /// Each group, and its recipients' slots in ascending order.
    pub audiences: Vec<(&'a View, &'a [u16])>,
    /// The key of a member or sender who holds a place in every group.
    pub key: Option<&'a SigningKey>,
    pub attaches_signer: bool,
    pub period: Option<u32>,
}

impl Draft<'_> {
    fn signer<'v>(&self, view: &'v View) -> Option<&'v Identity> {
        let key = self.key?.verifying_key();
        Some(view.holders.values().find(|holder| holder.key == key).unwrap())
    }

    /// `seed` stands for the generator, which gives the content key.
    pub fn seal(&self, kind: u8, context: &[u8], plaintext: &[u8], seed: u8) -> (Vec<u8>, Bound) {
        let mut head = Head {
            kind,
            is_signed: self.key.is_some(),
            period: self.period,
            commitment: [0; 32],
            total: self.audiences.len(),
            parts: [].into(),
            hashes: [].into(),
        };
        for (place, &(view, slots)) in self.audiences.iter().enumerate() {
            let keys = recipients(view, slots);
            let signer = self.signer(view);
            let serials = Serials::from_iter(keys.iter().map(|key| (key.slot, key.serial)));
            let part = Part {
                group_tag: view.name.tag().try_into().unwrap(),
                offsets: Offsets::of(&serials, kind != PARCEL),
                keys_tag: *keys_digest(&keys).first_chunk().unwrap(),
                signatory: match signer {
                    None => Signatory::Nobody,
                    Some(signer) if self.attaches_signer => Signatory::Attached(signer.attached()),
                    Some(signer) => Signatory::Named(signer.party, signer.serial),
                },
                wrap: vec![],
            };
            head.hashes.insert((place, place + 1), part.leaf(&view.name.digest, signer, &serials));
            head.parts.insert(place, part);
        }

        // The wraps come last, since they depend on the commitment.
        let bound = Bound::new(&head, context, self.key.map(SigningKey::verifying_key), [seed; 32]);
        head.commitment = bound.commitment();
        for (part, &(view, slots)) in head.parts.values_mut().zip(&self.audiences) {
            let keys = &recipients(view, slots);
            let commitment = head.commitment;
            let wrapping = Wrapping { view, keys, period: self.period, commitment };
            part.wrap = wrapping.make(bound.content_key).unwrap();
        }
        ([head.bytes(), bound.seal_body(plaintext, self.key)].concat(), bound)
    }
}

fn recipients<'a>(view: &'a View, slots: &[u16]) -> Vec<&'a Cert> {
    slots.iter().map(|&slot| view.cert(slot).unwrap()).collect()
}

pub fn packet(channel: &Channel, number: u32, payload: &[u8], key: Option<&SigningKey>) -> Vec<u8> {
    let mut packet = [&[1, 0x21], &channel.id[..4], &number.to_be_bytes()].concat();
    packet.extend(aead_seal(channel.key, number, &packet, payload));
    if let Some(key) = key {
        packet.extend(sign(key, hash("packet signature", &[&channel.id, &packet])));
    }
    packet
}
