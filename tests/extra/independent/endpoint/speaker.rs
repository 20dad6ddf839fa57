//! A party with its signing key, and each frame that it can write.

use ed25519_dalek::SigningKey;

use super::channel::{CONTEXT, Channel, Terms};
use super::control::{Beacon, Body, CONFIRMATION_HEAD, Note};
use super::control::{confirmation_mac, confirmed_view, salted_view};
use super::fields::{EVERYONE, first, pack, place};
use super::packet::{Packet, Receipt};
use super::peers::{link_key, view_digest};
use crate::parcels::closed::Identity;
use crate::parcels::sealing::Draft;
use crate::parcels::view::View;
use crate::primitives::{Digest, hash, kdf, sign};
use crate::sealed::OPENING;

#[derive(Clone)]
pub struct Speaker {
    pub view: View,
    pub own: Identity,
    pub key: SigningKey,
}

impl Speaker {
    /// The key must hold a place in the view.
    pub fn new(view: View, key: SigningKey) -> Self {
        let own = view.holders.values().find(|holder| holder.key == key.verifying_key());
        Self { own: own.unwrap().clone(), view, key }
    }

    pub fn group(&self) -> &Digest {
        &self.view.name.digest
    }

    pub fn link_key(&self, peer: u16) -> [u8; 32] {
        link_key(self.group(), &self.key, self.own.fingerprint, &self.view.holders[&peer])
    }

    pub fn channel(&self, terms: Terms, period: Option<u32>) -> Channel {
        let link_key = self.link_key(*terms.readers.first().unwrap());
        Channel::new(self.group(), self.own.clone(), terms, period, link_key)
    }

    /// The parcel of an opening for the members in `slots`, before it is sealed.
    pub fn draft<'a>(&'a self, channel: &Channel, slots: &'a [u16]) -> Draft<'a> {
        let audiences = vec![(&self.view, slots)];
        let key = Some(&self.key);
        Draft { audiences, key, attaches_signer: false, period: channel.period }
    }

    pub fn opening(&self, channel: &Channel, slots: &[u16]) -> Vec<u8> {
        let seed = channel.terms.chain[0];
        let parcel =
            self.draft(channel, slots).seal(OPENING, CONTEXT, &channel.terms.bytes(), seed);
        opening_frame(channel, slots, &parcel.0)
    }

    pub fn packet(&self, channel: &Channel, packet: &Packet) -> Vec<u8> {
        packet.seal(&packet.prefix(self.group(), channel), channel, &self.key)
    }

    pub fn confirmation(&self, to: u16, has_more: bool, messages: &[(u64, Receipt)]) -> Vec<u8> {
        let (id, receipt) = messages[0];
        let view = confirmed_view(&view_digest(&self.view), id, receipt);
        let head =
            pack(CONFIRMATION_HEAD, [1, has_more.into(), view, place(self.own.party), place(to)]);
        let key = self.link_key(to);
        let macs =
            messages.iter().flat_map(|&(id, receipt)| confirmation_mac(&key, &head, id, receipt));
        head.iter().copied().chain(macs).collect()
    }

    /// A beacon with this party's view and no page, before it is signed.
    pub fn beacon(&self, counter: u64) -> Beacon {
        Beacon {
            group: first(self.group()),
            from: self.own.party,
            serial: self.own.serial as usize,
            counter,
            view: salted_view(&view_digest(&self.view), counter),
            shortfall: 255,
            ..Beacon::default()
        }
    }

    /// Completes a signed frame.
    pub fn signed(&self, bytes: &[u8]) -> Vec<u8> {
        [bytes, &sign(&self.key, to_sign(self.group(), &self.own, bytes))].concat()
    }

    /// Completes a note.
    pub fn with_mac(&self, peer: u16, bytes: &[u8]) -> Vec<u8> {
        [bytes, &kdf::<8>(&self.link_key(peer), hash("note", &[bytes]))].concat()
    }

    pub fn note(&self, to: u16, counter: u64, body: Body) -> Vec<u8> {
        let counter = (!matches!(body, Body::Used { .. })).then_some(counter);
        self.with_mac(to, &Note { from: self.own.party, to, counter, body }.bytes())
    }
}

pub fn to_sign(group: &Digest, signer: &Identity, bytes: &[u8]) -> Digest {
    hash("beacon", &[group, &signer.fingerprint, bytes])
}

/// `parcel` is the whole `Opening` object, for the members in `slots`.
pub fn opening_frame(channel: &Channel, slots: &[u16], parcel: &[u8]) -> Vec<u8> {
    let to = if let [slot] = slots { place(*slot) } else { EVERYONE };
    [&pack([8, 16, 16], [6, to, channel.address()]), parcel].concat()
}
