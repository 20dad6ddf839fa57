//! Parcels: one group's part.

use std::collections::BTreeMap;

use super::closed::Identity;
use super::fields::{name_bytes, opt_bytes, varint_bytes};
use super::wrap::wrap_len;
use crate::primitives::{Digest, Result, hash, require};
use crate::wire::{Reader, set_bytes};

/// The recipients' serials, by slot.
pub type Serials = BTreeMap<u16, u32>;

/// What a part says of its recipients' serials.
#[derive(Clone, PartialEq)]
pub struct Offsets {
    pub base: u32,
    pub by_slot: BTreeMap<u16, u32>,
    pub is_inexact: bool,
    /// By slot. Only a wide part has them.
    multiples: BTreeMap<u16, u32>,
}

impl Offsets {
    /// Serials that are 3 or more apart make it inexact if `may_be_inexact`, and otherwise wide.
    pub fn of(serials: &Serials, may_be_inexact: bool) -> Self {
        let base = *serials.values().min().unwrap();
        let each = |f: fn(u32) -> u32| serials.iter().map(|(&s, n)| (s, f(n - base))).collect();
        let is_apart = serials.values().any(|serial| serial - base >= 3);
        let multiples =
            if is_apart && !may_be_inexact { each(|above| above / 3) } else { [].into() };
        Self {
            base,
            by_slot: each(|above| above % 3),
            is_inexact: is_apart && may_be_inexact,
            multiples,
        }
    }

    pub fn is_wide(&self) -> bool {
        !self.multiples.is_empty()
    }

    /// The serial that the part gives for `slot`.
    pub fn serial(&self, slot: u16) -> Option<u32> {
        let multiple = u64::from(*self.multiples.get(&slot).unwrap_or(&0));
        (u64::from(self.base) + u64::from(*self.by_slot.get(&slot)?) + 3 * multiple).try_into().ok()
    }

    pub fn fits(&self, slot: u16, serial: u32) -> bool {
        let above = self.serial(slot).and_then(|given| serial.checked_sub(given));
        above.is_some_and(|above| 0 == if self.is_inexact { above % 3 } else { above })
    }

    /// `multiples`, as the part writes them.
    fn multiples_bytes(&self) -> Vec<u8> {
        let Some(largest) = self.multiples.values().max() else { return vec![] };
        let width = largest.checked_ilog2().map_or(0, |log| log + 1);
        let bits =
            self.multiples.values().flat_map(|m| (0..width).map(move |b| (m >> b & 1) as u8));
        let bits = Vec::from_iter(bits);
        let bytes = bits.chunks(8).map(|byte| byte.iter().rev().fold(0, |sum, bit| 2 * sum + bit));
        [width as u8].into_iter().chain(bytes).collect()
    }

    fn read_multiples(&mut self, reader: &mut Reader) -> Result {
        let width = usize::from(reader.u8()?);
        require(!self.is_inexact && (1..=31).contains(&width), "recipients")?;
        let bytes = reader.take((width * self.by_slot.len()).div_ceil(8))?;
        let bit = |at: usize| u32::from(bytes[at / 8] >> (at % 8) & 1);
        for (index, &slot) in self.by_slot.keys().enumerate() {
            self.multiples.insert(slot, (0..width).map(|b| bit(index * width + b) << b).sum());
        }
        let serials = Vec::from_iter(self.by_slot.keys().map(|&slot| self.serial(slot)));
        require(serials.contains(&Some(self.base)) && !serials.contains(&None), "recipients")?;
        require(self.multiples_bytes() == [&[width as u8], bytes].concat(), "recipients")
    }

    /// The layout that the rule gives, and `slots`.
    pub fn layout(&self) -> (u8, Vec<u8>) {
        let dense = if self.by_slot.values().all(|&offset| offset == 0) {
            (0, set_bytes(&self.by_slot.keys().copied().collect())[1..].to_vec())
        } else {
            let mut bytes = vec![0; self.by_slot.keys().last().unwrap().div_ceil(4).into()];
            for (&slot, &offset) in &self.by_slot {
                bytes[usize::from(slot - 1) / 4] |= (offset as u8 + 1) << (2 * ((slot - 1) % 4));
            }
            (1, bytes)
        };
        if dense.1.len() <= 2 * self.by_slot.len() {
            return dense;
        }
        let entries = self.by_slot.iter().map(|(&slot, &offset)| 4 * slot + offset as u16);
        (2, entries.flat_map(u16::to_be_bytes).collect())
    }

