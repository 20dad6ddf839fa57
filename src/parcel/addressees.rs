//! How a part says which keys it is for.
//!
//! Each serial is `base + offset + 3·multiple`. The offsets take at most two bits a slot, and the
//! multiples are written only if one of them is not zero.

use alloc::vec;
use alloc::vec::Vec;

use super::wrap::AddressedKey;
use crate::encoding::{Decoded, Hasher, Reader, Writer};
use crate::map::{SortedMap, map_of};
use crate::names::{Capacity, Serial, Slot};

/// What a sender writes when its recipients' serials are 3 or more apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Naming {
    /// Every serial.
    Exact,
    /// The serials modulo 3, for the reader to guess from. This is for openings, which are read
    /// soon. Parcels in format version 2 have it too.
    Inexact,
}

/// How far the serials are above `base + offset`.
#[derive(Clone, PartialEq, Eq)]
enum Multiples {
    Zero,
    /// One for each recipient, and not all zero.
    Given(Vec<u32>),
    /// They are not all zero, and the part does not give them.
    Omitted,
}

/// The recipients' slots, and what the part says of their serials.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Addressees {
    /// The lowest of the serials.
    base: Serial,
    /// Each serial less `base`, modulo 3.
    offsets: Vec<(Slot, u8)>,
    multiples: Multiples,
    /// The start of the hash of the keys' fingerprints, which confirms a reader's guess at them.
    pub(crate) tag: [u8; 4],
}

// The low two bits of the form say how the offsets are laid out.
const BITMAP: u8 = 0;
const TWO_BITS: u8 = 1;
const LIST: u8 = 2;
const LAYOUT_BITS: u8 = 3;
const INEXACT: u8 = 4;
/// The part gives the multiples, which takes format version 4.
pub(super) const WIDE: u8 = 0x40;
/// The bits of a part's form that are this module's.
pub(super) const FORM_BITS: u8 = LAYOUT_BITS | INEXACT | WIDE;
/// A reader tries this many combinations of keys, enough for ten slots with two candidates each.
const MAX_GUESSES: usize = 1024;

/// The hash of the recipients' whole fingerprints, in order of slot.
pub(crate) fn keys_digest(keys: impl IntoIterator<Item: AddressedKey>) -> [u8; 32] {
    Hasher::new("parcel keys").fields(keys.into_iter().map(|key| key.fingerprint())).digest()
}

impl Addressees {
    /// For the keys with these slots, in ascending order, and serials.
    pub(crate) fn new(serials: &[(Slot, Serial)], tag: [u8; 4], naming: Naming) -> Self {
        let base = serials.iter().map(|(_, serial)| *serial).fold(Serial::MAX, Serial::min);
        let distance = |serial: &Serial| serial.get() - base.get();
        let offsets =
            serials.iter().map(|(slot, serial)| (*slot, (distance(serial) % 3) as u8)).collect();
        let multiples = serials.iter().map(|(_, serial)| distance(serial) / 3);
        let multiples = match naming {
            _ if multiples.clone().all(|multiple| multiple == 0) => Multiples::Zero,
            Naming::Exact => Multiples::Given(multiples.collect()),
            Naming::Inexact => Multiples::Omitted,
        };
        Self { base, offsets, multiples, tag }
    }

    pub(crate) fn slots(&self) -> impl Iterator<Item = Slot> {
        self.offsets.iter().map(|(slot, _)| *slot)
    }

    /// The place of `slot` among the recipients.
    pub(crate) fn place(&self, slot: Slot) -> Option<usize> {
        self.offsets.binary_search_by_key(&slot, |(slot, _)| *slot).ok()
    }

    pub(crate) fn base(&self) -> Serial {
        self.base
    }

    /// Whether it gives every serial.
    pub(crate) fn is_exact(&self) -> bool {
        self.multiples != Multiples::Omitted
    }

    /// Whether it writes the multiples out.
    pub(super) fn is_wide(&self) -> bool {
        matches!(self.multiples, Multiples::Given(_))
    }

