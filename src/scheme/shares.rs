//! A row's or a column's shares, kept compressed.

use alloc::sync::Arc;

use crate::curve::{G2, G2Affine, Point};
use crate::encoding::{Decode, Decoded, Encode, Packed, Reader, Writer};
use crate::names::{Capacity, Slot};

pub(crate) type Share = Packed<G2Affine>;

/// The n − 1 shares of one row or one column: every slot's but the diagonal's.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Shares {
    diagonal: Slot,
    points: Arc<[Share]>,
}

impl Shares {
    const SHARE_LEN: usize = 96;

    pub(crate) fn new(diagonal: Slot, points: &[G2]) -> Self {
        Self { diagonal, points: G2::normalize(points).iter().map(Packed::new).collect() }
    }

    pub(crate) fn read(
        input: &mut Reader<'_>,
        capacity: Capacity,
        diagonal: Slot,
    ) -> Decoded<Self> {
        input.require(capacity.check(diagonal).is_ok(), "Slot")?;
        Ok(Self { diagonal, points: input.repeat(capacity.len() - 1, Self::SHARE_LEN)?.into() })
    }

    /// The length of a whole table's encoding.
    pub(crate) fn table_len(capacity: Capacity) -> usize {
        capacity.len() * (capacity.len() - 1) * Self::SHARE_LEN
    }

    pub(crate) fn diagonal(&self) -> Slot {
        self.diagonal
    }

    pub(crate) fn get(&self, slot: Slot) -> Option<&Share> {
        let index = slot.index() - usize::from(slot > self.diagonal);
        self.points.get(index).filter(|_| slot != self.diagonal)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Slot, &Share)> {
        Capacity::MAX.slots_except(self.diagonal).zip(self.points.iter())
    }
}

impl Encode for Shares {
    fn encode(&self, out: &mut Writer<'_>) {
        out.each(self.points.iter());
    }
}

/// Which shares an object carries, or a party needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    /// None.
    Sender,
    /// One column.
    Member(Slot),
    Whole,
}

impl Encode for Part {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&match self {
            Self::Sender => 0,
            Self::Member(slot) => slot.get(),
            Self::Whole => u16::MAX,
        });
    }
}

impl Decode for Part {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        match input.get()? {
            0 => Ok(Self::Sender),
            u16::MAX => Ok(Self::Whole),
            slot => Slot::new(slot).map(Self::Member).map_err(|_| input.invalid("part")),
        }
    }
}
