//! The public parameters, whole or in part.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;

use super::generators::Generators;
use super::row::{PackedRow, Row};
use super::shares::{Part, Shares};
use super::total::Total;
use crate::curve::{G1, G1Affine, G2Affine};
use crate::encoding::{self, Decode, Decoded, Encode, Hasher, Kind, Reader, Writer};
use crate::error::{Error, Result};
use crate::names::{Capacity, ParamsId, Slot, SlotSet};

/// The public parameters: the generators, and a placeholder key for every slot.
///
/// They come from [`globe_setup`](crate::globe_setup) or a [ceremony](crate::ceremony), and serve
/// any number of groups. Whole, they take 96·n² bytes, and only a [registry](crate::Registry) or a
/// [relay](crate::net::Relay) needs that. Everyone else takes an O(n) part, which has the same type
/// and [`id`](Self::id).
///
/// A clone is cheap, and points are decoded only when they are first used.
#[derive(Clone)]
pub struct Params {
    common: Arc<Common>,
    /// One pointer, because a larger `None` has unused bytes, which could copy old secrets from the
    /// stack to the heap.
    table: Option<Arc<Table>>,
}

struct Common {
    id: ParamsId,
    generators: Generators,
    placeholders: Vec<PackedRow>,
    total_a: Total<G1>,
    total_b: Total<G1>,
}

/// The placeholders' shares, by column.
#[derive(Clone, PartialEq, Eq)]
enum Table {
    Column(Shares),
    Whole(Arc<[Shares]>),
}

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(Params);

impl Params {
    pub(crate) fn new(generators: Generators, rows: &[Row], columns: Vec<Shares>) -> Self {
        let placeholders = rows.iter().map(PackedRow::new).collect();
        Self::assemble(generators, placeholders, Some(Table::Whole(columns.into())))
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Params, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Params, bytes)
    }

    fn assemble(
        generators: Generators,
        placeholders: Vec<PackedRow>,
        table: Option<Table>,
    ) -> Self {
        // Shares authenticate themselves, so the id leaves them out and every part can compute it.
        let id = Hasher::new("parameters").field(&generators).fields(&placeholders).digest().into();

        Self {
            common: Arc::new(Common {
                id,
                generators,
                placeholders,
                total_a: Total::default(),
                total_b: Total::default(),
            }),
            table: table.map(Arc::new),
        }
    }

    /// The hash that certificates are bound to.
    #[must_use]
    pub fn id(&self) -> ParamsId {
        self.common.id
    }

    /// The number of slots.
    #[must_use]
    pub fn capacity(&self) -> Capacity {
        self.generators().capacity()
    }

    /// What a sender, an authority or a device that makes its own key needs: about 96·n bytes.
    #[must_use]
    pub fn sender_part(&self) -> Self {
        Self { common: self.common.clone(), table: None }
    }

    /// What the member in `slot` needs: about 192·n bytes.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchSlot`], or [`Error::MissingShare`] if this is already some other part.
    pub fn member_part(&self, slot: Slot) -> Result<Self> {
        let table = Table::Column(self.column(slot)?.clone());
        Ok(Self { common: self.common.clone(), table: Some(Arc::new(table)) })
    }

    pub(crate) fn generators(&self) -> &Generators {
        &self.common.generators
    }

    pub(crate) fn part(&self) -> Part {
        match self.table.as_deref() {
            None => Part::Sender,
            Some(Table::Column(shares)) => Part::Member(shares.diagonal()),
            Some(Table::Whole(_)) => Part::Whole,
        }
    }

    /// Refuses parameters that are only a part.
    pub(crate) fn check_whole(&self) -> Result<()> {
        if self.part() == Part::Whole {
            return Ok(());
        }
        let missing = self.capacity().slots().find(|column| self.column(*column).is_err());
        Err(Error::MissingShare { kind: Kind::Params, column: missing.unwrap_or(Slot::MIN) })
    }

    pub(crate) fn placeholder(&self, slot: Slot) -> Result<Row> {
        self.capacity().check(slot)?;
        self.common.placeholders[slot.index()].get().ok_or(Error::BadPlaceholder(slot))
    }

    /// Σ A and Σ B over the placeholders of `slots`.
    pub(crate) fn sum_rows(&self, slots: &SlotSet) -> Result<[G1; 2]> {
        Ok([self.sum_a(slots)?, self.sum(slots, &self.common.total_b, PackedRow::b)?])
    }

    /// Σ A alone.
    pub(crate) fn sum_a(&self, slots: &SlotSet) -> Result<G1> {
        self.sum(slots, &self.common.total_a, PackedRow::a)
    }

    fn sum(
        &self,
        slots: &SlotSet,
        total: &Total<G1>,
        half: fn(&PackedRow) -> Option<G1Affine>,
    ) -> Result<G1> {
        total.sum(slots, self.capacity(), &|slot| {
            self.capacity().check(slot)?;
            half(&self.common.placeholders[slot.index()]).ok_or(Error::BadPlaceholder(slot))
        })
    }

    pub(crate) fn column(&self, column: Slot) -> Result<&Shares> {
        self.capacity().check(column)?;
        match self.table.as_deref() {
            Some(Table::Column(shares)) if shares.diagonal() == column => Ok(shares),
            Some(Table::Whole(columns)) => Ok(&columns[column.index()]),
            _ => Err(Error::MissingShare { kind: Kind::Params, column }),
        }
    }

    /// K_ij of slot i's placeholder. There is none for i = j: setup never computes it.
    pub(crate) fn placeholder_share(&self, i: Slot, j: Slot) -> Result<G2Affine> {
        let share = self.column(j)?.get(i).and_then(|share| share.get());
        share.ok_or(Error::BadPlaceholder(i))
    }
}

impl Encode for Params {
    fn encode(&self, out: &mut Writer<'_>) {
        self.generators().write(self.part(), out);
        out.each(&self.common.placeholders).put(&self.part());
        match self.table.as_deref() {
            None => out,
            Some(Table::Column(shares)) => out.put(shares),
            Some(Table::Whole(columns)) => out.each(columns.iter()),
        };
    }
}

impl Decode for Params {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let generators: Generators = input.get()?;
        let capacity = generators.capacity();
        let placeholders = input.repeat(capacity.len(), Row::LEN)?;
        let table = match input.get()? {
            Part::Sender => None,
            Part::Member(slot) => Some(Table::Column(Shares::read(input, capacity, slot)?)),
            Part::Whole => {
                input.expect(Shares::table_len(capacity))?;
                let column = |input: &mut Reader<'_>, slot| Shares::read(input, capacity, slot);
                Some(Table::Whole(input.each(capacity.slots(), column)?.into()))
            }
        };
        Ok(Self::assemble(generators, placeholders, table))
    }
}

impl PartialEq for Params {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id() && self.table == other.table
    }
}

impl Eq for Params {}

impl fmt::Debug for Params {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Params")
            .field("id", &self.id())
            .field("capacity", &self.capacity())
            .field("part", &self.part())
            .finish()
    }
}
