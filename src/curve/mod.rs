//! BLS12-381 behind one interface, so that nothing else knows which library does the arithmetic.
//!
//! A function that may branch on its inputs ends in `_vartime` and must see only public data.
//!
//! # Routines of our own
//!
//! On the default back end these replace routines of `bls12_381`, and unit tests compare each with
//! it. A routine stays only if it saves a fifth of something that a user waits for, or if Encrypt,
//! Decrypt, Join or Leave would be slower without it.
//!
//! A saving is the share of instructions that go when that routine alone replaces the library's.
//! Callgrind counted them at capacity 100 on x86-64, and QEMU for the firmware example.
//!
//! | routine | saves on x86-64 | saves on the Cortex-M4 |
//! |---|---|---|
//! | hashing to G2 (`hash`) | 25% of an authority's first KeyRegis | nothing, since a saved state holds the generators |
//! | decoding and checking G2 (`decompress`) | 26% of certifying a device's key, and 6% of a member's Join | 16% of forgetting an hour |
//! | the subgroup check of G1 (`decompress`) | 1.4% of Decrypt, and 4% of KeyDerive from bytes | 1.7% of opening |
//! | multiplying by a secret (`endomorphism`) | 25% of a first KeyRegis, and 5% of Encrypt | 28% of forgetting an hour |
//! | tables for one base (`fixed_base`) | not measured | not measured |
//! | many multiplications at once (`lockstep`) | over a third of the time of GlobeSetup and of a later KeyRegis, against `fixed_base` | nothing, since a device makes no shares |
//! | sums of products (`straus`, `buckets`, `generator`) | 79% of a newcomer's Join | not measured |
//!
//! The first three share `field` and `jacobian`. The last three serve `blst` too. `bls12_381`
//! exports its fields only under its `experimental` feature, so its version is pinned.
//!
//! A cache of curve constants is the crate's only global state, apart from rayon's pool of threads.

#[cfg(feature = "blst-native")]
#[path = "blst.rs"]
mod backend;
#[cfg(not(feature = "blst-native"))]
#[path = "pure.rs"]
mod backend;
mod buckets;
#[cfg(not(feature = "blst-native"))]
mod decompress;
#[cfg(not(feature = "blst-native"))]
mod endomorphism;
#[cfg(not(feature = "blst-native"))]
mod field;
mod fixed_base;
mod generator;
#[cfg(not(feature = "blst-native"))]
mod hash;
#[cfg(not(feature = "blst-native"))]
mod jacobian;
mod lockstep;
#[cfg(not(feature = "blst-native"))]
mod pairing;
mod secret;
mod straus;
#[cfg(test)]
mod tests;

use alloc::vec::Vec;

use ff::PrimeField;
use group::{Curve, CurveAffine};
use subtle::ConditionallySelectable;
use zeroize::Zeroizing;

pub(crate) use backend::{
    G1, G1Affine, G2, G2Affine, Prepared, Scalar, hash_to_g2_vartime, pairings, pairings_cancel,
    reduce,
};
pub(crate) use fixed_base::FixedBase;
pub(crate) use generator::{g, g_multiples, mul_g_and_add_vartime};
pub(crate) use lockstep::{MulAdd, OddMultiples, mul_add_all};
pub(crate) use secret::{Blank, Secret, wiping_stack};

/// The methods that one back end has on its types and the other only through `group`'s traits.
pub(crate) mod traits {
    #[allow(unused_imports, reason = "which are needed depends on the back end")]
    pub(crate) use group::{Curve as _, CurveAffine as _, Group as _};
}

/// Whether to keep fewer precomputed values, at some cost in time. Most 32-bit targets have little
/// memory.
pub(crate) const SAVE_MEMORY: bool = usize::BITS <= 32;

/// The bits of an encoded point's first byte that are not part of x.
pub(crate) const FLAGS: u8 = 0xe0;

/// A Gt element as its twelve big-endian coefficients, c0.c0.c0 to c1.c2.c1.
pub(crate) type GtBytes = Zeroizing<[u8; 576]>;

/// One factor e(P, Q) of a product of pairings.
pub(crate) type Term<'a> = (G1Affine, &'a Prepared);

