//! How a message says which group, roster and recipients it is for.

use alloc::vec::Vec;
use core::fmt;

use crate::encoding::{self, Decode, Decoded, Encode, Kind, Reader, Writer, fields};
use crate::error::Result;
use crate::names::{GroupTag, RosterTag, Slot, SlotSet};

/// The group, roster and recipients that a [`Header`](crate::Header) was made for: the paper's 𝕌.
///
/// It takes 13 bytes for the whole group, and at most one bit a slot more for a subset. A receiver
/// that knows the recipients need not be sent it, and can take it from its own
/// [`Recipients::address`](crate::Recipients::address).
#[derive(Clone, PartialEq, Eq)]
pub struct Address {
    pub(crate) group: GroupTag,
    pub(crate) roster: RosterTag,
    pub(crate) selection: Selection,
}

fields!(Address { group, roster, selection });
impl Address {
    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Address, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](crate::Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Address, bytes)
    }
}

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(Address);

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Address")
            .field("group", &self.group)
            .field("roster", &self.roster)
            .finish_non_exhaustive()
    }
}

/// The recipients, in whichever form is shortest.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Selection {
    Everyone,
    Bitmap(SlotSet),
    Only(SlotSet),
    Except(SlotSet),
}

/// The first byte is a bitmap's length, or one of these plus a list's length.
const ONLY: u8 = 0x80;
const EXCEPT: u8 = 0xc0;

impl Selection {
    /// A list is chosen only when it is shorter than a bitmap, so it has at most 63 slots.
    pub(crate) fn shortest(chosen: &SlotSet, occupied: &SlotSet) -> Self {
        let left_out = occupied.without(chosen);
        if left_out.is_empty() {
            Self::Everyone
        } else if chosen.bitmap().len() <= 2 * chosen.len().min(left_out.len()) {
            Self::Bitmap(*chosen)
        } else if chosen.len() <= left_out.len() {
            Self::Only(*chosen)
        } else {
            Self::Except(left_out)
        }
    }

    /// Whether the holder of `slot` is a recipient, provided that the roster has it.
    pub(crate) fn includes(&self, slot: Slot) -> bool {
        match self {
            Self::Everyone => true,
            Self::Bitmap(chosen) | Self::Only(chosen) => chosen.contains(slot),
            Self::Except(left_out) => !left_out.contains(slot),
        }
    }

    /// The recipients, unless this names a vacant slot or is not the form a sender would choose.
    pub(crate) fn resolve(&self, occupied: &SlotSet) -> Option<SlotSet> {
        let chosen = occupied.iter().filter(|slot| self.includes(*slot)).collect();
        (Self::shortest(&chosen, occupied) == *self).then_some(chosen)
    }
}

impl Encode for Selection {
    fn encode(&self, out: &mut Writer<'_>) {
        match self {
            Self::Everyone => out.put(&0u8),
            Self::Bitmap(slots) => out.put(slots),
            Self::Only(slots) => out.put(&(ONLY + slots.len() as u8)).each(slots.iter()),
            Self::Except(slots) => out.put(&(EXCEPT + slots.len() as u8)).each(slots.iter()),
        };
    }
}

impl Decode for Selection {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        match input.get()? {
            0 => Ok(Self::Everyone),
            len @ 1..=ONLY => SlotSet::read_bitmap(input, len).map(Self::Bitmap),
            form @ ..EXCEPT => read_list(input, form - ONLY).map(Self::Only),
            form => read_list(input, form - EXCEPT).map(Self::Except),
        }
    }
}

fn read_list(input: &mut Reader<'_>, count: u8) -> Decoded<SlotSet> {
    let slots = input.repeat::<Slot>(count.into(), 2)?;
    input.require(count > 0 && slots.is_sorted_by(|a, b| a < b), "recipients")?;
    Ok(slots.into_iter().collect())
}
