//! Endpoints: beacons and notes.

use ed25519_dalek::SigningKey;

use super::closed::Identity;
use super::device::Device;
use super::fields::{opt_bytes, varint_bytes};
use super::periods::Own;
use super::view::View;
use crate::primitives::{Digest, Result, hash, kdf, require, sign, verify};
use crate::wire::Reader;

#[derive(Debug, PartialEq)]
pub enum Control {
    Beacon { view: [u8; 4], pages: Vec<Vec<u8>> },
    Note { form: u8, note: Vec<u8> },
}

pub fn view_tag(view: &View) -> [u8; 4] {
    *view_digest(view).first_chunk().unwrap()
}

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

impl Device {
    fn current(&self) -> &Own {
        self.own.last().unwrap()
    }

    fn beacon_digest(&self, from: &Digest, object: &[u8]) -> Digest {
        hash("beacon", &[&self.view.name.digest, from, object])
    }

    fn mac(&self, peer: &Identity, object: &[u8]) -> [u8; 8] {
        let own = self.current();
        let key = link_key(&self.view.name.digest, &own.signing, own.cert.fingerprint, peer);
        kdf(&key, hash("note", &[object]))
    }

    pub fn beacon(&self, counter: u64, view: [u8; 4], pages: &[Vec<u8>]) -> Vec<u8> {
        let own = self.current();
        let mut object = [&[2, 0x51][..], &self.i.to_be_bytes(), &[0]].concat();
        object.extend(varint_bytes(own.cert.serial as usize));
        object.extend([&counter.to_be_bytes()[..], &view, &[255, pages.len() as u8]].concat());
        object.extend(pages.iter().flat_map(|page| [&[page.len() as u8], &page[..]].concat()));
        object.extend(sign(&own.signing, self.beacon_digest(&own.cert.fingerprint, &object)));
        object
    }

    pub fn note(&self, form: u8, to: u16, note: &[u8]) -> Vec<u8> {
        let mut object =
            [&[2, 0x51][..], &self.i.to_be_bytes(), &[form], &to.to_be_bytes(), note].concat();
        object.extend(self.mac(&self.view.holders[&to], &object));
        object
    }

    /// Verifies a beacon, or a note to this member. Counters are not recorded here.
    pub fn read_control(&self, object: &[u8]) -> Result<Control> {
        let mut reader = Reader::version_2(object, 0x51)?;
        let from = self.view.holders.get(&reader.party()?).ok_or("missing")?;
        self.require_standing(from)?;
        let form = reader.u8()?;
        let control = if form == 0 {
            require(reader.varint()? == from.serial as usize, "serial")?;
            let (_counter, view, [_shortfall, count]) =
                (reader.take(8)?, reader.array()?, reader.array()?);
            require(count <= 4, "count")?;
            let pages = (0..count).map(|_| {
                let len = reader.u8()?;
                reader.take(len.into()).map(<[u8]>::to_vec)
            });
            let pages = pages.collect::<Result<_>>()?;
            let sig = reader.array()?;
            let digest = self.beacon_digest(&from.fingerprint, &object[..object.len() - 64]);
            verify(&from.key, digest, &sig)?;
            Control::Beacon { view, pages }
        } else {
            require(reader.party()? == self.i, "recipient")?;
            let len = [8, 8, 9, 13, 13, 21].get(usize::from(form) - 1).ok_or("form")?;
            let note = reader.take(*len)?.to_vec();
            require(reader.array()? == self.mac(from, &object[..object.len() - 8]), "mac")?;
            Control::Note { form, note }
        };
        reader.end().map(|()| control)
    }
}