    /// A naming that gives this form.
    pub(crate) fn naming(&self) -> Naming {
        if self.is_exact() { Naming::Exact } else { Naming::Inexact }
    }

    /// The lowest serial that the recipient in `slot` can have. An exact part allows no other.
    pub(crate) fn lowest_serial(&self, slot: Slot) -> Option<Serial> {
        let place = self.place(slot)?;
        let multiple = match &self.multiples {
            Multiples::Given(multiples) => multiples[place],
            Multiples::Zero | Multiples::Omitted => 0,
        };
        let distance = multiple.checked_mul(3)?.checked_add(self.offsets[place].1.into())?;
        Serial::new(self.base.get().checked_add(distance)?).ok()
    }

    /// The serials that the recipient in `slot` can have, lowest first.
    pub(crate) fn possible_serials(&self, slot: Slot) -> impl Iterator<Item = Serial> {
        core::iter::successors(self.lowest_serial(slot), |serial| {
            Serial::new(serial.get().checked_add(3)?).ok().filter(|_| !self.is_exact())
        })
    }

    /// Whether the key with this slot and serial may be one of them.
    pub(crate) fn may_include(&self, slot: Slot, serial: Serial) -> bool {
        let above = self.lowest_serial(slot).and_then(|it| serial.get().checked_sub(it.get()));
        above.is_some_and(|above| above == 0 || (!self.is_exact() && above % 3 == 0))
    }

    /// Those of the true `serials` that the part does not give.
    pub(crate) fn outliers(&self, serials: &[(Slot, Serial)]) -> SortedMap<Slot, Serial> {
        let is_outlier =
            |(slot, serial): &(Slot, Serial)| self.lowest_serial(*slot) != Some(*serial);
        map_of(serials.iter().copied().filter(is_outlier))
    }

    /// Every serial, if `outliers` are exactly those that the part does not give.
    pub(crate) fn serials(
        &self,
        outliers: &SortedMap<Slot, Serial>,
    ) -> Option<Vec<(Slot, Serial)>> {
        let serial =
            |slot| Some((slot, outliers.get(&slot).copied().or(self.lowest_serial(slot))?));
        let serials: Vec<_> = self.slots().map(serial).collect::<Option<_>>()?;
        (self.outliers(&serials) == *outliers).then_some(serials)
    }

    /// Picks one of each slot's `candidates`, so that the tag matches.
    pub(crate) fn guess<K: AddressedKey>(&self, candidates: &[Vec<K>]) -> Option<Vec<K>> {
        let guesses =
            candidates.iter().fold(1usize, |product, keys| product.saturating_mul(keys.len()));
        let nth = |mut number: usize| {
            let pick = |keys: &Vec<K>| {
                let key = keys[number % keys.len()];
                number /= keys.len();
                key
            };
            candidates.iter().map(pick).collect::<Vec<_>>()
        };
        let matches = |keys: &Vec<K>| keys_digest(keys.iter().copied()).starts_with(&self.tag);
        (0..guesses.min(MAX_GUESSES)).map(nth).find(matches)
    }

    /// The shortest layout, and its bytes. Of two that are equally short, the first is taken.
    fn layout(&self) -> (u8, Vec<u8>) {
        let packed = |bits: usize| {
            let mut bytes =
                vec![0; self.slots().last().map_or(0, |last| last.index() * bits / 8 + 1)];
            for (slot, offset) in &self.offsets {
                bytes[slot.index() * bits / 8] |= (offset + 1) << (slot.index() * bits % 8);
            }
            bytes
        };
        let dense = match self.offsets.iter().all(|(_, offset)| *offset == 0) {
            true => (BITMAP, packed(1)),
            false => (TWO_BITS, packed(2)),
        };
        if dense.1.len() <= 2 * self.offsets.len() {
            return dense;
        }
        let entry =
            |(slot, offset): &(Slot, u8)| (slot.get() << 2 | u16::from(*offset)).to_be_bytes();
        (LIST, self.offsets.iter().flat_map(entry).collect())
    }

