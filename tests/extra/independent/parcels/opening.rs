//! Parcels: the reader's steps, numbered as in the specification.

use super::body::Bound;
use super::closed::Identity;
use super::device::{Device, OpenChannel};
use super::head::Head;
use super::part::{Offsets, Part, Serials, Signatory};
use super::repair::Repair;
use super::wrap::{Unwrapped, Wrapping, keys_digest};
use crate::keys::Cert;
use crate::primitives::{Result, require};
use crate::sealed::OPENING;
use crate::wire::Reader;

pub struct Opened {
    /// With the reader's own leaf.
    pub head: Head,
    pub place: usize,
    pub serials: Serials,
    pub signer: Option<Identity>,
    pub unwrapped: Unwrapped,
    pub bound: Bound,
}

impl Device {
    /// Gives the plaintext too.
    pub fn open(
        &self,
        kind: u8,
        object: &[u8],
        context: &[u8],
        repair: Option<&[u8]>,
    ) -> Result<(Opened, Vec<u8>)> {
        let (head, body) = Head::load(object, kind)?;
        let repair = repair.map(Repair::load).transpose()?;
        let in_group = head.parts.iter().filter(|(_, part)| part.group_tag == self.view.name.tag());
        require(in_group.clone().count() > 0, "group tag")?;
        let named = in_group.filter(|(_, part)| part.offsets.by_slot.contains_key(&self.i));
        require(named.clone().count() <= 4, "count")?;

        let tries = named.map(|(&place, _)| self.open_part(&head, place, context, repair.as_ref()));
        let opened = tries.reduce(Result::or).ok_or("recipient")??;
        opened.bound.open_body(body).map(|plaintext| (opened, plaintext))
    }

    pub fn accept(&mut self, opening: &[u8], context: &[u8]) -> Result<Opened> {
        let (opened, plaintext) = self.open(OPENING, opening, context, None)?;
        let channel = opened.bound.channel(context, &plaintext)?;
        self.channels.push(OpenChannel { channel, parcel_signer: opened.signer.clone() });
        Ok(opened)
    }

    fn open_part(
        &self,
        head: &Head,
        place: usize,
        context: &[u8],
        repair: Option<&Repair>,
    ) -> Result<Opened> {
        // Step 1.
        let part = &head.parts[&place];
        let view = &self.view;
        require(
            self.own.iter().any(|own| part.offsets.fits(self.i, own.cert.serial)),
            "recipient",
        )?;
        if let Some(earliest) = self.earliest {
            require(head.period.ok_or("undated")? >= earliest, "forgotten")?;
        }

        // Step 2.
        let signer = self.find_signer(part, repair)?;
        if let Some(signer) = &signer {
            self.require_standing(signer)?;
        }

        // Step 3.
        require(part.offsets.by_slot.keys().all(|&slot| slot <= view.params.n), "recipients")?;
        let (keys, serials, wrap) = if let Some(repair) = repair {
            let serials = repair.serials(head, part, self.i)?;
            let own = self.own.iter().find(|own| own.cert.serial == serials[&self.i]);
            (vec![&own.ok_or("recipient")?.cert], serials, &repair.wrap)
        } else {
            let keys = self.find_recipients(part)?;
            let serials = keys.iter().map(|key| (key.slot, key.serial)).collect();
            (keys, serials, &part.wrap)
        };
        let own = self.own.iter().find(|own| keys.iter().any(|key| key.bytes == own.cert.bytes));

        // Steps 4 and 5.
        let Head { period, commitment, .. } = *head;
        let wrapping = Wrapping { view, keys: &keys, period, commitment };
        let unwrapped = wrapping.open(self, own.ok_or("recipient")?, wrap)?;
        require(Offsets::of(&serials, part.offsets.is_inexact) == part.offsets, "recipients")?;

        // Steps 6 and 7.
        let leaf = part.leaf(&view.name.digest, signer.as_ref(), &serials);
        let mut head = head.clone();
        require(*head.hashes.entry((place, place + 1)).or_insert(leaf) == leaf, "commitment")?;
        let key = signer.as_ref().map(|signer| signer.key);
        let bound = Bound::new(&head, context, key, unwrapped.content_key);
        require(bound.commitment() == commitment, "commitment")?;
        if self.is_strict {
            let points = wrapping.points([wrapping.rho(unwrapped.content_key); 3]);
            require(wrap.starts_with(&points), "commitment")?;
        }
        Ok(Opened { head, place, serials, signer, unwrapped, bound })
    }

    fn find_signer(&self, part: &Part, repair: Option<&Repair>) -> Result<Option<Identity>> {
        match &part.signatory {
            Signatory::Nobody => Ok(None),
            Signatory::Attached(bytes) => self.read_attached(bytes).map(Some),
            &Signatory::Named(party, serial) => {
                let attached = repair.and_then(|repair| repair.signer.as_deref());
                let attached = attached.map(|bytes| self.read_attached(bytes)).transpose()?;
                let mut keys = attached.iter().chain(self.known());
                let signer = keys.find(|key| (key.party, key.serial) == (party, serial));
                Ok(Some(signer.ok_or("missing")?.clone()))
            }
        }
    }

    fn read_attached(&self, bytes: &[u8]) -> Result<Identity> {
        let mut reader = Reader(bytes);
        let name = &self.view.name;
        let is_sender = reader.flag()?;
        let signer = if is_sender {
            name.read_tagged_credential(&mut reader)?
        } else {
            name.read_gcert(&mut reader)?
        };
        self.view.require_place(signer.party)?;
        reader.end().map(|()| signer)
    }

    fn find_recipients(&self, part: &Part) -> Result<Vec<&Cert>> {
        let others = self.known().filter_map(|key| key.cert.as_ref()).filter(|c| c.slot != self.i);
        let mut known = Vec::from_iter(others.chain(self.own.iter().map(|own| &own.cert)));
        known.retain(|key| part.offsets.fits(key.slot, key.serial));

        let mut choices = vec![vec![]];
        for &slot in part.offsets.by_slot.keys() {
            let keys = known.iter().filter(|key| key.slot == slot);
            choices = keys
                .flat_map(|&key| choices.iter().map(move |chosen| [&chosen[..], &[key]].concat()))
                .collect();
        }
        choices.into_iter().find(|keys| keys_digest(keys)[..4] == part.keys_tag).ok_or("missing")
    }
}
