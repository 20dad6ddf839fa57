//! Encrypt: a header that gives the recipients, and only them, a fresh key.
//!
//! ```text
//! Ŷ = Ω + Σ (A_l, B_l)   over the placeholders of the members left out
//! C1 = ρ·g        C2 = ρ·Ŷ1        k = e(ρ·Ŷ2, u)
//! ```
//!
//! A member is left out by adding its slot's placeholder, whose diagonal nobody has.

use core::fmt;

use subtle::ConstantTimeEq;

use crate::curve::traits::*;
use crate::curve::{self, G1, GtBytes, Point, Scalar, Secret};
use crate::encoding::{Hasher, Kind, Reader, fields};
use crate::error::{Error, Result};
use crate::names::{GroupDigest, RosterId, SlotSet};
use crate::scheme::{Generators, Row};

/// The paper's C_h = (C1, C2): 96 bytes, whatever the size of the group.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Header(pub(crate) Row);

fields!(Header { 0 });

#[cfg(feature = "serde")]
crate::encoding::serde::as_bytes!(Header);

impl Header {
    /// The length of every header.
    pub const LEN: usize = Row::LEN;

    /// The two compressed points, with no version or kind before them.
    #[must_use]
    pub fn to_bytes(&self) -> [u8; Self::LEN] {
        self.0.to_array()
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// [`Error::Damaged`] unless these are exactly two valid points.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Reader::new(Kind::Header, bytes).finish(Reader::get)
    }
}

impl fmt::Debug for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Header({})", hex::encode(self.to_bytes()))
    }
}

/// The key that a [`Header`] carries. It is wiped when dropped, and compares in constant time.
pub struct SessionKey(Secret<[u8; 32]>);

impl SessionKey {
    /// The 32 bytes, for a cipher of your choice.
    #[must_use]
    pub fn expose_secret(&self) -> &[u8; 32] {
        &self.0
    }
}

impl PartialEq for SessionKey {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&*other.0).into()
    }
}

impl Eq for SessionKey {}

impl fmt::Debug for SessionKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SessionKey").finish_non_exhaustive()
    }
}

/// Everything public about one header, to which each key and signature that uses it is bound.
#[derive(Clone)]
pub(crate) struct Session {
    /// The digest of the parameters, authority and group id.
    pub(crate) group: GroupDigest,
    pub(crate) roster: RosterId,
    pub(crate) recipients: SlotSet,
    pub(crate) header: Header,
}

impl Session {
    pub(crate) fn hasher(&self, label: &'static str) -> Hasher {
        let hasher = Hasher::new(label).field(&self.group).field(&self.roster);
        hasher.field(&self.recipients).field(&self.header)
    }

    pub(crate) fn key(&self, k: &GtBytes) -> SessionKey {
        SessionKey(Secret::new(*self.hasher("session key").derive(&**k)))
    }
}

/// The header and k for the sum `y` of every slot's rows. `rho` must never be used again.
pub(crate) fn encapsulate(
    generators: &Generators,
    y: Row,
    rho: &Scalar,
) -> Result<(Header, GtBytes)> {
    if y.has_identity() {
        return Err(Error::DegenerateKey);
    }
    // Sharing one inversion would be quicker, but the library's call for that branches on its
    // result.
    let c1 = curve::g_multiples().mul_secret(rho).to_affine();
    let c2 = G1::mul_affine_secret(&y.a, rho).to_affine();
    let rho_y2 = Secret::new(G1::mul_affine_secret(&y.b, rho).to_affine());
    let k = curve::pairings(&[(*rho_y2, generators.u_prepared())]);
    Ok((Header(Row { a: c1, b: c2 }), k))
}
