//! A row's G1 half, and the exponents behind it.

use core::ops::Neg;

use crate::curve::traits::*;
use crate::curve::{FixedBase, G1, G1Affine, Point, Scalar, Secret};
use crate::encoding::{Hasher, Packed, fields};

/// (A, B), or a sum of such pairs like Ω = (Y1, Y2).
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Row {
    pub(crate) a: G1Affine,
    pub(crate) b: G1Affine,
}

fields!(Row { a, b });

impl Row {
    pub(crate) const LEN: usize = 96;

    pub(crate) fn sum(rows: impl IntoIterator<Item = Self>) -> Self {
        Self::sum_from([G1Affine::identity().to_curve(); 2], rows)
    }

    /// The same, on top of a sum that has been started.
    pub(crate) fn sum_from(start: [G1; 2], rows: impl IntoIterator<Item = Self>) -> Self {
        Self::normalize(rows.into_iter().fold(start, |[a, b], row| [a + row.a, b + row.b]))
    }

    pub(crate) fn normalize(points: [G1; 2]) -> Self {
        let affine = G1::normalize(&points);
        Self { a: affine[0], b: affine[1] }
    }

    pub(crate) fn to_array(self) -> [u8; Self::LEN] {
        let halves = [self.a.to_compressed(), self.b.to_compressed()];
        core::array::from_fn(|index| halves.as_flattened()[index])
    }

    pub(crate) fn has_identity(&self) -> bool {
        (self.a.is_identity() | self.b.is_identity()).into()
    }
}

impl Neg for Row {
    type Output = Self;

    fn neg(self) -> Self {
        Self { a: -self.a, b: -self.b }
    }
}

/// A row that is decoded only when it is used.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct PackedRow(Packed<G1Affine>, Packed<G1Affine>);

fields!(PackedRow { 0, 1 });

impl PackedRow {
    pub(crate) fn new(row: &Row) -> Self {
        Self(Packed::new(&row.a), Packed::new(&row.b))
    }

    pub(crate) fn get(&self) -> Option<Row> {
        Some(Row { a: self.a()?, b: self.b()? })
    }

    pub(crate) fn a(&self) -> Option<G1Affine> {
        self.0.get()
    }

    pub(crate) fn b(&self) -> Option<G1Affine> {
        self.1.get()
    }

    pub(crate) fn get_once(&self) -> Option<Row> {
        Some(Row { a: self.0.get_once()?, b: self.1.get_once()? })
    }

    /// Decodes the row without the subgroup checks.
    pub(crate) fn get_on_curve(&self) -> Option<Row> {
        Some(Row { a: self.0.get_on_curve()?, b: self.1.get_on_curve()? })
    }
}

/// (a, b). They live only while their row is made: a placeholder's would read every message.
pub(crate) struct Exponents {
    pub(crate) a: Secret<Scalar>,
    pub(crate) b: Secret<Scalar>,
}

impl Exponents {
    /// The pair that a secret hash state determines.
    pub(crate) fn derive(seed: Hasher) -> Self {
        Self { a: seed.clone().field(b"a").scalar(), b: seed.field(b"b").scalar() }
    }

    /// (a·g, b·g), from a table of g.
    pub(crate) fn row(&self, g: &FixedBase<G1>) -> Row {
        Row::normalize([g.mul_secret(&self.a), g.mul_secret(&self.b)])
    }
}
