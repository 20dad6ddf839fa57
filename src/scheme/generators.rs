//! The generators u and h_j. Whoever knew a discrete log between them could read everything, so
//! they are hashed to the curve.

use alloc::boxed::Box;
use alloc::vec::Vec;

use once_cell::race::OnceBox;

use super::row::Row;
use super::shares::Part;
use crate::curve::{self, G2Affine, Prepared};
use crate::encoding::{Decode, Decoded, Encode, Hasher, Reader, Writer};
use crate::names::{Capacity, Period, Slot};

const TAG: &[u8] = b"NICBE-V01-CS01-with-BLS12381G2_XMD:SHA-256_SSWU_RO_";

/// Each generator is computed when first used: a sender needs only u, and a member one h_j more.
pub(crate) struct Generators {
    capacity: Capacity,
    salt: [u8; 32],

    u: OnceBox<G2Affine>,
    u_prepared: OnceBox<Prepared>,
    h: Box<[OnceBox<G2Affine>]>,
    /// f_0 to f_20, which only dated headers use.
    f: OnceBox<Vec<G2Affine>>,
}

impl Generators {
    pub(crate) fn new(capacity: Capacity, salt: [u8; 32]) -> Self {
        let h = capacity.slots().map(|_| OnceBox::new()).collect();

        Self { capacity, salt, u: OnceBox::new(), u_prepared: OnceBox::new(), h, f: OnceBox::new() }
    }

    pub(crate) fn capacity(&self) -> Capacity {
        self.capacity
    }

    pub(crate) fn u(&self) -> &G2Affine {
        self.u.get_or_init(|| Box::new(self.hash(b"u", 0)))
    }

    pub(crate) fn u_prepared(&self) -> &Prepared {
        self.u_prepared.get_or_init(|| Box::new((*self.u()).into()))
    }

    /// The generators of the tree of periods.
    pub(crate) fn f(&self) -> &[G2Affine] {
        let hash_all = || (0..=Period::BITS as u16).map(|j| self.hash(b"f", j)).collect();
        self.f.get_or_init(|| Box::new(hash_all()))
    }

    pub(crate) fn h(&self, slot: Slot) -> G2Affine {
        let hash = || self.hash(b"h", slot.get());
        self.h.get(slot.index()).map_or_else(hash, |h| *h.get_or_init(|| Box::new(hash())))
    }

    /// Writes them for the holder of this `part` of the parameters.
    pub(super) fn write(&self, part: Part, out: &mut Writer<'_>) {
        out.put(&self.capacity).put(&self.salt);
        // Hashing to the curve again would take longer than all the rest of loading.
        if out.is_authenticated() {
            let is_used = |slot| part == Part::Whole || part == Part::Member(slot);
            let h = self.capacity.slots().zip(&self.h);
            out.put(self.u()).each(h.map(|(slot, h)| h.get().filter(|_| is_used(slot))));
            out.list(self.f.get().into_iter().flatten());
        }
    }

    /// The capacity is hashed because a key made for more slots has a spare column that decrypts.
    fn hash(&self, role: &[u8], index: u16) -> G2Affine {
        let message = Hasher::new("generator").field(self).field(role).field(&index);
        curve::hash_to_g2_vartime(&message.digest(), TAG)
    }
}

impl Clone for Generators {
    fn clone(&self) -> Self {
        Self { h: self.h.clone(), ..Self::new(self.capacity, self.salt) }
    }
}

impl Encode for Generators {
    fn encode(&self, out: &mut Writer<'_>) {
        self.write(Part::Whole, out);
    }
}

impl Decode for Generators {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let (capacity, salt): (Capacity, _) = input.get()?;
        // A row for each slot always follows.
        input.expect(capacity.len() * Row::LEN)?;
        let mut generators = Self::new(capacity, salt);
        if input.is_authenticated() {
            generators.u = remembered(Some(input.get()?));
            for h in &mut generators.h {
                *h = remembered(input.get()?);
            }
            let f = input.list(Period::BITS + 1, Reader::get)?;
            generators.f = remembered((f.len() > Period::BITS).then_some(f));
        }
        Ok(generators)
    }
}

fn remembered<T>(value: Option<T>) -> OnceBox<T> {
    value.map_or_else(OnceBox::new, |value| OnceBox::with_value(value.into()))
}