    fn read(reader: &mut Reader, form: u8) -> Result<Self> {
        let base =
            u32::try_from(reader.varint()?).ok().filter(|&base| base != 0).ok_or("serial")?;
        let layout = form & 3;
        let len = reader.varint()?;
        require(len <= 256, "recipients")?;
        let slots = reader.take(len)?;
        let by_slot: BTreeMap<u16, u32> = match layout {
            0 | 1 => {
                let width = usize::from(layout) + 1;
                let cell = |bit: usize| (slots[bit / 8] >> (bit % 8)) & ((1 << width) - 1);
                let cells = (1..).zip((0..8 * len).step_by(width).map(cell));
                cells
                    .filter(|&(_, cell)| cell != 0)
                    .map(|(s, cell)| (s, (cell - 1).into()))
                    .collect()
            }
            _ => {
                let entries = slots.as_chunks().0.iter().map(|&pair| u16::from_be_bytes(pair));
                entries.map(|entry| (entry / 4, (entry % 4).into())).collect()
            }
        };
        let in_range =
            by_slot.iter().all(|(slot, &offset)| (1..=1024).contains(slot) && offset < 3);
        require(in_range && by_slot.values().any(|&offset| offset == 0), "recipients")?;
        let mut offsets = Self { base, by_slot, is_inexact: form & 4 != 0, multiples: [].into() };
        if form & 64 != 0 {
            offsets.read_multiples(reader)?;
        }
        require(offsets.layout() == (layout, slots.to_vec()), "recipients").map(|()| offsets)
    }
}

#[derive(Clone)]
pub enum Signatory {
    Nobody,
    Named(u16, u32),
    Attached(Vec<u8>),
}

#[derive(Clone)]
pub struct Part {
    pub group_tag: [u8; 4],
    pub offsets: Offsets,
    pub keys_tag: [u8; 4],
    pub signatory: Signatory,
    pub wrap: Vec<u8>,
}

impl Part {
    pub fn read(reader: &mut Reader, is_signed: bool, is_dated: bool) -> Result<Self> {
        let group_tag = reader.array()?;
        let form = reader.u8()?;
        let offsets = Offsets::read(reader, form)?;
        let keys_tag = reader.array()?;
        let signatory = match (is_signed, form & !(7 + 64)) {
            (false, 0) => Signatory::Nobody,
            (true, 8) => Signatory::Named(reader.party()?, reader.serial()?),
            (true, 16) => Signatory::Attached(reader.attachment()?),
            _ => return Err("form"),
        };
        let wrap = reader.take(wrap_len(is_dated))?.to_vec();
        Ok(Self { group_tag, offsets, keys_tag, signatory, wrap })
    }

    pub fn bytes(&self) -> Vec<u8> {
        let (signer_bit, signatory) = match &self.signatory {
            Signatory::Nobody => (0, vec![]),
            Signatory::Named(party, serial) => (8, name_bytes(*party, *serial)),
            Signatory::Attached(bytes) => (16, [&varint_bytes(bytes.len())[..], bytes].concat()),
        };
        let (layout, slots) = self.offsets.layout();
        let wide_bit = 64 * u8::from(self.offsets.is_wide());
        let form = layout + 4 * u8::from(self.offsets.is_inexact) + signer_bit + wide_bit;
        let base = varint_bytes(self.offsets.base as usize);
        let len = varint_bytes(slots.len());
        let slots = [slots, self.offsets.multiples_bytes()].concat();
        [&self.group_tag[..], &[form], &base, &len, &slots, &self.keys_tag, &signatory, &self.wrap]
            .concat()
    }

    pub fn leaf(&self, group: &Digest, signer: Option<&Identity>, serials: &Serials) -> Digest {
        let signer = opt_bytes(signer.map(|signer| signer.fingerprint));
        let names = Vec::from_iter(serials.iter().map(|(&slot, &serial)| name_bytes(slot, serial)));
        let mut fields = vec![&group[..], &self.keys_tag, &signer];
        fields.extend(names.iter().map(Vec::as_slice));
        hash(
            if self.offsets.is_wide() { "parcel wide audience" } else { "parcel audience" },
            &fields,
        )
    }
}
