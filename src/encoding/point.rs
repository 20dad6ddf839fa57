//! Points and scalars as fields.

use alloc::boxed::Box;

use group::GroupEncoding;
use once_cell::race::OnceBox;

use super::reader::{Decode, Decoded, Reader};
use super::writer::{Encode, Writer};
use crate::curve::{self, Affine, Blank, G1Affine, G2Affine, Scalar, Secret};
use crate::error::Flaw;

/// Stands in for a point whose bytes nobody will look at. Encoding one takes field arithmetic.
static UNSEEN: [u8; 192] = [0; 192];

fn compressed<A: GroupEncoding>(input: &mut Reader<'_>) -> Decoded<A::Repr> {
    let mut bytes = A::Repr::default();
    input.fill(bytes.as_mut())?;
    Ok(bytes)
}

macro_rules! strict_point {
    ($($point:ty: $len:literal),+) => {$(
        impl Encode for $point {
            fn encode(&self, out: &mut Writer<'_>) {
                if !out.needs_bytes() {
                    let halves = if out.is_authenticated() { 2 } else { 1 };
                    out.put(&UNSEEN[..halves * $len]);
                } else if out.is_authenticated() {
                    out.put(&self.to_uncompressed());
                } else {
                    out.put(self.compress().as_ref());
                }
            }
        }

        impl Decode for $point {
            fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
                let point = if input.is_authenticated() {
                    Self::from_uncompressed_unchecked(&input.get()?).into()
                } else {
                    curve::decode(&compressed::<Self>(input)?)
                };
                point.ok_or_else(|| input.damaged(Flaw::Point))
            }
        }
    )+};
}

strict_point!(G1Affine: 48, G2Affine: 96);

/// A sum of shares. Unlike any single point it may be the identity: at capacity 1 it is empty.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Sum(pub(crate) G2Affine);

impl Encode for Sum {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.0);
    }
}

impl Decode for Sum {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        if input.is_authenticated() {
            return input.get().map(Self);
        }
        let point = curve::decode_sum(&compressed::<G2Affine>(input)?);
        point.map(Self).ok_or_else(|| input.damaged(Flaw::Point))
    }
}

/// A compressed point that is decoded, strictly, only when it is used.
#[derive(Clone)]
pub(crate) struct Packed<A: Affine> {
    bytes: A::Repr,
    /// The y coordinate, cached once the point has passed its checks. Caching the whole point would
    /// take twice the memory.
    y: OnceBox<A::Repr>,
}

impl<A: Affine> Packed<A> {
    pub(crate) fn new(point: &A) -> Self {
        Self { bytes: point.compress(), y: OnceBox::new() }
    }

    /// A point that has passed its checks, and is not to be decoded again.
    pub(crate) fn decoded(point: &A) -> Self {
        Self { bytes: point.compress(), y: OnceBox::with_value(Box::new(point.y_bytes())) }
    }

    /// The point, remembered for the next use; `None` if it is invalid.
    pub(crate) fn get(&self) -> Option<A> {
        let point = self.get_once()?;
        self.y.get_or_init(|| Box::new(point.y_bytes()));
        Some(point)
    }

    /// Decodes the point without caching it. Caching during a pass over a whole table would double
    /// the table's size.
    pub(crate) fn get_once(&self) -> Option<A> {
        self.remembered().or_else(|| curve::decode(&self.bytes))
    }

    /// Decodes the point [without the subgroup check](curve::decode_on_curve).
    pub(crate) fn get_on_curve(&self) -> Option<A> {
        curve::decode_on_curve(&self.bytes)
    }

    fn remembered(&self) -> Option<A> {
        A::from_parts_unchecked(&self.bytes, self.y.get()?)
    }
}

impl<A: Affine> PartialEq for Packed<A> {
    fn eq(&self, other: &Self) -> bool {
        self.bytes.as_ref() == other.bytes.as_ref()
    }
}

impl<A: Affine> Eq for Packed<A> {}

/// In authenticated state, a point that has been decoded is saved in the form that needs no
/// decoding.
impl<A: Affine> Encode for Packed<A> {
    fn encode(&self, out: &mut Writer<'_>) {
        let x = self.bytes.as_ref();
        match (out.is_authenticated(), self.y.get()) {
            // The uncompressed form is x without its flags, and then y.
            (true, Some(y)) => out.put(&[1, x[0] & !curve::FLAGS]).put(&x[1..]).put(y.as_ref()),
            (true, None) => out.put(&false).put(x),
            (false, _) => out.put(x),
        };
    }
}

impl<A: Affine + Decode> Decode for Packed<A> {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        if input.is_authenticated() && input.get()? {
            return Ok(Self::decoded(&input.get()?));
        }
        Ok(Self { bytes: compressed::<A>(input)?, y: OnceBox::new() })
    }
}

impl Encode for Scalar {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&if out.needs_bytes() { curve::encode_scalar(self) } else { [0; 32] });
    }
}

impl Decode for Scalar {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        curve::decode_scalar(input.get()?).ok_or_else(|| input.invalid("scalar"))
    }
}

impl<T: Encode + Blank> Encode for Secret<T> {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&**self);
    }
}

impl<T: Decode + Blank> Decode for Secret<T> {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        curve::wiping_stack(|| input.get().map(Self::new))
    }
}
