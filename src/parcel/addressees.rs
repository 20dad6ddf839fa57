//! How a part says which keys it is for, in at most two bits a slot.

use alloc::vec;
use alloc::vec::Vec;

use crate::encoding::{Hasher, Reader, Writer};
use crate::error::Result;
use crate::keys::Certificate;
use crate::map::SortedMap;
use crate::names::{Capacity, Serial, Slot};

/// The slots, and for each its key's serial less `base`, modulo 3.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Addressees {
    /// The lowest of the serials.
    base: Serial,
    /// No serial is more than 2 above `base`, so the offsets give them all.
    is_exact: bool,
    offsets: Vec<(Slot, u8)>,
    /// The start of the hash of the keys' fingerprints, which confirms a reader's guess at them.
    pub(crate) tag: [u8; 4],
}

// The low two bits of the form say how the offsets are laid out.
const BITMAP: u8 = 0;
const TWO_BITS: u8 = 1;
const LIST: u8 = 2;
const INEXACT: u8 = 4;
/// The bits of a part's form that are this module's.
pub(super) const FORM_BITS: u8 = 7;
/// A reader tries this many guesses at the keys, enough for ten slots with two candidates each.
/// Past that it asks for a repair.
const MAX_GUESSES: usize = 1024;

/// The hash of the recipients' whole fingerprints, in order of slot.
pub(crate) fn keys_digest<'a>(keys: impl IntoIterator<Item = &'a Certificate>) -> [u8; 32] {
    Hasher::new("parcel keys").fields(keys.into_iter().map(Certificate::fingerprint)).digest()
}

impl Addressees {
    /// For the keys with these slots, in ascending order, and serials.
    pub(crate) fn new(serials: &[(Slot, Serial)], tag: [u8; 4]) -> Self {
        let base = serials.iter().map(|(_, serial)| *serial).fold(Serial::MAX, Serial::min);
        let distance = |serial: &Serial| serial.get() - base.get();
        let offsets =
            serials.iter().map(|(slot, serial)| (*slot, (distance(serial) % 3) as u8)).collect();
        Self {
            base,
            is_exact: serials.iter().all(|(_, serial)| distance(serial) < 3),
            offsets,
            tag,
        }
    }

    pub(crate) fn slots(&self) -> impl Iterator<Item = Slot> {
        self.offsets.iter().map(|(slot, _)| *slot)
    }

    fn offset(&self, slot: Slot) -> Option<u32> {
        let place = self.offsets.binary_search_by_key(&slot, |(slot, _)| *slot).ok()?;
        Some(self.offsets[place].1.into())
    }

    /// Whether the key with this slot and serial may be one of them.
    pub(crate) fn may_include(&self, slot: Slot, serial: Serial) -> bool {
        let distance = serial.get().checked_sub(self.base.get());
        let is_match =
            |(offset, distance)| distance == offset || (!self.is_exact && distance % 3 == offset);
        self.offset(slot).zip(distance).is_some_and(is_match)
    }

    fn lowest_serial(&self, slot: Slot) -> Option<Serial> {
        Serial::new(self.base.get().checked_add(self.offset(slot)?)?).ok()
    }

    /// Those of the true `serials` that the offsets do not give.
    pub(crate) fn outliers(&self, serials: &[(Slot, Serial)]) -> SortedMap<Slot, Serial> {
        serials
            .iter()
            .copied()
            .filter(|(slot, serial)| self.lowest_serial(*slot) != Some(*serial))
            .collect()
    }

    /// Every serial, if `outliers` are exactly those that the offsets do not give.
    pub(crate) fn serials(
        &self,
        outliers: &SortedMap<Slot, Serial>,
    ) -> Option<Vec<(Slot, Serial)>> {
        let serial =
            |slot| Some((slot, outliers.get(&slot).copied().or(self.lowest_serial(slot))?));
        let serials: Vec<_> = self.slots().map(serial).collect::<Option<_>>()?;
        (self.outliers(&serials) == *outliers).then_some(serials)
    }

    /// Picks one of each slot's `candidates`, none of which lists is empty, so that the tag
    /// matches.
    pub(crate) fn guess<'a, T>(
        &self,
        candidates: &'a [Vec<T>],
        key: impl Fn(&T) -> &Certificate,
    ) -> Option<Vec<&'a T>> {
        let guesses =
            candidates.iter().fold(1usize, |product, list| product.saturating_mul(list.len()));
        let nth = |mut number: usize| {
            let pick = |list: &'a Vec<T>| {
                let choice = &list[number % list.len()];
                number /= list.len();
                choice
            };
            candidates.iter().map(pick).collect::<Vec<_>>()
        };
        let matches = |guess: &Vec<&T>| {
            keys_digest(guess.iter().map(|choice| key(choice))).starts_with(&self.tag)
        };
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

    /// Writes the part's form, which has the bits `others` too, and then these.
    pub(super) fn write(&self, others: u8, out: &mut Writer<'_>) {
        let (layout, bytes) = self.layout();
        out.put(&(others | layout | if self.is_exact { 0 } else { INEXACT }));
        out.varint(self.base.get().into())
            .varint(bytes.len() as u64)
            .put(&bytes[..])
            .put(&self.tag);
    }

    pub(super) fn read(input: &mut Reader<'_>, form: u8) -> Result<Self> {
        let base = input.serial()?;
        let len = input.size(Capacity::MAX.len() / 4, "recipients")?;
        let layout = form & 3;
        let bytes = input.bytes(len)?;
        let offsets = match layout {
            LIST => unpack_list(bytes),
            _ => unpack(bytes, if layout == BITMAP { 1 } else { 2 }),
        };
        let offsets = offsets.ok_or(input.invalid("recipients"))?;
        let has_base = offsets.iter().any(|(_, offset)| *offset == 0);
        input.require(has_base && offsets.is_sorted_by(|a, b| a.0 < b.0), "recipients")?;

        let addressees = Self { base, is_exact: form & INEXACT == 0, offsets, tag: input.get()? };
        input.require(addressees.layout() == (layout, bytes.to_vec()), "recipients")?;
        Ok(addressees)
    }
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