    /// Writes the part's form, with `signer_bits` set in it, and then the recipients.
    pub(super) fn write(&self, signer_bits: u8, out: &mut Writer<'_>) {
        let (layout, bytes) = self.layout();
        let multiples_bit = match self.multiples {
            Multiples::Zero => 0,
            Multiples::Given(_) => WIDE,
            Multiples::Omitted => INEXACT,
        };
        out.put(&(signer_bits | layout | multiples_bit));
        out.varint(self.base.get().into()).varint(bytes.len() as u64).put(&bytes[..]);
        if let Multiples::Given(multiples) = &self.multiples {
            let (width, bytes) = pack_multiples(multiples);
            out.put(&width).put(&bytes[..]);
        }
        out.put(&self.tag);
    }

    pub(super) fn read(input: &mut Reader<'_>, form: u8) -> Decoded<Self> {
        let base = input.serial()?;
        let len = input.size(Capacity::MAX.len() / 4, "recipients")?;
        let layout = form & LAYOUT_BITS;
        let bytes = input.bytes(len)?;
        let offsets = match layout {
            LIST => unpack_list(bytes),
            _ => unpack(bytes, if layout == BITMAP { 1 } else { 2 }),
        };
        let offsets = offsets.ok_or_else(|| input.invalid("recipients"))?;
        let has_base = offsets.iter().any(|(_, offset)| *offset == 0);
        input.require(has_base && offsets.is_sorted_by(|a, b| a.0 < b.0), "recipients")?;

        let multiples = match form & (INEXACT | WIDE) {
            0 => Multiples::Zero,
            INEXACT => Multiples::Omitted,
            WIDE => Multiples::Given(read_multiples(input, offsets.len())?),
            _ => return Err(input.invalid("recipients")),
        };
        let addressees = Self { base, offsets, multiples, tag: input.get()? };
        input.require(addressees.layout() == (layout, bytes.to_vec()), "recipients")?;
        if addressees.is_wide() {
            // `None` stands for a serial that is too high, and is below every `Some`.
            let lowest = addressees.slots().map(|slot| addressees.lowest_serial(slot)).min();
            input.require(lowest.flatten() == Some(base), "recipients")?;
        }
        Ok(addressees)
    }
}

/// The number of bits in the largest multiple, and all of them in that many bits, lowest bit first.
fn pack_multiples(multiples: &[u32]) -> (u8, Vec<u8>) {
    let all_bits = multiples.iter().fold(0, |bits, multiple| bits | multiple);
    let width = (u32::BITS - all_bits.leading_zeros()) as usize;
    let mut bytes = vec![0; (multiples.len() * width).div_ceil(8)];
    for bit in 0..multiples.len() * width {
        bytes[bit / 8] |= ((multiples[bit / width] >> (bit % width) & 1) as u8) << (bit % 8);
    }
    (width as u8, bytes)
}

fn read_multiples(input: &mut Reader<'_>, count: usize) -> Decoded<Vec<u32>> {
    let width: u8 = input.get()?;
    input.require((1..32).contains(&width), "recipients")?;
    let bits = usize::from(width);
    let bytes = input.bytes((count * bits).div_ceil(8))?;
    let mut multiples = vec![0; count];
    for bit in 0..count * bits {
        multiples[bit / bits] |= u32::from(bytes[bit / 8] >> (bit % 8) & 1) << (bit % bits);
    }
    input.require(pack_multiples(&multiples) == (width, bytes.to_vec()), "recipients")?;
    Ok(multiples)
}

fn unpack(bytes: &[u8], bits: usize) -> Option<Vec<(Slot, u8)>> {
    let code = |index: usize| bytes[index * bits / 8] >> (index * bits % 8) & ((1 << bits) - 1);
    let present = (0..bytes.len() * 8 / bits).filter(|index| code(*index) != 0);
    present.map(|index| Some((Slot::new(index as u16 + 1).ok()?, code(index) - 1))).collect()
}

fn unpack_list(bytes: &[u8]) -> Option<Vec<(Slot, u8)>> {
    let entries = bytes.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair));
    entries
        .map(|entry| {
            Slot::new(entry >> 2).ok().zip(Some(entry as u8 & 3).filter(|offset| *offset < 3))
        })
        .collect()
}
