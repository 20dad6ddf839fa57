//! Sets of slots.

use super::number::{Capacity, Slot};
use crate::encoding::{Decode, Decoded, Encode, Reader, Writer};
use crate::error::Result;

const BYTES: usize = Capacity::MAX.get() as usize / 8;

/// One bit a slot; slot 1 is the lowest bit of the first byte.
#[derive(Clone, Copy, PartialEq, Eq)]
// Aligned bytes are copied in a fifth of the instructions.
#[repr(align(4))]
pub(crate) struct SlotSet([u8; BYTES]);

impl SlotSet {
    pub(crate) const EMPTY: Self = Self([0; BYTES]);

    pub(crate) fn contains(&self, slot: Slot) -> bool {
        self.0[slot.index() / 8] >> (slot.index() % 8) & 1 == 1
    }

    pub(crate) fn insert(&mut self, slot: Slot) {
        self.0[slot.index() / 8] |= 1 << (slot.index() % 8);
    }

    /// Says whether the slot was in the set.
    pub(crate) fn remove(&mut self, slot: Slot) -> bool {
        let was_in = self.contains(slot);
        self.0[slot.index() / 8] &= !(1 << (slot.index() % 8));
        was_in
    }

    pub(crate) fn without(&self, other: &Self) -> Self {
        Self(core::array::from_fn(|index| self.0[index] & !other.0[index]))
    }

    /// The slots that are in both.
    pub(crate) fn and(&self, other: &Self) -> Self {
        Self(core::array::from_fn(|index| self.0[index] & other.0[index]))
    }

    pub(crate) fn or(&self, other: &Self) -> Self {
        Self(core::array::from_fn(|index| self.0[index] | other.0[index]))
    }

    /// Its slot, if it has exactly one.
    pub(crate) fn only(&self) -> Option<Slot> {
        self.iter().next().filter(|_| self.len() == 1)
    }

    pub(crate) fn len(&self) -> usize {
        self.bitmap().iter().map(|byte| byte.count_ones() as usize).sum()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.bitmap().is_empty()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Slot> + Clone + use<> {
        let set = *self;
        let slots = Capacity::MAX.slots().take(8 * self.bitmap().len());
        slots.filter(move |slot| set.contains(*slot))
    }

    /// Refuses a set that reaches past `capacity`.
    pub(crate) fn check(&self, capacity: Capacity) -> Result<()> {
        self.iter().try_for_each(|slot| capacity.check(slot))
    }

    /// The bytes up to the last that is not zero.
    pub(crate) fn bitmap(&self) -> &[u8] {
        // Most groups are small, so the zeros are passed over 16 bytes at a time.
        let mut words =
            self.0.as_chunks().0.iter().map(|word| u128::from_le_bytes(*word)).enumerate();
        let last = words.rfind(|(_, word)| *word != 0);
        &self.0[..last.map_or(0, |(place, word)| 16 * place + word.ilog2() as usize / 8 + 1)]
    }

    pub(crate) fn read_bitmap(input: &mut Reader<'_>, len: u8) -> Decoded<Self> {
        let bitmap = &mut [0; u8::MAX as usize][..len.into()];
        input.fill(bitmap)?;
        input.require(bitmap.len() <= BYTES && bitmap.last() != Some(&0), "bitmap")?;
        let mut set = Self::EMPTY;
        set.0[..bitmap.len()].copy_from_slice(bitmap);
        Ok(set)
    }
}

impl From<Slot> for SlotSet {
    fn from(slot: Slot) -> Self {
        let mut set = Self::EMPTY;
        set.insert(slot);
        set
    }
}

impl FromIterator<Slot> for SlotSet {
    fn from_iter<I: IntoIterator<Item = Slot>>(slots: I) -> Self {
        let mut set = Self::EMPTY;
        slots.into_iter().for_each(|slot| set.insert(slot));
        set
    }
}

impl Encode for SlotSet {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&(self.bitmap().len() as u8)).put(self.bitmap());
    }
}

impl Decode for SlotSet {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let len = input.get()?;
        Self::read_bitmap(input, len)
    }
}