/// G1 or G2.
pub(crate) trait Point:
    Curve<Scalar = Scalar, Affine: ConditionallySelectable + Default> + ConditionallySelectable
{
    /// `scalar · self`, in constant time. The point is public, and in the subgroup.
    fn mul_secret(&self, scalar: &Scalar) -> Self;

    /// The same for an affine point, which may save an inversion.
    fn mul_affine_secret(point: &Self::Affine, scalar: &Scalar) -> Self {
        point.to_curve().mul_secret(scalar)
    }

    /// Σ `scalars[i] · points[i]`. Short scalars cost less.
    fn sum_of_products_vartime(points: &[Self::Affine], scalars: &[Scalar]) -> Self;

    /// The affine form of every point, for the price of one inversion.
    fn normalize(points: &[Self]) -> Vec<Self::Affine>;
}

/// A point of G1 or G2, in affine form.
pub(crate) trait Affine: CurveAffine + Coordinates {
    /// The compressed form. A call to the library's would cost a firmware 3 KB.
    fn compress(&self) -> Self::Repr;

    /// Decodes a compressed point that is canonical and on the curve. It may be the identity. The
    /// back ends may differ on a point outside the subgroup.
    fn decompress_on_curve(bytes: &Self::Repr) -> Option<Self>;

    /// For a point that is on the curve.
    fn is_in_subgroup(&self) -> bool;
}

/// A point's y, which is all that decoding adds to its compressed form.
pub(crate) trait Coordinates: CurveAffine {
    /// The big-endian y, which is as long as the compressed form.
    fn y_bytes(&self) -> Self::Repr;

    /// The point from both parts, with no check. It must not be the identity.
    fn from_parts_unchecked(compressed: &Self::Repr, y: &Self::Repr) -> Option<Self>;
}

macro_rules! impl_coordinates {
    ($($affine:ty: $len:literal),+) => {$(
        impl Coordinates for $affine {
            fn y_bytes(&self) -> Self::Repr {
                let mut y = Self::Repr::default();
                y.as_mut().copy_from_slice(&self.to_uncompressed()[$len..]);
                y
            }

            fn from_parts_unchecked(compressed: &Self::Repr, y: &Self::Repr) -> Option<Self> {
                let mut bytes = [0; 2 * $len];
                bytes[..$len].copy_from_slice(compressed.as_ref());
                bytes[$len..].copy_from_slice(y.as_ref());
                bytes[0] &= !FLAGS;
                Self::from_uncompressed_unchecked(&bytes).into()
            }
        }
    )+};
}

impl_coordinates!(G1Affine: 48, G2Affine: 96);

/// [`Affine::compress`], as an array.
pub(crate) fn compress<A: Affine, const N: usize>(point: &A) -> [u8; N] {
    const { assert!(N == size_of::<A::Repr>()) };
    let mut bytes = [0; N];
    bytes.copy_from_slice(point.compress().as_ref());
    bytes
}

/// Decodes a compressed point that is canonical and in the subgroup. It may be the identity.
pub(crate) fn decode_sum<A: Affine>(bytes: &A::Repr) -> Option<A> {
    A::decompress_on_curve(bytes).filter(A::is_in_subgroup)
}

/// Decodes a compressed point that is canonical, in the subgroup and not the identity.
pub(crate) fn decode<A: Affine>(bytes: &A::Repr) -> Option<A> {
    decode_sum(bytes).filter(|point: &A| !bool::from(point.is_identity()))
}

/// [`decode`] without the subgroup check, which is most of its work. The caller must have another
/// way to know that the point is in the subgroup, before anything that depends on it shows.
pub(crate) fn decode_on_curve<A: Affine>(bytes: &A::Repr) -> Option<A> {
    A::decompress_on_curve(bytes).filter(|point: &A| !bool::from(point.is_identity()))
}

/// The bits of a little-endian scalar from `first` up. Only `first` decides what is read.
fn eight_bits(scalar: &[u8; 32], first: usize) -> u8 {
    let byte = |index: usize| scalar.get(index).copied().unwrap_or(0);
    (u16::from_le_bytes([byte(first / 8), byte(first / 8 + 1)]) >> (first % 8)) as u8
}

/// The scalar's 32 big-endian bytes.
pub(crate) fn encode_scalar(scalar: &Scalar) -> [u8; 32] {
    let mut bytes = scalar.to_repr();
    bytes.reverse();
    bytes
}

/// Decodes a big-endian scalar that is below the group order.
pub(crate) fn decode_scalar(mut bytes: [u8; 32]) -> Option<Scalar> {
    bytes.reverse();
    Scalar::from_repr(bytes).into()
}
